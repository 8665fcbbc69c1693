"""Adds up, from the steps of the log, how each chain has fared in a period.

A step is one record of the log (see `steps`). Besides its state, a chain may have *marks*, such as
`late` or `not_installed`. Time in which no daemon ran counts as `unknown`.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any

from orchestrator.reporting import steps

STATES = "placed", "degraded", "stranded"
Span = tuple[float, float]


class Uptime:
    """The times in which a daemon was running."""

    def __init__(self, runs: Iterable[Span]) -> None:
        self._runs = sorted(runs)
        self._starts = [start for start, _ in self._runs]
        self._before = [0, *accumulate(end - start for start, end in self._runs)]

    def seconds_before(self, time: float) -> float:
        if (index := bisect_right(self._starts, time) - 1) < 0:
            return 0
        start, end = self._runs[index]
        return self._before[index] + min(time, end) - start

    def gaps(self, since: float, until: float) -> list[Span]:
        ends, starts = [since, *(end for _, end in self._runs)], [*self._starts, until]
        gaps = ((max(a, since), min(b, until)) for a, b in zip(ends, starts, strict=True))
        return [(start, end) for start, end in gaps if start < end]


@dataclass(slots=True)
class Account:
    """How one chain has fared under one tenant. A later chain with the same id has its own."""

    chain: str
    tenant: str | None
    since: float
    until: float
    seconds: dict[str, float] = field(default_factory=dict)  # by state, by mark, and `unknown`
    outages: list[list[Any]] = field(default_factory=list)  # each with start, end and state
    last_outage: float = 0  # Both lengths are in seconds, and leave out the unknown time.
    longest_outage: float = 0
    moves: int = 0
    has_departed: bool = False
    spans: list[list[float]] = field(default_factory=list)  # in which the tenant had the chain


@dataclass(slots=True)
class _Chain:
    tenant: str | None
    state: str
    counted_until: float
    marks: set[str] = field(default_factory=set)
    accounts: dict[str | None, Account] = field(default_factory=dict)


class Tally:
    """Takes a snapshot and the steps after it. It hands over each account once that is complete."""

    def __init__(
        self, since: float, until: float, uptime: Uptime, on_account: Callable[[Account], None]
    ) -> None:
        self._since, self._until, self._uptime = since, until, uptime
        self._on_account = on_account
        self._chains: dict[str, _Chain] = {}
        self.marks_in_use: set[str] = set()

    def begin(self, snapshot: Mapping[str, Any]) -> None:
        for name, tenant, state in snapshot["chains"]:
            self._chains[name] = _Chain(tenant, state, self._since)
        self._replace_marks(self._since, snapshot["marks"])

    def take(self, step: Sequence[Any]) -> None:
        """Apply a step. The caller passes only steps about chains, from before the period's end."""
        time, kind, subject, *rest = step
        if kind == steps.CHAIN:
            self._change(time, subject, *rest)
        elif kind == steps.MARKS:
            self._replace_marks(time, subject)
        elif kind == steps.MARK:
            self._set_mark(time, subject, *rest)
        elif time >= self._since:  # The only other kind of step is a move.
            chain = self._chains[subject]
            self._count(subject, chain, time)
            self._account(subject, chain).moves += 1

    def finish(self) -> None:
        for name, chain in self._chains.items():
            self._count(name, chain, self._until)
            for account in chain.accounts.values():
                self._on_account(account)

    def _change(self, time: float, name: str, tenant: str | None, state: str | None) -> None:
        if (chain := self._chains.get(name)) is None:
            if state:
                self._chains[name] = _Chain(tenant, state, max(time, self._since))
            return
        self._count(name, chain, time)
        if state is None:
            if time >= self._since:
                self._account(name, chain).has_departed = True
            for account in self._chains.pop(name).accounts.values():
                self._on_account(account)
            return
        if state == "stranded":
            chain.marks.clear()
        chain.tenant, chain.state = tenant, state

    def _replace_marks(self, time: float, marks: Mapping[str, list[str]]) -> None:
        for name, chain in self._chains.items():
            if chain.marks:
                self._count(name, chain, time)
                chain.marks.clear()
        self.marks_in_use.update(marks)
        for mark, names in marks.items():
            for name in names:
                self._set_mark(time, name, mark, True)

    def _set_mark(self, time: float, name: str, mark: str, is_on: bool) -> None:
        self.marks_in_use.add(mark)
        if chain := self._chains.get(name):
            self._count(name, chain, time)
            (chain.marks.add if is_on else chain.marks.discard)(mark)

    def _account(self, name: str, chain: _Chain) -> Account:
        if (account := chain.accounts.get(chain.tenant)) is None:
            time = chain.counted_until
            account = chain.accounts[chain.tenant] = Account(name, chain.tenant, time, time)
        return account

    def _count(self, name: str, chain: _Chain, end: float) -> None:
        """Book the time up to `end`, in which the chain has not changed."""
        if end <= (start := chain.counted_until):
            return
        account, state = self._account(name, chain), chain.state
        account.until = chain.counted_until = end
        _extend(account.spans, start, end)
        known = self._uptime.seconds_before(end) - self._uptime.seconds_before(start)
        seconds = account.seconds
        seconds["unknown"] = seconds.get("unknown", 0) + end - start - known
        for key in state, *chain.marks:
            if key != steps.NOT_INSTALLED or state == "placed":
                seconds[key] = seconds.get(key, 0) + known
        if state != "placed":
            goes_on = account.outages and account.outages[-1][1] == start
            account.last_outage = known + (account.last_outage if goes_on else 0)
            account.longest_outage = max(account.longest_outage, account.last_outage)
            _extend(account.outages, start, end, state)


def _extend(spans: list[list[Any]], start: float, end: float, *label: str) -> None:
    """Add a span, or lengthen the last one if this goes on from it."""
    if spans and spans[-1][1:] == [start, *label]:
        spans[-1][1] = end
    else:
        spans.append([start, end, *label])
