"""Follows each fault or drain from its start to its end, and notes the chains that it harms.

An incident begins with the decision that changes the network, or that pre-empts a chain. It ends
once its nodes and links are back, and no chain is still degraded or stranded by it. A chain that
several incidents have harmed in turn waits for the last of them.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from pydantic_core import from_json, to_json

from orchestrator.engine import Outcome
from orchestrator.model import ChainState, LiveChain, State
from orchestrator.placing import ChainChange
from orchestrator.reporting.changes import Fault, faults_of, place_of, updates_between
from orchestrator.reporting.steps import Change
from orchestrator.store.change_log import Kind, LogRow

HARMS = "rerouted", "moved", "degraded", "stranded"  # from the least to the worst
_OUTAGES = HARMS[2:]
_SEVERITY = {state: rank for rank, state in enumerate(ChainState)}


@dataclass(eq=False)
class _Incident:
    seq: int
    start: float
    about: dict[str, Any]  # its `type`, `places`, `by` and `comment`
    faults: set[Fault]  # those that it began, and that still hold
    harmed: dict[tuple[str, str | None], str] = field(default_factory=dict)  # by chain and tenant
    waiting: int = 0  # chains that are still degraded or stranded by it
    end: float | None = None

    def encoded(self) -> LogRow:
        harmed = [(*key, harm) for key, harm in self.harmed.items()]
        value = to_json({"about": self.about, "faults": sorted(self.faults), "harmed": harmed})
        return LogRow(Kind.INCIDENT, self.seq, self.start, self.end, value)

    @staticmethod
    def decoded(row: LogRow) -> "_Incident":
        record = from_json(row.value)
        faults = {(place, what) for place, what in record["faults"]}
        harmed = {(chain, tenant): harm for chain, tenant, harm in record["harmed"]}
        return _Incident(row.number, row.since, record["about"], faults, harmed)


class Incidents:
    def __init__(self, still_open: Iterable[LogRow], state: State) -> None:
        self._network = state.network
        self._by_fault: dict[Fault, _Incident] = {}
        self._by_waiting_chain: dict[str, _Incident] = {}
        self._unsaved: set[_Incident] = set()
        for incident in map(_Incident.decoded, still_open):
            self._by_fault |= dict.fromkeys(incident.faults, incident)
            for (name, _), harm in incident.harmed.items():
                live = state.chains.get(name)
                if harm in _OUTAGES and live and live.state is not ChainState.PLACED:
                    self._by_waiting_chain[name] = incident
        for incident in self._by_waiting_chain.values():
            incident.waiting += 1

    def follow(self, outcome: Outcome, time: float, applied: Change | None) -> None:
        """Take a decision. `applied` is the change of configuration that led to it, if one did."""
        begun, ended = self._switch_network(outcome, time) if outcome.networks else (set(), set())
        is_disturbance = bool(outcome.networks and (begun or not ended))
        own = None
        if any("drained" in what for _, what in begun):  # A drain may move chains much later.
            own = self._begin(outcome, time, applied, begun)
        for change in outcome.changes:
            name, before, after = change
            if name in self._by_waiting_chain and not (after and after.state in _OUTAGES):
                self._release(name, time)
            if not (before and after and (harm := _harm_of(change, before, after))):
                continue
            if harm in _OUTAGES or is_disturbance:
                own = own or self._begin(outcome, time, applied, begun)
                self._note(own, before, harm, time)
            elif drain := self._drain_left(before, after):
                self._note(drain, before, harm, time)
        if own:
            self._end_if_over(own, time)

    def take_rows(self) -> list[LogRow]:
        """Return the incidents that have changed since the last call."""
        unsaved, self._unsaved = self._unsaved, set()
        return [incident.encoded() for incident in unsaved]

    def _switch_network(self, outcome: Outcome, time: float) -> tuple[set[Fault], set[Fault]]:
        """Return the faults that a decision begins, and those that it ends."""
        assert outcome.networks
        before, self._network = outcome.networks
        old, new = faults_of(before), faults_of(self._network)
        for fault in old - new:
            if incident := self._by_fault.pop(fault, None):
                incident.faults.remove(fault)
                self._unsaved.add(incident)
                self._end_if_over(incident, time)
        return new - old, old - new

    def _begin(
        self, outcome: Outcome, time: float, applied: Change | None, faults: set[Fault]
    ) -> _Incident:
        places = {place for place, _ in faults}
        if outcome.networks and not applied:
            places.update(place for place, *_ in updates_between(*outcome.networks))
        request = applied or outcome.event
        about = {key: getattr(request, key, None) for key in ("type", "by", "comment")}
        about |= {"places": sorted(places)} | ({} if outcome.networks else {"type": "preemption"})
        incident = _Incident(outcome.decision["seq"], time, about, faults)
        self._by_fault |= dict.fromkeys(faults, incident)
        self._unsaved.add(incident)
        return incident

    def _note(self, incident: _Incident, live: LiveChain, harm: str, time: float) -> None:
        name, tenant = live.chain.id, live.chain.tenant
        earlier = incident.harmed.get((name, tenant), harm)
        incident.harmed[name, tenant] = max(earlier, harm, key=HARMS.index)
        self._unsaved.add(incident)
        if harm in _OUTAGES:
            if name in self._by_waiting_chain:
                self._release(name, time)
            self._by_waiting_chain[name] = incident
            incident.waiting += 1

    def _release(self, name: str, time: float) -> None:
        incident = self._by_waiting_chain.pop(name)
        incident.waiting -= 1
        self._end_if_over(incident, time)

    def _end_if_over(self, incident: _Incident, time: float) -> None:
        if not (incident.faults or incident.waiting):
            incident.end = time
            self._unsaved.add(incident)

    def _drain_left(self, before: LiveChain, after: LiveChain) -> _Incident | None:
        """Return the drain of a node or link that a chain has just left, if there is one."""
        if not self._by_fault:
            return None
        left = {*self._drains_against(before)}.difference(self._drains_against(after))
        return next(filter(None, map(self._by_fault.get, sorted(left))), None)

    def _drains_against(self, live: LiveChain) -> Iterator[Fault]:
        """Yield each drain that a chain would be in the way of."""
        network = self._network
        yield from ((place_of(network, node), "drained") for node in live.visits)
        for path in live.placement.paths:
            yield from ((place_of(network, node), "fully_drained") for node in path)
            yield from ((place_of(network, hop), "drained") for hop in pairwise(path))


def _harm_of(change: ChainChange, before: LiveChain, after: LiveChain) -> str | None:
    if before.state is not after.state:
        return after.state.value if _SEVERITY[after.state] > _SEVERITY[before.state] else None
    if before.placement == after.placement:
        return None
    return "moved" if change.is_move else "rerouted"
