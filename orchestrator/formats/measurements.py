"""Reads the latencies for `sfcd calibrate`: a table with a row for each measured function call."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from orchestrator.errors import SfcdError, quote
from orchestrator.formats.guesses import text_kind
from orchestrator.formats.table import Sheet, Table, is_summary, key_of
from orchestrator.formats.text import TextFile, Warn
from orchestrator.formats.trace_times import in_own_unit, measure_of
from orchestrator.protocol import limits
from orchestrator.protocol.fields import is_id

_COLUMNS = ("node_processes", "instance_processes", "latency_ms")


class Measurement(NamedTuple):
    node_processes: float
    instance_processes: float
    latency_ms: float
    node: str | None = None
    line: int = 0


def load_measurements(source: str, warn: Warn, encoding: str | None = None) -> list[Measurement]:
    with TextFile(source, warn, encoding) as file:
        if file.is_zip:
            from orchestrator.formats.workbook import read_sheets

            sheets = read_sheets(file)
        else:
            sheets = [Sheet.of_text(file.read_all(limits.FILE_BYTES))]
    tables = (Table.find(file.name, iter(lines), _columns, title) for lines, title in sheets)
    if (table := next(filter(None, tables), None)) is None:
        kind = file.binary_kind or text_kind("".join(line for s in sheets for line in s.lines))
        wanted = f"a table with the columns {', '.join(_COLUMNS)}"
        raise SfcdError(f"{file.name}: should be {wanted}, but seems to be {kind}")
    if ignored := [each for each in table.columns if each not in (*_COLUMNS, "node", "")]:
        warn(f"{file.name}: ignored the columns {', '.join(map(quote, ignored))}")
    summaries: list[int] = []
    measurements = list(_measurements(table, summaries))
    if len(measurements) > 3 and _is_sum_of(measurements[:-1], measurements[-1]):
        summaries.append(measurements.pop().line)
    if summaries:
        shown = ", ".join(map(str, sorted(summaries)[:10]))
        warn(f"{file.name}: left out totals and averages in line {shown}")
    for doubt in table.doubts():
        warn(f"{file.name}: {doubt}")
    if not measurements:
        raise SfcdError(f"{file.name}: it has no measurements")
    return measurements


def _columns(headings: list[str]) -> list[str] | None:
    columns = [found.field if (found := measure_of(each)) else key_of(each) for each in headings]
    return columns if {*_COLUMNS} <= {*columns} else None


def _is_sum_of(rows: Sequence[Measurement], last: Measurement) -> bool:
    """Whether `last` is a row of totals that lacks a label."""
    return all(
        math.isclose(sum(getattr(row, key) for row in rows), getattr(last, key), rel_tol=1e-3)
        for key in _COLUMNS
    )


def _measurements(table: Table, summaries: list[int]) -> Iterator[Measurement]:
    """Yield the rows, and add to `summaries` the line of each that is labelled as a total."""
    measure = measure_of(table.headings[table.columns.index("latency_ms")])

    def number(column: str, least: float, most: float) -> float:
        cell = row.get(column, "")
        if column == "latency_ms":
            found = in_own_unit(column, table.with_point(cell), measure.unit if measure else "ms")
        else:
            found = table.number(cell)
        if not isinstance(found, float) or not least <= found <= most:
            wanted = f"a number from {least} to {most:g}"
            raise table.error(f"{column}: should be {wanted}, not {quote(cell)}")
        return found

    rows = [(table.line, row) for row in table]
    # A column that says `mean` in most rows describes the measurements, and marks no summary.
    labels = Counter(key for _, row in rows for key, cell in row.items() if is_summary(cell))
    marking = [key for key, count in labels.items() if count <= len(rows) / 2]
    for table.line, row in rows:
        if any(is_summary(row.get(key, "")) for key in marking):
            summaries.append(table.line)
            continue
        on_node, own = (number(column, 1, limits.CORES) for column in _COLUMNS[:2])
        if own > on_node:
            raise table.error(
                f"the instance has {own:g} processes and its node only {on_node:g};"
                " node_processes counts the instance's own too"
            )
        if "node" in row and not is_id(row["node"]):
            raise table.error(f"node: {quote(row['node'])} cannot be a node's id")
        latency = number("latency_ms", 0, limits.LATENCY_MS)
        yield Measurement(on_node, own, latency, row.get("node"), table.line)
