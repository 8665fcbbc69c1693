"""Judges a chain whose probes have stopped coming back: has it failed, and on which node?

Silence alone proves nothing, since a firewall may drop probes on purpose. So it counts only where
probes have come back from the same instances before. That also ends a series of moves: if the
probes are dropped at the new place too, they never come back from there.

The flows' counters on both sides of each function then show where the packets end. A function is at
fault only if nothing has come out of it, for this chain or for any other.
"""

from collections import deque
from concurrent.futures import Future
from dataclasses import dataclass, field
from math import inf
from typing import Any, NamedTuple

import structlog

from sfcd_openflow.config import Config, Function
from sfcd_openflow.installation import Failure
from sfcd_openflow.plan import Version
from sfcd_openflow.tables import FlowTables

_SAMPLES = 3  # Of the counters, one after each silent round. The next round brings the verdict.

log = structlog.get_logger()


class _Sample(NamedTuple):
    taken_at: float
    counts: dict[int, Future[list[Any]]]  # By the number of the flow's hop.


@dataclass
class _Record:
    version: Version
    has_answered: bool = False
    silent_since: float = inf
    untold_rounds: int = 0  # Silent ones, which may yet turn out to be a firewall's doing.
    samples: deque[_Sample] = field(default_factory=lambda: deque(maxlen=_SAMPLES))
    failure: Failure | None = None


class Silences:
    def __init__(self, config: Config, tables: FlowTables) -> None:
        self._config, self._tables = config, tables
        self._records: dict[str, _Record] = {}
        self._passed_at: dict[tuple[str, str], float] = {}  # When each instance was seen to work.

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
        return name in self._records and self._records[name].untold_rounds in range(1, _SAMPLES + 1)

    def heard(self, name: str, sent_at: float) -> int:
        """Note a round in which a probe came back. Return how many rounds to tell sfcd of."""
        earlier = self._records[name]
        self._records[name] = _Record(earlier.version, has_answered=True)
        for instance in earlier.version.chain.instances:
            self._note_working(instance, sent_at)
        return earlier.untold_rounds + 1

    def missed(self, name: str, now: float) -> int:
        """Note a round in which none came back. Return how many rounds to tell sfcd of."""
        if not (record := self._records[name]).has_answered:
            return 0
        record.untold_rounds, record.silent_since = (
            record.untold_rounds + 1,
            min(record.silent_since, now),
        )
        if len(record.samples) > 1:
            self._judge(record)
        record.samples.append(_Sample(now, self._ask(record.version)))
        if self.failure_of(name) is None:
            return 0
        rounds, record.untold_rounds = record.untold_rounds, 0
        return rounds

    def _note_working(self, instance: tuple[str, str], moment: float) -> None:
        self._passed_at[instance] = max(moment, self._passed_at.get(instance, moment))

    def _counted_hops(self, version: Version) -> list[int]:
        """Return the hop into each function and the one out of it, and then the last hop."""
        _, hops = version.chain.hops(self._config, backwards=False)
        into = [n for n, hop in enumerate(hops) if isinstance(hop.towards, Function)]
        return [*(n + side for n in into for side in (0, 1)), len(hops) - 1]

    def _ask(self, version: Version) -> dict[int, Future[list[Any]]]:
        """Hop 0 is the classifier's, which the probes go round. The path has the other hops."""
        flows = {hop: version.path[hop - 1] for hop in self._counted_hops(version) if hop}
        switches = self._tables.switches
        return {n: switches[f.node].packet_count(f) for n, f in flows.items() if f.node in switches}

    def _judge(self, record: _Record) -> None:
        chain, hops = record.version.chain, self._counted_hops(record.version)
        first, latest = record.samples[0], record.samples[-1]
        counts = [(_count(first, hop), _count(latest, hop)) if hop else (0, 1) for hop in hops]
        if any(None in pair for pair in counts):
            return
        *sides, is_passing = (before != after for before, after in counts)
        for (node, vnf), go_in, come_out in zip(
            chain.instances, sides[::2], sides[1::2], strict=True
        ):
            if not go_in:
                reason = f"its probes are lost on the way to {vnf!r} on {node!r}"
                break
            if not come_out:
                reason = f"packets go into {vnf!r} on {node!r}, and none come out"
                is_passing |= self._passed_at.get((node, vnf), -inf) > record.silent_since
                break
            self._note_working((node, vnf), latest.taken_at)
            reason = f"its probes are lost after {vnf!r} on {node!r}"
        if is_passing:
            log.warning("a chain's probes are dropped, but other packets pass", chain=chain.id)
            self._records[chain.id] = _Record(record.version)
        elif len(record.samples) == _SAMPLES:  # By now, other chains have given their evidence.
            record.failure = Failure(reason, node)


def _count(sample: _Sample, hop: int) -> int | None:
    answer = sample.counts.get(hop)
    return answer.result()[0] if answer and answer.done() and not answer.exception() else None
