"""A run over time: one sample for each decision, as CSV or gathered for a report."""

import csv
from collections import Counter, defaultdict
from collections.abc import Sequence
from math import ceil
from typing import NamedTuple, TextIO

from orchestrator.model import INLINE_SERVICE, State
from orchestrator.model.units import MS, UNBOUNDED, WATT
from orchestrator.protocol.decisions import Decision
from orchestrator.protocol.events import Arrival, Event, members_of

_MOST_POINTS = 600
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def arrivals_in(event: Event | None) -> list[Arrival]:
    """Return the arrival that an event is, or those of a batch. A dry run has none."""
    members = members_of(event) if event and not event.dry_run else ()
    return [each for each in members if each.type == "arrival"]


def latency_in(decision: Decision, chain: str) -> float | None:
    """Return a chain's latency in ms from its last entry, or None if it has none."""
    return next(
        (x["latency_ms"] for x in reversed(decision["chains"]) if x["chain"] == chain), None
    )


class Admission(NamedTuple):
    """What became of one arrival."""

    service: str
    latency_ms: float | None  # None if it was refused
    max_latency_ms: float | None

    @staticmethod
    def of(arrival: Arrival, decision: Decision, state: State | None) -> "Admission":
        live, bound = state.chains.get(arrival.chain) if state else None, arrival.max_latency_ms
        if decision["status"] == "accepted" and live and live.chain.bound < UNBOUNDED:
            bound = live.chain.bound / MS
        service = live.chain.service if live else arrival.service or INLINE_SERVICE
        return Admission(service, latency_in(decision, arrival.chain), bound)


class Sample(NamedTuple):
    policy: str
    seq: int
    time: float | None
    type: str | None
    status: str
    reason: str | None
    chain: str | None
    service: str | None
    latency_ms: float | None  # at admission
    max_latency_ms: float | None
    active_nodes: int
    floor: int | None
    watts: float | None = None
    admissions: Sequence[Admission] = ()  # one for each arrival, also in a batch; not a column
    awake_nodes: int | None = None  # for the report, and not in the CSV file

    @staticmethod
    def of(policy: str, event: Event | None, decision: Decision, state: State | None) -> "Sample":
        """Without the `state`, as in a replay into a daemon, floor and most bounds are unknown."""
        admissions = [Admission.of(each, decision, state) for each in arrivals_in(event)]
        kind: str | None = event.type if event else None
        if event and event.dry_run and kind in ("arrival", "update", "batch"):
            kind = "dry_run"
        service, latency, bound = admissions[0] if kind == "arrival" else (None, None, None)
        failed = decision.get("failed_member")
        return Sample(
            policy=policy,
            seq=decision["seq"],
            time=event.time if event else None,
            type=kind,
            status=decision["status"],
            reason=decision["reason"]["code"] if decision["reason"] else None,
            chain=failed["chain"] if failed else getattr(event, "chain", None),
            service=service,
            latency_ms=latency,
            max_latency_ms=bound,
            active_nodes=decision["active_nodes"],
            floor=state.floor() if state else None,
            watts=state.power() / WATT if state and state.network.has_watts else None,
            admissions=admissions,
        )


def safe_cell(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    # Some spreadsheets split on semicolons, so each part could start a cell.
    if not isinstance(value, str):
        return value
    parts = value.split(";")
    return ";".join(
        f"'{part}" if part.lstrip(' "').startswith(_FORMULA_STARTS) else part for part in parts
    )


class SampleWriter:
    def __init__(self, file: TextIO) -> None:
        self._writer = csv.writer(file)
        self._columns = 0

    def add(self, sample: Sample) -> None:
        if not self._columns:
            self._columns = Sample._fields.index("watts") + (sample.watts is not None)
            self._writer.writerow(Sample._fields[: self._columns])
        self._writer.writerow(map(safe_cell, sample[: self._columns]))


class Point(NamedTuple):
    events: int
    time: float | None
    active_nodes: int
    floor: int | None
    watts: float | None
    awake_nodes: int | None
    acceptance: float | None  # so far


class Series:
    """One policy's samples, in bounded memory: the longer the run, the more points are skipped."""

    def __init__(self) -> None:
        self._kept: list[Point] = []
        self._last: Point | None = None
        self._stride = 1
        self._arrivals = self._admitted = 0
        self.rejections = Counter[str]()
        self.share_of_bound: defaultdict[str, Counter[int]] = defaultdict(Counter)
        """By service, how many chains were admitted at each whole per cent of their bound."""

    @property
    def points(self) -> list[Point]:
        return [*self._kept, self._last] if self._last else []

    def add(self, sample: Sample) -> None:
        if sample.status == "rejected" and sample.type in ("arrival", "resize", "update", "batch"):
            self.rejections[sample.reason or ""] += 1
        for service, latency, bound in sample.admissions if sample.status != "invalid" else ():
            self._arrivals += 1
            self._admitted += sample.status == "accepted"
            if latency is not None and bound:
                self.share_of_bound[service][ceil(100 * latency / bound)] += 1
        last = self._last
        times = [time for time in (sample.time, last.time if last else None) if time is not None]
        acceptance = self._admitted / self._arrivals if self._arrivals else None
        events = last.events + 1 if last else 0
        levels = sample.active_nodes, sample.floor, sample.watts, sample.awake_nodes
        self._last = Point(events, max(times, default=None), *levels, acceptance)
        if events % self._stride == 0:
            self._kept.append(self._last)
            if len(self._kept) > _MOST_POINTS:
                self._kept, self._stride = self._kept[::2], self._stride * 2
