"""Measured latencies: a table with one row for each pass through a function."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from orchestrator.errors import SfcdError, quote
from orchestrator.formats.table import Table
from orchestrator.formats.text import TextFile, Warn
from orchestrator.protocol import limits
from orchestrator.protocol.fields import is_id

_COLUMNS = ("node_processes", "instance_processes", "latency_ms")


class Pass(NamedTuple):
    node_processes: float
    instance_processes: float
    latency_ms: float
    node: str | None = None
    line: int = 0


def load_passes(source: str, warn: Warn) -> list[Pass]:
    with TextFile(source, warn) as file:
        lines = iter(partial(file.read_line, limits.PAYLOAD_BYTES), "")
        table = Table.find(file.name, lines, str, lambda columns: _COLUMNS[0] in columns)
        if table is None or not {*_COLUMNS} <= {*table.columns}:
            raise SfcdError(
                f"{file.name}: should be a table with the columns {', '.join(_COLUMNS)}"
            )
        if ignored := [each for each in table.columns if each not in (*_COLUMNS, "node", "")]:
            warn(f"{file.name}: ignored the columns {', '.join(map(quote, ignored))}")
        passes = list(_passes(table))
    for doubt in table.doubts():
        warn(f"{file.name}: {doubt}")
    if not passes:
        raise SfcdError(f"{file.name}: it has no measurements")
    return passes


def _passes(table: Table) -> Iterator[Pass]:
    def number(column: str, least: float, most: float) -> float:
        cell = row.get(column, "")
        if (found := table.number(cell)) is None or not least <= found <= most:
            wanted = f"a number from {least} to {most:g}"
            raise table.fault(f"{column}: should be {wanted}, not {quote(cell)}")
        return found

    for row in table:
        on_node, own = (number(column, 1, limits.CORES) for column in _COLUMNS[:2])
        if own > on_node:
            raise table.fault(
                f"the instance has {own:g} processes and its node only {on_node:g};"
                " node_processes counts the instance's own too"
            )
        if "node" in row and not is_id(row["node"]):
            raise table.fault(f"node: {quote(row['node'])} cannot be a node's id")
        latency = number("latency_ms", 0, limits.LATENCY_MS)
        yield Pass(on_node, own, latency, row.get("node"), table.line)
