"""The figures of a run, gathered one decision at a time."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from orchestrator.engine import Outcome
from orchestrator.model import State
from orchestrator.model.units import UNBOUNDED, WATT
from orchestrator.protocol.decisions import STATUSES, Decision
from orchestrator.protocol.events import Event
from orchestrator.research.replay.over_time import (
    DAY,
    BootFigures,
    DemandFigures,
    SleepFigures,
    TimeAverage,
)
from orchestrator.research.replay.series import arrivals_in, latency_in

_JOULES_PER_KWH = 3.6e6
_SHORTEST_FOR_DAILY = 3600  # A trace of fewer seconds gets no figures by the day.


@dataclass
class Summary:
    statuses: Counter[str] = field(default_factory=Counter)
    reasons: Counter[str] = field(default_factory=Counter)
    arrivals: int = 0
    admitted: int = 0
    repeats: int = 0
    active_nodes: TimeAverage = field(default_factory=TimeAverage)
    peak_active_nodes: int = 0
    # These need the engine's state, which a replay into a daemon cannot see.
    floor: TimeAverage = field(default_factory=TimeAverage)
    moves: int = 0
    power: TimeAverage | None = None
    sleep: SleepFigures = field(default_factory=SleepFigures)
    demand: DemandFigures = field(default_factory=DemandFigures)
    boots: BootFigures | None = None  # only if some node has `boot_seconds`
    _span: tuple[float, float] | None = None  # the first time in the trace, and the latest
    _sees_state: bool = False
    _bounded: int = 0
    _shares_of_bound: float = 0
    _latency_ms: float = 0
    _last_seq: int = 0

    def add(self, event: Event | None, decision: Decision) -> None:
        if decision["seq"] <= self._last_seq:
            self.repeats += 1
            return
        self._last_seq, status = decision["seq"], decision["status"]
        self.statuses[status] += 1
        if decision["reason"] is not None:
            self.reasons[decision["reason"]["code"]] += 1
        self.active_nodes.add(
            event.time if event and not event.dry_run else None, decision["active_nodes"]
        )
        if status != "invalid" and (arrivals := arrivals_in(event)):
            self.active_nodes.mark()
            self.arrivals += len(arrivals)
            if status == "accepted":
                self.admitted += len(arrivals)
                self._latency_ms += sum(latency_in(decision, x.chain) or 0 for x in arrivals)
        self.peak_active_nodes = max(self.peak_active_nodes, decision["active_nodes"])

    def add_outcome(self, outcome: Outcome, state: State) -> None:
        self.add(outcome.event, outcome.decision)
        self._sees_state = True
        if not (outcome.is_repeat or outcome.dry_runs):
            time = outcome.event.time if outcome.event else None
            self.floor.add(time, state.floor())
            self._add_over_time(outcome, state, time)
            if self.power or state.network.has_watts:
                self.power = self.power or TimeAverage()
                self.power.add(time, state.power() / WATT)
            if outcome.kind == "arrival" or arrivals_in(outcome.event):
                for average in filter(None, (self.floor, self.power)):
                    average.mark()
        for change in outcome.changes:
            _, before, after = change
            if before and after:
                self.moves += change.is_move
            elif after and 0 < after.chain.bound < UNBOUNDED:
                self._bounded += 1
                self._shares_of_bound += state.latency(after) / after.chain.bound

    def _add_over_time(self, outcome: Outcome, state: State, time: float | None) -> None:
        if time is not None:
            first, latest = self._span or (time, time)
            self._span = first, max(latest, time)
        now = self._span and self._span[1]
        is_start = not self._span or now == self._span[0]
        self.sleep.add(state, now, is_start=is_start)
        if self.boots or state.network.has_boots:
            self.boots = self.boots or BootFigures()
            self.boots.add(outcome.decision, now or 0, is_start=is_start)
        self.demand.add(outcome, state, now)

    @property
    def events(self) -> int:
        return self.statuses.total() + self.repeats

    @property
    def arrive_at_once(self) -> bool:
        """Whether time passes only after the last arrival, as it does for chains that stay."""
        return self.active_nodes.is_marked_at_start

    @property
    def acceptance(self) -> float | None:
        return _ratio(self.admitted, self.arrivals)

    def figures(self) -> dict[str, Any]:
        """Return the figures as `--json` prints them. One that does not apply is None."""
        seconds = self._span[1] - self._span[0] if self._span else 0
        days, demand = seconds / DAY if seconds >= _SHORTEST_FOR_DAILY else 0, self.demand
        of_state = {
            "mean_floor_while_arriving": self.floor.marked,
            "mean_floor": self.floor.mean,
            "mean_watts_while_arriving": self.power and self.power.marked,
            "energy_kwh": self.power and self.power.area / _JOULES_PER_KWH,
            "awake_energy_kwh": self.power and self.sleep.watts.area / _JOULES_PER_KWH,
            "mean_awake_nodes": self.sleep.nodes.mean,
            "wakes": self.sleep.wakes,
            "wakes_per_day": _ratio(self.sleep.wakes, days),
            "waits_for_boots": self.boots and self.boots.waits,
            "chain_seconds_lost_to_boots": self.boots and self.boots.seconds,
            "moves_per_chain_day": _ratio(self.moves, days * demand.chains.mean),
            "worst_moves_per_day": _ratio(demand.most_moves, days),
            "unserved": _ratio(demand.wanted.mean - demand.served.mean, demand.wanted.mean),
            "moves": self.moves,
            "moves_per_arrival": _ratio(self.moves, self.arrivals),
            "mean_share_of_bound": _ratio(self._shares_of_bound, self._bounded),
        }
        return {
            "events": self.events,
            **{status: self.statuses[status] for status in STATUSES},
            "repeats": self.repeats,
            "reasons": dict(self.reasons.most_common()),
            "arrivals": self.arrivals,
            "acceptance": self.acceptance,
            "mean_active_nodes_while_arriving": self.active_nodes.marked,
            "mean_active_nodes": self.active_nodes.mean,
            "peak_active_nodes": self.peak_active_nodes,
            "mean_latency_ms": _ratio(self._latency_ms, self.admitted),
            **(of_state if self._sees_state else dict.fromkeys(of_state)),
        }


def _ratio(part: float, whole: float) -> float | None:
    return part / whole if whole else None
