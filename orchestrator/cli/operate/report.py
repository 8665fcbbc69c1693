"""Show what each chain and tenant got in a period, the incidents, and who changed what.

A time is a date such as 2026-11, 2026-11-03 or '2026-11-03 14:00', `today`, `yesterday`, or an age
such as 7d or 12h. A month or a day stands for its start, so the first example is November.

examples:
  sfcd report --since 2026-11 --until 2026-12
  sfcd report --since 7d --tenant acme --html acme.html
  sfcd report --since yesterday --table changes --csv changes.csv
"""

import gc
import sys
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from datetime import tzinfo
from textwrap import fill

from pydantic_core import to_json

from orchestrator.cli.options import say, tenant_name, warn
from orchestrator.cli.setting_flags import add_daemon_flags, daemon_from
from orchestrator.cli.tables import format_table
from orchestrator.errors import SfcdError, quote
from orchestrator.formats.outputs import refuse_overwriting, text_output
from orchestrator.formats.text import STANDARD_STREAM
from orchestrator.operations.http import ask
from orchestrator.reporting import tables
from orchestrator.reporting.page import page_of
from orchestrator.reporting.periods import time_in, zone_named
from orchestrator.reporting.report import Page, Period, View, all_pages, report_of
from orchestrator.transport.addresses import Address

_DEFAULT_SECONDS = 30 * 86_400
_ROWS_SHOWN = 30
_WIDEST_ID, _WIDEST_NOTE = 40, 100


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--since", metavar="TIME", help="the period's start (default: 30 days before its end)")
    add("--until", metavar="TIME", help="the period's end (default: now)")
    add("--time-zone", metavar="ZONE", help="such as UTC or Europe/Berlin (default: the local one)")
    add("--tenant", type=tenant_name, metavar="NAME", help="report only what this tenant may see")
    add("--table", choices=tables.TABLES, help="show only this table, with all its rows")
    add("--csv", metavar="FILE", help="write the chains, or the --table, as CSV; - prints it")
    add("--html", metavar="FILE", help="write one page with a timeline; - prints it")
    add_daemon_flags(parser)


def run(args: Namespace) -> None:
    if [args.csv, args.html, args.json and STANDARD_STREAM].count(STANDARD_STREAM) > 1:
        raise SfcdError("only one of --json, --csv and --html can go to standard output")
    refuse_overwriting([args.csv, args.html], [args.config])
    zone = zone_named(args.time_zone)
    gc.disable()  # A report is many small objects without cycles, and the process ends with it.
    report = {"time_zone": str(zone), **report_of(_period(args, zone), args.tenant)}
    if args.tenant and not report["chains"]:
        warn(f"the tenant {quote(args.tenant)} had no chain in this period")
    if args.csv:
        with text_output(args.csv) as file:
            tables.write_csv(report, args.table or "chains", zone, file)
    if args.html:
        with text_output(args.html) as file:
            file.writelines(page_of(report, zone))
    if args.json:
        sys.stdout.buffer.write(to_json(report) + b"\n")  # `json` takes several times as long.
    elif not (args.csv or args.html):
        _print(report, args.table, zone)


def _period(args: Namespace, zone: tzinfo) -> Period:
    now = time.time()
    end = now if args.until is None else time_in(args.until, zone, now)
    since = max(end - _DEFAULT_SECONDS, 0) if args.since is None else time_in(args.since, zone, now)
    if since >= min(end, now):
        start, ending = tables.moment(since, zone), tables.moment(min(end, now), zone)
        raise SfcdError(
            f"the period from {start} to {ending} is empty; a month or a day stands for its start"
        )
    until = float("inf") if args.until is None else end  # The daemon's clock says when now is.
    period = Period(_pages(daemon_from(args), since, until), since, until)
    if period.data_since and period.data_since >= until:
        raise SfcdError(f"there is no data from before {tables.moment(period.data_since, zone)}")
    return period


def _pages(address: Address, since: float, until: float) -> Iterator[Page]:
    period = {"since": str(since), "until": str(until)}

    def fetch(start: int | None) -> Page:
        return ask(address, "log", **period, **({} if start is None else {"start": str(start)}))

    return all_pages(fetch)


def _print(report: View, only: str | None, zone: tzinfo) -> None:
    say(": ".join(tables.heading_of(report, zone)))
    for table in [only] if only else tables.TABLES:
        rows, columns = tables.rows_of(report, table), tables.columns_of(report, table)
        if not rows:
            print(f"\n{table.capitalize()}: none")
            continue
        is_log = table in ("incidents", "changes")
        shown = rows if only else rows[-_ROWS_SHOWN:] if is_log else rows[:_ROWS_SHOWN]
        which = f"the {'last' if is_log else 'least available'} {len(shown)} of {len(rows):,}"
        more = f": {which}; --table {table} shows all" if len(shown) < len(rows) else ""
        cells = [[tables.in_words(column, row, zone) for column in columns] for row in shown]
        texts = sum(not column.is_figure for column in columns)
        titles = [column.title for column in columns]
        print(f"\n{table.capitalize()}{more}")
        print(format_table([titles, *cells], text_columns=texts, widest_first=_WIDEST_ID))
    print("\n" + fill(" ".join(tables.notes_on(report, zone)), _WIDEST_NOTE))
