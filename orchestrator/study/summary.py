"""The figures of a run, gathered one decision at a time."""

from collections import Counter
from dataclasses import dataclass, field

from orchestrator.protocol.decisions import Decision
from orchestrator.protocol.events import Arrival, Event


class TimeAverage:
    """The mean of a value that holds until the next one. Time that runs back counts as none."""

    def __init__(self) -> None:
        self._latest: float | None = None
        self._value = self._area = self._span = self._sum = 0.0
        self._count = 0

    def add(self, time: float | None, value: float) -> None:
        if time is not None and (self._latest is None or time > self._latest):
            elapsed = 0 if self._latest is None else time - self._latest
            self._area += self._value * elapsed
            self._span += elapsed
            self._latest = time
        self._value = value
        self._sum += value
        self._count += 1

    @property
    def mean(self) -> float:
        """Over time, or over events if no time passed."""
        return self._area / self._span if self._span else self._sum / max(self._count, 1)


@dataclass
class Summary:
    statuses: Counter[str] = field(default_factory=Counter)
    reasons: Counter[str] = field(default_factory=Counter)
    arrivals: int = 0
    admitted: int = 0
    repeats: int = 0
    active_nodes: TimeAverage = field(default_factory=TimeAverage)
    peak_active_nodes: int = 0
    _last_seq: int = 0

    def add(self, event: Event | None, decision: Decision) -> None:
        if decision["seq"] <= self._last_seq:
            self.repeats += 1
            return
        self._last_seq = decision["seq"]
        self.statuses[decision["status"]] += 1
        if decision["reason"] is not None:
            self.reasons[decision["reason"]["code"]] += 1
        if isinstance(event, Arrival) and decision["status"] != "invalid":
            self.arrivals += 1
            self.admitted += decision["status"] == "accepted"
        self.active_nodes.add(event.time if event else None, decision["active_nodes"])
        self.peak_active_nodes = max(self.peak_active_nodes, decision["active_nodes"])

    @property
    def events(self) -> int:
        return self.statuses.total() + self.repeats

    @property
    def acceptance(self) -> float | None:
        return self.admitted / self.arrivals if self.arrivals else None
