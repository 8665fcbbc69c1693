"""What the switches have in their flow tables. A flow counts only once its switch has confirmed it.

A switch that is away goes on forwarding, so its table is kept until it is back.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from concurrent.futures import Future, wait
from typing import Any, NamedTuple

import structlog

from sfcd_openflow import fragments
from sfcd_openflow.config import Config
from sfcd_openflow.flows import Entrance, Flow, FlowId, Match, Step
from sfcd_openflow.switches import Switch
from sfcd_openflow.wire import read_flow

_ANSWER_SECONDS = 10
_FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS = 0.5, 30
_NOT_SUPPORTED = "OFPBMC_", "OFPBAC_", "OFPBIC_", "OFPMMFC_"  # Bad match, action, or meter.

log = structlog.get_logger()

_Index = dict[Any, dict[FlowId, Flow]]


class _Refusal(NamedTuple):
    flow: Flow
    delay: float
    retry_at: float
    cause: str


class FlowTables:
    def __init__(self, config: Config, clock: Callable[[], float]) -> None:
        self.switches: dict[str, Switch] = {}
        """Those that are connected."""
        self.before_removing_a_drop: Callable[[Flow], None] = lambda flow: None
        self._config, self._clock = config, clock
        self._tables: dict[str, dict[tuple[int, Match], Flow]] = {}
        self._flows: dict[FlowId, Flow] = {}
        self._classifiers: _Index = {}  # By entrance.
        self._by_need: _Index = {}  # By each of `Flow.needs`.
        self._by_label_in: _Index = {}
        self._for_replies: _Index = {}  # By the condition that names their chain.
        self._after_routers: _Index = {}  # By node, port and IP version.
        self._refusals: dict[FlowId, _Refusal] = {}
        self._lacking: set[tuple[str, str]] = set()  # A node, and a feature that its switch lacks.

    def connected(self, node: str, switch: Switch) -> None:
        """Read the switch's table, which may be from an earlier controller, or be empty."""
        self.switches[node] = switch
        for entries in self._answers({node: switch.our_flows()}).values():
            found = [self._flows.get((node, e.cookie)) or read_flow(node, e) for e in entries]
            for flow in self.flows_on(node):
                self._forget(flow)
            self._tables[node] = {}
            for flow in found:
                self._record(flow)
            self._refusals = {at: each for at, each in self._refusals.items() if at[0] != node}
            self._lacking = {each for each in self._lacking if each[0] != node}
            if self._config.nodes[node].fragments == "drop":
                self._lacks(node, fragments.FEATURE)

    def is_known(self, node: str) -> bool:
        return node in self._tables

    def flows_on(self, node: str) -> list[Flow]:
        return list(self._tables.get(node, {}).values())

    def classifiers_at(self, entrance: Entrance) -> list[Flow]:
        return list(self._classifiers.get(entrance, {}).values())

    def flows_that_need(self, need: Hashable) -> Iterable[Flow]:
        return self._by_need.get(need, {}).values()

    def flows_that_take(self, label: int | None) -> Iterable[Flow]:
        return self._by_label_in.get(label, {}).values()

    def flows_for_replies(self, classifier: Flow) -> list[Flow]:
        """Return the flows of any placement that take the same chain's replies as `classifier`."""
        return list(self._for_replies.get(classifier.conditions["ct_label"], {}).values())

    def instances_behind(self, classifier: Flow) -> list[tuple[str, str]]:
        """Return the node and the function of each visit on the path that `classifier` leads to."""
        instances, reached, labels = [], [classifier], set[int | None]()
        for flow in reached:
            actions = dict(flow.actions)
            port = flow.conditions.get("in_port") if "bounce" in actions else actions.get("output")
            functions = self._config.nodes[flow.node].vnfs.items()
            instances += [(flow.node, vnf) for vnf, function in functions if function.to == port]
            if flow.label_out not in labels:
                labels.add(flow.label_out)
                reached += (f for f in self.flows_that_take(flow.label_out) if not f.takes_replies)
        return instances

    def dscps(self, node: str, port: int, eth_type: Step) -> dict[int, int | None]:
        """Return the DSCPs that are in use on a router's port, each with its visit's label."""
        flows = self._after_routers.get((node, port, eth_type[1]), {}).values()
        return {flow.conditions["ip_dscp"]: flow.label_in for flow in flows}

    def has(self, flow: Flow) -> bool:
        return flow.id in self._flows

    def is_done(self, flow: Flow) -> bool:
        """Return whether the switch has `flow`, or must do without since it lacks the feature."""
        return flow.id in self._flows or (flow.node, flow.feature) in self._lacking

    def lacks(self, node: str, feature: str) -> bool:
        return (node, feature) in self._lacking

    def would_overwrite(self, flow: Flow) -> bool:
        return not self.has(flow) and flow.slot in self._tables.get(flow.node, ())

    def refused(self, flow: Flow) -> bool:
        return flow.id in self._refusals and not self.has(flow)

    def refusal_of(self, flows: Iterable[Flow]) -> str | None:
        """Say why a switch has refused one of `flows`, if one has."""
        for flow in filter(self.refused, flows if self._refusals else ()):
            return f"the switch of {flow.node!r} refuses a flow: {self._refusals[flow.id].cause}"
        return None

    def refused_classifiers(self) -> dict[str, Flow]:
        """Return one for each chain that has any."""
        flows = (refusal.flow for refusal in self._refusals.values())
        return {flow.chain: flow for flow in flows if flow.is_classifier}

    def add(self, flows: Iterable[Flow]) -> None:
        missing = (flow for flow in flows if not self.is_done(flow))
        for flow in self._carry_out(missing, lambda switch, some: switch.add(some)):
            self._record(flow)

    def delete(self, flows: Iterable[Flow]) -> None:
        present = filter(self.has, flows)
        for flow in self._carry_out(present, lambda switch, some: switch.delete(some)):
            self._forget(self._flows[flow.id])

    def retries_after(self, moment: float) -> list[float]:
        """Return when refused flows may be tried again.

        Refusals that were due by `moment` are forgotten, since nobody has asked for them again.
        """
        self._refusals = {at: each for at, each in self._refusals.items() if each.retry_at > moment}
        return [refusal.retry_at for refusal in self._refusals.values()]

    def _record(self, flow: Flow) -> None:
        table = self._tables[flow.node]
        if replaced := table.get(flow.slot):
            self._forget(replaced)
        table[flow.slot] = self._flows[flow.id] = flow
        for index, key in self._places(flow):
            index.setdefault(key, {})[flow.id] = flow

    def _forget(self, flow: Flow) -> None:
        del self._tables[flow.node][flow.slot]
        if self._flows.pop(flow.id, None):
            for index, key in self._places(flow):
                index.get(key, {}).pop(flow.id, None)
                if not index.get(key, True):
                    del index[key]

    def _places(self, flow: Flow) -> list[tuple[_Index, Hashable]]:
        places: list[tuple[_Index, Hashable]] = [(self._by_need, need) for need in flow.needs]
        if flow.is_classifier:
            places.append((self._classifiers, flow.entrance))
        elif flow.label_in:
            places.append((self._by_label_in, flow.label_in))
        if flow.takes_replies:
            places.append((self._for_replies, flow.conditions["ct_label"]))
        if flow.is_after_router:
            port, version = map(flow.conditions.get, ("in_port", "eth_type"))
            places.append((self._after_routers, (flow.node, port, version)))
        return places

    def _carry_out(
        self, flows: Iterable[Flow], send: Callable[[Switch, list[Flow]], list[int]]
    ) -> list[Flow]:
        """Send `flows` to all their switches at once, and return those that were confirmed."""
        due: dict[str, dict[FlowId, Flow]] = defaultdict(dict)
        now = self._clock()
        for flow in flows:
            refusal = self._refusals.get(flow.id)
            if flow.node in self.switches and not (refusal and refusal.retry_at > now):
                due[flow.node][flow.id] = flow
        requests, barriers = {}, {}
        for node, some in due.items():
            self._announce_removed_drops(some.values())
            requests[node] = send(self.switches[node], list(some.values()))
            barriers[node] = self.switches[node].barrier()
        done, refusals = [], {}
        for node, errors in self._answers(barriers).items():
            causes = dict(errors)
            for request, flow in zip(requests[node], due[node].values(), strict=True):
                earlier = self._refusals.pop(flow.id, None)
                if (cause := causes.get(request)) is None:
                    done.append(flow)
                elif flow.feature and cause.startswith(_NOT_SUPPORTED):
                    if (node, flow.feature) not in self._lacking:
                        log.warning("a switch lacks a feature", node=node, feature=flow.feature)
                        self._lacks(node, flow.feature)
                else:
                    delay = earlier.delay * 2 if earlier else _FIRST_RETRY_SECONDS
                    delay = min(delay, _LONGEST_RETRY_SECONDS)
                    self._refusals[flow.id] = _Refusal(flow, delay, self._clock() + delay, cause)
                    refusals[flow.chain, node, cause] = delay
        for (chain, node, cause), delay in refusals.items():
            log.error("a switch refused a flow", chain=chain, node=node, cause=cause, retry_s=delay)
        return done

    def _announce_removed_drops(self, flows: Iterable[Flow]) -> None:
        """Adding or deleting `flows` removes whatever is in their slots."""
        for flow in flows:
            if (present := self._tables[flow.node].get(flow.slot)) and present.is_drop:
                self.before_removing_a_drop(present)

    def _lacks(self, node: str, feature: str) -> None:
        self._lacking.add((node, feature))
        if feature == fragments.FEATURE:
            self.switches[node].drop_fragments()

    def _answers(self, asked: Mapping[str, Future[list[Any]]]) -> dict[str, list[Any]]:
        """Wait for each switch's answer. One that gives none is dropped, and so starts afresh."""
        _, late = wait(asked.values(), _ANSWER_SECONDS)
        answers = {}
        for node, future in asked.items():
            if future in late or future.exception():
                cause = "time-out" if future in late else str(future.exception())
                log.warning("a switch did not answer", node=node, cause=cause)
                self.switches.pop(node).disconnect()
            else:
                answers[node] = future.result()
        return answers
