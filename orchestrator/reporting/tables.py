"""A report's four tables and its notes: in words for people, and as CSV for spreadsheets."""

import csv
import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime, tzinfo
from math import floor
from typing import Any, NamedTuple, TextIO

from orchestrator.reporting.report import View

_NAMED = 3
# A spreadsheet may also split a line at a semicolon or a tab, and so begin a cell there.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])""")


class Column(NamedTuple):
    title: str
    kind: str  # text, time, names, chains, seconds, percent or count
    value: Callable[[View], Any]
    is_optional: bool = False  # People do not see it if no row has a value for it.

    @property
    def is_figure(self) -> bool:
        return self.kind in ("seconds", "percent", "count")


def _column(title: str, kind: str = "text", *, is_optional: bool = False) -> Column:
    """A column whose title is its key in the report, without the unit."""
    key = title.replace(" ", "_") + (f"_{kind}" if kind in ("seconds", "percent") else "")
    return Column(title, kind, lambda row: row[key], is_optional)


def _in_state(state: str) -> Column:
    return Column(state, "seconds", lambda row: row["seconds"][state])


def _values(change: View) -> str:
    def plain(value: object) -> str:
        return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)

    old = change["old"]
    return ", ".join(
        f"{key} {plain(old[key])} → {plain(new)}" if key in old else f"{key} {plain(new)}"
        for key, new in change["new"].items()
    )


_FIGURES = [
    _column("availability", "percent"),
    *map(_in_state, ("placed", "degraded", "stranded")),
    _column("unknown", "seconds"),
    _column("longest outage", "seconds"),
    _column("moves", "count"),
    _column("not installed", "seconds", is_optional=True),
    _column("measured", "seconds", is_optional=True),
    _column("late", "seconds", is_optional=True),
]
_TENANT, _BY, _COMMENT = (_column(key, is_optional=True) for key in ("tenant", "by", "comment"))
TABLES: Mapping[str, list[Column]] = {
    "tenants": [_TENANT, _column("chains", "count"), *_FIGURES, _column("resizes", "count")],
    "chains": [
        _column("chain"),
        _TENANT,
        _column("since", "time"),
        Column("departed", "time", lambda row: row["until"] if row["departed"] else None, True),
        *_FIGURES,
    ],
    "incidents": [
        _column("start", "time"),
        _column("end", "time"),
        _column("type"),
        Column("where", "names", lambda row: row["places"]),
        Column("tenants", "names", lambda row: row["tenants"] or None, True),
        _column("chains", "chains"),
        _BY,
        _COMMENT,
    ],
    "changes": [
        _column("time", "time"),
        _column("type"),
        _column("chain", is_optional=True),
        _TENANT,
        _BY,
        _COMMENT,
        Column("values", "text", _values),
    ],
}


def rows_of(report: View, table: str) -> list[View]:
    """Return a table's rows as people see them: chains and tenants that fared worst come first."""
    rows: list[View] = report[table]
    if table not in ("chains", "tenants"):
        return rows
    return sorted(rows, key=lambda x: 100 if (p := x["availability_percent"]) is None else p)


def columns_of(report: View, table: str) -> list[Column]:
    """Return the columns that tell people something."""
    return [
        column
        for column in TABLES[table]
        if not column.is_optional or any(column.value(row) is not None for row in report[table])
        if not (report["tenant"] and table != "tenants" and column.title in ("tenant", "tenants"))
    ]


def in_words(column: Column, row: View, zone: tzinfo, most_named: int | None = _NAMED) -> str:
    value = column.value(row)
    if value is None:
        return "ongoing" if column.title == "end" else "-"
    match column.kind:
        case "time":
            return moment(value, zone)
        case "seconds":
            return duration(value)
        case "percent":
            return percentage(value)
        case "count":
            return f"{value:,}"
        case "names":
            more = len(value) - len(named := value[:most_named])
            return ", ".join(named) + (f" and {more:,} more" if more else "")
        case "chains":
            return _harm_in_words(value, most_named)
    return str(value)


def moment(time: float, zone: tzinfo) -> str:
    return f"{datetime.fromtimestamp(time, zone):%Y-%m-%d %H:%M:%S}"


def duration(seconds: float) -> str:
    """Write a duration in its two largest units, as `3d 4h` or `12m 5s`."""
    if seconds < 60:
        return f"{seconds:.3g}s" if seconds else "0"
    minutes, rest = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    days, hours = divmod(hours, 24)
    return (
        f"{days:,}d {hours}h"
        if days
        else f"{hours}h {minutes}m"
        if hours
        else f"{minutes}m {rest}s"
    )


def percentage(value: float) -> str:
    """Round down, so that a chain with any outage never shows 100%."""
    return f"{floor(value * 1000 + 1e-9) / 1000:.3f}%"


def _harm_in_words(chains: list[View], most_named: int | None) -> str:
    if most_named and len(chains) > most_named:
        counts = Counter(each["harm"] for each in chains)
        return ", ".join(f"{count:,} {harm}" for harm, count in counts.items())
    return ", ".join(f"{each['chain']} {each['harm']}" for each in chains)


def heading_of(report: View, zone: tzinfo) -> tuple[str, str]:
    """Return the report's title, and its period."""
    since, until = (moment(report[key], zone) for key in ("since", "until"))
    title = f"Report for {report['tenant']}" if report["tenant"] else "Report for all chains"
    return title, f"{since} to {until}, in the time zone {zone}"


def notes_on(report: View, zone: tzinfo) -> Iterable[str]:
    """Yield the sentences that a reader needs to judge the figures."""
    total = report["total"]
    if report["data_since"]:
        yield f"There is no data from before {moment(report['data_since'], zone)}."
    if unknown := sum(end - start for start, end in report["unknown"]):
        yield (
            f"For {duration(unknown)} no daemon was taking events. That time is unknown, and does"
            " not count as available."
        )
    yield (
        "Availability is the share of a chain's time in which it was placed, which means carried"
        " within its latency bound. A degraded chain is over its bound, and a stranded one is not"
        " carried."
    )
    yield "These figures, the outages and the moves come from the model alone. None is measured."
    if total["not_installed_seconds"] is None:
        yield "No controller has reported whether the chains were installed."
    else:
        yield '"Not installed" is the part of the placed time that no controller had confirmed.'
    if total["measured_seconds"] is None:
        yield "There were no readings of the chains' real latency."
    else:
        yield (
            '"Measured" is the time for which a chain had readings of its real latency, and "late"'
            " is the part of that in which they were over its bound."
        )
    if total["resizes"]:
        yield f"Routine resizes are counted, and not listed: there were {total['resizes']:,}."


def write_csv(report: View, table: str, zone: tzinfo, file: TextIO) -> None:
    """Write one table, with plain numbers and with times in ISO 8601."""

    def cell(column: Column, row: View) -> object:
        if (value := column.value(row)) is None or column.is_figure:
            return value
        if column.kind == "time":
            return datetime.fromtimestamp(value, zone).isoformat(timespec="seconds")
        return _FORMULA.sub(r"\1'", in_words(column, row, zone, most_named=None))

    columns, writer = TABLES[table], csv.writer(file)
    writer.writerow(
        "_".join(each.title.split() + [each.kind] * (each.kind in ("seconds", "percent")))
        for each in columns
    )
    writer.writerows([cell(column, row) for column in columns] for row in report[table])
