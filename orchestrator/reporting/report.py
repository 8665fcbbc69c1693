"""Makes the report of a period, in its JSON form, from the pages of the log of changes."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from orchestrator.errors import SfcdError
from orchestrator.reporting import steps
from orchestrator.reporting.steps import LATE, MEASURED, NOT_INSTALLED, Change
from orchestrator.reporting.tally import STATES, Account, Tally, Uptime
from orchestrator.store.change_log import Kind

View = dict[str, Any]
Page = Mapping[str, Any]
"""An answer of `/api/log`: its `rows` have the fields of a `LogRow`, with the values decoded."""

_ANOTHER_TENANT = "(another tenant)"


def all_pages(fetch: Callable[[int | None], Page]) -> Iterator[Page]:
    """Yield every page of a period. `fetch` gets where a page starts, or None for the first."""
    yield (page := fetch(None))
    while page["next"] is not None:
        yield (page := fetch(page["next"]))


class Period:
    """The log of a period, cut down to the time that the log covers. It can be counted once."""

    def __init__(self, pages: Iterator[Page], since: float, until: float) -> None:
        first = next(pages)
        self.rows = {kind: [row[1:] for row in first["rows"] if row[0] == kind] for kind in Kind}
        if not self.rows[Kind.SNAPSHOT]:
            raise SfcdError("the daemon has stored nothing yet; ask again once it takes events")
        ((_, begins, _, self._snapshot),) = self.rows[Kind.SNAPSHOT]
        self.data_since: float | None = begins if begins > since else None
        self.since = max(since, begins)
        self.until = max(min(until, first["now"]), self.since)
        runs = {number: (start, end) for number, start, end, _ in self.rows[Kind.RUN]}
        self.uptime = Uptime(runs.values())
        self._pages = itertools.chain([first], pages)

    def count(self, tally: Tally) -> Iterator[tuple[float, Change]]:
        """Give the tally all its steps, and meanwhile yield each request of the period."""
        tally.begin(self._snapshot)
        rows = (row[-1] for page in self._pages for row in page["rows"] if row[0] == Kind.STEPS)
        for step in itertools.chain.from_iterable(rows):
            if step[0] >= self.until:
                break
            if step[1] != steps.CHANGE:
                tally.take(step)
            elif step[0] >= self.since:
                yield step[0], Change(*step[2:])
        tally.finish()


class Total:
    """The sum of some accounts."""

    def __init__(self) -> None:
        self.chains, self.moves, self.longest_outage = 0, 0, 0.0
        self.seconds: dict[str, float] = {}

    def add(self, account: Account) -> None:
        self.chains += 1
        self.moves += account.moves
        self.longest_outage = max(self.longest_outage, account.longest_outage)
        for key, seconds in account.seconds.items():
            self.seconds[key] = self.seconds.get(key, 0) + seconds


def availability(seconds: Mapping[str, float]) -> float | None:
    """The percentage of all its time, the unknown included, for which a chain was placed."""
    placed = round(seconds.get("placed", 0), 3)
    rest = sum([seconds.get(key, 0) for key in ("degraded", "stranded", "unknown")])
    whole = placed + round(rest, 3)
    return 100 * (placed / whole) if whole else None


def report_of(period: Period, tenant: str | None = None) -> View:
    """With `tenant`, the report has nothing that names another tenant or its chains."""
    accounts: list[Account] = []

    def keep(account: Account) -> None:
        if tenant in (None, account.tenant):
            accounts.append(account)

    tally = Tally(period.since, period.until, period.uptime, keep)
    changes = [
        _change_view(time, change, tenant)
        for time, change in period.count(tally)
        if tenant is None or tenant in change.tenants
    ]
    accounts.sort(key=lambda account: (account.chain, account.since))
    total, totals, resizes = Total(), defaultdict[str, Total](Total), Counter[str]()
    for account in accounts:
        total.add(account)
        if account.tenant:
            totals[account.tenant].add(account)
    for *_, counts in period.rows[Kind.RESIZES]:
        resizes.update({key: count for key, count in counts.items() if tenant in (None, key)})
    marks, gaps = tally.marks_in_use, period.uptime.gaps(period.since, period.until)
    return {
        "since": period.since,
        "until": period.until,
        "data_since": period.data_since,
        "tenant": tenant,
        "unknown": gaps,
        "total": {"chains": total.chains, **_figures(total, marks), "resizes": resizes.total()},
        "tenants": [
            {"tenant": name, "chains": own.chains, **_figures(own, marks), "resizes": resizes[name]}
            for name, own in sorted(totals.items())
        ],
        "chains": [_chain_view(account, marks) for account in accounts],
        "incidents": list(_incident_views(period, tenant)),
        "changes": changes,
    }


def _figures(account: Account | Total, marks: set[str]) -> View:
    def seconds(key: str) -> float:
        return abs(round(account.seconds.get(key, 0), 3))  # A sum may come to -0.0.

    return {
        "seconds": {state: seconds(state) for state in STATES},
        "unknown_seconds": seconds("unknown"),
        "not_installed_seconds": seconds(NOT_INSTALLED) if NOT_INSTALLED in marks else None,
        "measured_seconds": seconds(MEASURED) if MEASURED in account.seconds else None,
        "late_seconds": seconds(LATE) if MEASURED in account.seconds else None,
        "availability_percent": availability(account.seconds),
        "longest_outage_seconds": round(account.longest_outage, 3),
        "moves": account.moves,
    }


def _chain_view(account: Account, marks: set[str]) -> View:
    return {
        "chain": account.chain,
        "tenant": account.tenant,
        "since": account.since,
        "until": account.until,
        "departed": account.has_departed,
        **_figures(account, marks),
        "spans": account.spans,
        "outages": account.outages,
    }


def _change_view(time: float, change: Change, tenant: str | None) -> View:
    kind, by, comment, chain, tenants, old, new, is_shared = change
    old, new = old or {}, new or {}
    if tenant and is_shared:
        by = comment = None
    if tenant and tenants[1:]:  # The other values are partly the other tenant's.
        was, now = (name if name in (tenant, None) else _ANOTHER_TENANT for name in tenants)
        old, new = {"tenant": was}, {"tenant": now}
    return {
        "time": time,
        "type": kind,
        "by": by,
        "comment": comment,
        "chain": chain,
        "tenant": tenant or (tenants[-1] if tenants else None),
        "old": old,
        "new": new,
    }


def _incident_views(period: Period, tenant: str | None) -> Iterable[View]:
    for _, start, end, record in period.rows[Kind.INCIDENT]:
        harmed = [
            {"chain": chain, "tenant": owner, "harm": harm}
            for chain, owner, harm in record["harmed"]
            if tenant in (None, owner)
        ]
        if harmed and start < period.until:
            yield {
                "start": start,
                "end": end if end is not None and end < period.until else None,
                **record["about"],
                # A tenant's report leaves these out, since they may name other customers.
                **({"by": None, "comment": None} if tenant else {}),
                "tenants": sorted({each["tenant"] for each in harmed} - {None}),
                "chains": harmed,
            }
