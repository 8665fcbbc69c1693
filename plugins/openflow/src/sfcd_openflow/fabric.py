"""What the switches have. A flow counts only once its switch has confirmed it."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, wait
from typing import Any, NamedTuple

import structlog

from sfcd_openflow.flows import Flow, Match
from sfcd_openflow.switches import Switch
from sfcd_openflow.wire import read_flow

_ANSWER_SECONDS = 10
_FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS = 0.5, 30

log = structlog.get_logger()


class _Refusal(NamedTuple):
    delay: float
    retry_at: float
    cause: str


class Fabric:
    def __init__(self, clock: Callable[[], float]) -> None:
        self.switches: dict[str, Switch] = {}
        self._clock = clock
        # A switch that is away forwards on, so its table is kept.
        self._tables: dict[str, dict[tuple[int, Match], Flow]] = defaultdict(dict)
        self._refusals: dict[Flow, _Refusal] = {}

    def connected(self, node: str, switch: Switch) -> None:
        """Asks it what it has: that may be from an earlier controller, or nothing at all."""
        self.switches[node] = switch
        for entries in self._answers({node: switch.our_flows()}).values():
            known = {flow.cookie: flow for flow in self._tables[node].values()}
            flows = (known.get(entry.cookie) or read_flow(node, entry) for entry in entries)
            self._tables[node] = {flow.slot: flow for flow in flows}
            self._refusals = {f: r for f, r in self._refusals.items() if f.node != node}

    def flows(self) -> Iterator[Flow]:
        return (flow for table in self._tables.values() for flow in table.values())

    def has(self, flow: Flow) -> bool:
        there = self._tables[flow.node].get(flow.slot)
        return there is not None and there.cookie == flow.cookie

    def would_overwrite(self, flow: Flow) -> bool:
        return flow.slot in self._tables[flow.node] and not self.has(flow)

    def refused(self, flow: Flow) -> bool:
        return flow in self._refusals and not self.has(flow)

    def complaints(self) -> dict[str, str]:
        """By chain."""
        return {
            flow.chain: f"the switch of {flow.node!r} refuses a flow: {refusal.cause}"
            for flow, refusal in self._refusals.items()
            if not self.has(flow)
        }

    def add(self, flows: Iterable[Flow]) -> None:
        missing = (flow for flow in flows if not self.has(flow))
        for flow in self._carry_out(missing, lambda switch, flow: switch.add(flow)):
            self._tables[flow.node][flow.slot] = flow

    def delete(self, flows: Iterable[Flow]) -> None:
        for flow in self._carry_out(flows, lambda switch, flow: switch.delete(flow.cookie)):
            del self._tables[flow.node][flow.slot]

    def retries_after(self, moment: float) -> list[float]:
        """Forgets the refusals that were due by then: nobody has asked for those flows again."""
        self._refusals = {f: r for f, r in self._refusals.items() if r.retry_at > moment}
        return [refusal.retry_at for refusal in self._refusals.values()]

    def _carry_out(self, flows: Iterable[Flow], send: Callable[[Switch, Flow], int]) -> list[Flow]:
        """Returns those for which it is done."""
        sent: dict[str, dict[int, Flow]] = defaultdict(dict)
        for flow in flows:
            refusal = self._refusals.get(flow)
            if flow.node in self.switches and not (refusal and refusal.retry_at > self._clock()):
                sent[flow.node][send(self.switches[flow.node], flow)] = flow
        done, complaints = [], {}
        answers = self._answers({node: self.switches[node].barrier() for node in sent})
        now = self._clock()
        for node, errors in answers.items():
            causes = dict(errors)
            for request, flow in sent[node].items():
                earlier = self._refusals.pop(flow, None)
                if request in causes:
                    delay = earlier.delay * 2 if earlier else _FIRST_RETRY_SECONDS
                    delay = min(delay, _LONGEST_RETRY_SECONDS)
                    self._refusals[flow] = _Refusal(delay, now + delay, causes[request])
                    complaints[flow.chain, node, causes[request]] = delay
                else:
                    done.append(flow)
        for (chain, node, cause), delay in complaints.items():
            log.error("a switch refused a flow", chain=chain, node=node, cause=cause, retry_s=delay)
        return done

    def _answers(self, asked: Mapping[str, Future[list[Any]]]) -> dict[str, list[Any]]:
        """A switch that gives none is dropped, and so starts afresh when it reconnects."""
        _, late = wait(asked.values(), _ANSWER_SECONDS)
        answers = {}
        for node, future in asked.items():
            if future in late or future.exception():
                log.warning("a switch did not answer", node=node)
                self.switches.pop(node).disconnect()
            else:
                answers[node] = future.result()
        return answers
