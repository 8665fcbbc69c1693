"""Judges a chain whose probes have stopped coming back: has it failed, and on which node?

Silence alone proves nothing, since a firewall may drop probes on purpose. So it counts only where
probes have come back from the same instances before. That also ends a series of moves: if the
probes are dropped at the new place too, they never come back from there.

The flows' counters on both sides of each function then show where the packets end. A function is at
fault only if nothing has come out of it, for this chain or for any other.

If other packets pass, the chain is left unmeasured until a probe comes back. That must be seen
twice, because a failing function may work for a moment between two rounds of probes.
"""

from collections import deque
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

import structlog

from sfcd_openflow.config import Config, Function
from sfcd_openflow.installation import Failure
from sfcd_openflow.plan import Version
from sfcd_openflow.tables import FlowTables

_SAMPLES = 3  # Of the counters, one after each silent round. The next round brings the verdict.

_Counter = int | tuple[str, str]
"""The number of one of the chain's hops, or an instance, for all that any chain gets out of it."""
_Sample = dict[_Counter, Future[list[Any]]]

log = structlog.get_logger()


@dataclass
class _Record:
    version: Version
    has_answered: bool = False
    untold_rounds: int = 0  # Silent ones, which may yet turn out to be a firewall's doing.
    samples: deque[_Sample] = field(default_factory=lambda: deque(maxlen=_SAMPLES))
    others_have_passed: bool = False  # Before the first of the samples.
    failure: Failure | None = None


class Silences:
    def __init__(self, config: Config, tables: FlowTables) -> None:
        self._config, self._tables = config, tables
        self._records: dict[str, _Record] = {}

    def follow(self, name: str, version: Version | None, *, is_installed: bool) -> None:
        earlier = self._records.pop(name, None)
        if earlier and earlier.version is version and is_installed:
            self._records[name] = earlier
        elif version:
            record = self._records[name] = _Record(version)
            if earlier and earlier.version.chain.instances == version.chain.instances:
                record.has_answered = earlier.has_answered

    def failure_of(self, name: str) -> Failure | None:
        return self._records[name].failure if name in self._records else None

    def is_in_doubt(self, name: str) -> bool:
        """Return whether a verdict is near, so that the chain should not wait for its turn."""
        return name in self._records and 0 < self._records[name].untold_rounds <= 2 * _SAMPLES

    def heard(self, name: str) -> int:
        """Note a round in which a probe came back. Return how many rounds to tell sfcd of."""
        earlier = self._records[name]
        self._records[name] = _Record(earlier.version, has_answered=True)
        return earlier.untold_rounds + 1

    def missed(self, name: str) -> int:
        """Note a round in which none came back. Return how many rounds to tell sfcd of."""
        if not (record := self._records[name]).has_answered:
            return 0
        record.untold_rounds += 1
        if len(record.samples) > 1:
            self._judge(record)
        record.samples.append(self._sample(record.version))
        if self.failure_of(name) is None:
            return 0
        rounds, record.untold_rounds = record.untold_rounds, 0
        return rounds

    def _counted_hops(self, version: Version) -> list[int]:
        """Return the hop into each function and the one out of it, and then the last hop."""
        _, hops = version.chain.hops(self._config, backwards=False)
        into = [n for n, hop in enumerate(hops) if isinstance(hop.towards, Function)]
        return [*(n + side for n in into for side in (0, 1)), len(hops) - 1]

    def _sample(self, version: Version) -> _Sample:
        sample: _Sample = {}
        # Hop 0 is the classifier's, which the probes go round. The path has the other hops.
        for hop in filter(None, self._counted_hops(version)):
            flow = version.path[hop - 1]
            if switch := self._tables.switches.get(flow.node):
                sample[hop] = switch.packet_count(flow)
        for node, vnf in version.chain.instances:
            if switch := self._tables.switches.get(node):
                sample[node, vnf] = switch.packets_from(self._config.nodes[node].vnfs[vnf].back)
        return sample

    def _judge(self, record: _Record) -> None:
        chain, hops = record.version.chain, self._counted_hops(record.version)
        first, latest = _counts(record.samples[0]), _counts(record.samples[-1])
        counters: set[_Counter] = {*filter(None, hops), *chain.instances}
        if not counters <= first.keys() & latest.keys():
            return
        risen = {0, *(each for each in counters if latest[each] > first[each])}
        *sides, others_pass = (hop in risen for hop in hops)
        for (node, vnf), go_in, come_out in zip(
            chain.instances, sides[::2], sides[1::2], strict=True
        ):
            if not go_in:
                reason = f"its probes are lost on the way to {vnf!r} on {node!r}"
                break
            if not come_out:
                reason = f"packets go into {vnf!r} on {node!r}, and none come out"
                others_pass |= (node, vnf) in risen
                break
            reason = f"its probes are lost after {vnf!r} on {node!r}"
        if others_pass and record.others_have_passed:
            log.warning("a chain's probes are dropped, but other packets pass", chain=chain.id)
            self._records[chain.id] = _Record(record.version)
        elif others_pass:
            record.others_have_passed = True
            record.samples.clear()
        elif len(record.samples) == _SAMPLES:
            record.failure, record.others_have_passed = Failure(reason, node), False


def _counts(sample: _Sample) -> dict[_Counter, int]:
    """Return the counts that the switches have sent so far."""
    return {
        counter: answer.result()[0]
        for counter, answer in sample.items()
        if answer.done() and not answer.exception()
    }
