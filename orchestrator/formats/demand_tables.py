"""Traffic in a table: a row for each pair of nodes, or a grid of numbers, with names or without.

A grid has a row for each source and a column for each target, or else a whole matrix on each line.
"""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import cycle, product
from math import nan
from typing import NamedTuple

from orchestrator.errors import SfcdError, quote, unknown
from orchestrator.formats.table import END_POINTS, Sheet, Table, is_remark, is_summary, key_of
from orchestrator.formats.text import Warn
from orchestrator.formats.trace_times import epoch_unit
from orchestrator.formats.units import DELAY, RATE, TIME
from orchestrator.model import spelling_in

Pair = tuple[str, str]
_Rows = list[tuple[int, list[str]]]  # the number of each line, and its cells

_LARGEST = 1e100  # Sums of demands must stay finite.
_SNDLIB_TIMES = {13: "%Y%m%d-%H%M", 8: "%Y%m%d", 6: "%Y%m"}
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*(e[-+]?\d+)?( ?[kmgt]?b[a-z/]+)?", re.I)
_NO_VALUE = re.compile(r"[-\u2013\u2014]*|#?n/?a|nan|null", re.I)
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")  # A spreadsheet's #N/A is no comment.
_ONLY_NUMBERS = re.compile(r"[-+\d.eE\s]+")
_PAIR_MARK = re.compile(r"\s*(?:->|→|[-_>:/|]|\bto\b)\s*")
_COLUMNS = {
    **END_POINTS,
    "origin": "source",
    **dict.fromkeys(("timestamp", "datetime", "date_time", "ts"), "time"),
    **dict.fromkeys(("step", "slot", "interval", "period"), "step"),
}
_AMOUNTS = {"demand", "traffic", "value", "volume", "rate", "bandwidth", "bw", "amount", "load"}


class Sample(NamedTuple):
    """One matrix as a file gives it. A demand is NaN where its measurement is missing."""

    place: str
    time: float | None
    demands: dict[Pair, float]


@dataclass
class Nodes:
    """The nodes that a file may name, and the order of those that it does not name."""

    known: dict[str, None] | None  # in the topology's order; None if there is no topology
    order: Sequence[str] | None  # from --node-order
    warn: Warn

    def has(self, name: str) -> bool:
        return self.known is not None and spelling_in(self.known, name) in self.known

    def named(self, name: str, place: str) -> str:
        if not name or (self.known is not None and not self.has(name)):
            raise SfcdError(f"{place}: {unknown('node', name, self.known or ())}")
        return spelling_in(self.known or (), name)

    def in_order(self, file: str) -> Sequence[str]:
        if self.order is None:
            if self.known is None:
                raise SfcdError(
                    f"{file}: it does not name the nodes; give --topology or --node-order"
                )
            self.order = list(self.known)
            first = ", ".join(self.order[:3])
            self.warn(
                f"{file}: took the nodes in the topology's order ({first}…); see --node-order"
            )
        return self.order


def amount_of(text: str | None, place: str) -> float:
    """Parse a demand. One that has a unit of its own is converted to Mbit/s."""
    amount = RATE.amount(text or "")
    if amount is None or not 0 <= amount.number < _LARGEST:
        raise SfcdError(f"{place}: a demand should be a number from 0, not {quote(text)}")
    return RATE.convert(amount.number, amount.unit or "mbps", "mbps")


def time_of(text: str) -> float | None:
    """Parse a time of day, or a date in which day and month are clear. Otherwise return None."""
    with suppress(KeyError, ValueError):
        return datetime.strptime(text, _SNDLIB_TIMES[len(text)]).replace(tzinfo=UTC).timestamp()
    text = re.sub(r"^(\d\d?)\.(\d\d?)\.(\d{4})", r"\3/\2/\1", text)
    text = re.sub(r"(?<![\d:])(?=\d[:/])|(?<=/)(?=\d\b)", "0", text).replace("/", "-")
    for whole in text.removesuffix(" UTC"), f"1970-01-01T{text}" * (":" in text):
        with suppress(ValueError):
            moment = datetime.fromisoformat(whole)
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return None


def samples_in(name: str, sheet: Sheet, nodes: Nodes) -> list[Sample]:
    if table := Table.find(name, iter(sheet.lines), _columns_of, sheet.title):
        samples = _by_pair(table, nodes)
    else:
        separator, rows = _split(name, sheet.lines)
        table = Table(name, [], iter(()), separator, 0, sheet.title)  # for its numbers and errors
        samples = list(_grid(table, rows, nodes))
    for doubt in table.doubts():
        nodes.warn(f"{name}: {doubt}")
    return samples


def _place(table: Table) -> str:
    return f"{table.name}, {table.place}"


def _demand(table: Table, cell: str) -> float:
    return nan if _NO_VALUE.fullmatch(cell) else amount_of(table.with_point(cell), _place(table))


def _time(table: Table, cell: str) -> float:
    if (time := table.number(cell)) is not None:
        return TIME.convert(time, epoch_unit(time) or "s", "s")
    if (time := time_of(cell)) is None:
        raise table.error(f"a time should be seconds, or as in 2026-03-02 08:00, not {quote(cell)}")
    return time


def _columns_of(headings: list[str]) -> list[str] | None:
    columns = [_COLUMNS.get(key, key) for key in map(key_of, headings)]
    if not {"source", "target"} <= {*columns}:
        return None
    return [columns[0] or "#", *columns[1:]]  # pandas gives its row numbers no heading.


def _by_pair(table: Table, nodes: Nodes) -> list[Sample]:
    used = "source", "target", "date", "time", "step", "#", ""
    others = {c: RATE.split(h) for c, h in zip(table.columns, table.headings, strict=True)}
    others = {column: parts for column, parts in others.items() if column not in used}
    likely = [c for c, (words, unit) in others.items() if unit or _AMOUNTS.intersection(words)]
    likely = likely or [column for column in others if not DELAY.split(column)[1]]
    if len(likely) != 1:
        raise table.error("it should have one column of traffic, such as `demand` or `mbps`")
    column, samples = likely[0], dict[object, Sample]()
    if ignored := [quote(other) for other in others if other != column]:
        nodes.warn(f"{table.name}: ignored the columns {', '.join(ignored)}")
    for row in table:
        ends, place = (row.get("source", ""), row.get("target", "")), _place(table)
        if not all(ends) and any(map(is_summary, row.values())):
            continue
        time = None
        if dated := [row.get(key, "") for key in ("date", "time") if key in table.columns]:
            time = _time(table, " ".join(dated))
        demands = samples.setdefault((time, row.get("step")), Sample(place, time, {})).demands
        if (pair := (nodes.named(ends[0], place), nodes.named(ends[1], place))) in demands:
            raise table.error(f"{' to '.join(pair)} is given twice; a series needs a column `time`")
        cell = row.get(column, "")
        unit = "mbps" if cell[-1:].isalpha() else others[column][1] or "mbps"
        demands[pair] = RATE.convert(_demand(table, cell), unit, "mbps")
    return list(samples.values())


def _split(name: str, lines: list[str]) -> tuple[str, _Rows]:
    """Find the separator, and cut the lines into cells. Comments and empty margins are dropped."""
    texts = {n: text for n, x in enumerate(lines, 1) if (text := _COMMENT.sub("", x).rstrip())}
    common = (x for x in ";\t|," if sum(x in text for text in texts.values()) > len(texts) / 2)
    separator, rows = next(common, " "), []
    for number, text in texts.items():
        if separator.isspace() and _ONLY_NUMBERS.fullmatch(text := text.strip(" ")):
            cells = text.split()
        else:
            try:
                cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
            except csv.Error as error:
                raise SfcdError(f"{name}, line {number}: {error}") from None
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        rows += [(number, cells)] if cells else []
    while rows and not any(cells[0] for _, cells in rows if cells[1:]) and rows[-1][1][1:]:
        rows = [(number, cells[1:] or cells) for number, cells in rows]
    return separator, rows


def _holds_demands(cells: list[str], nodes: Nodes) -> bool:
    """Tell a row of the grid, even one with a mistyped cell, from a title or a header."""
    words = [x for x in cells if not (_NUMBER.fullmatch(x) or _NO_VALUE.fullmatch(x))]
    filled = sum(map(bool, cells))
    if nodes.has(cells[0]) and len(words) < filled:
        return True
    return 2 * len(words) < filled or (len(cells) > 2 and words == cells[:1])


def _counts_up(cells: list[str]) -> bool:
    with suppress(ValueError):
        return list(map(float, cells)) in ([*range(len(cells))], [*range(1, len(cells) + 1)])
    return False


def _header_and_body(table: Table, rows: _Rows, nodes: Nodes) -> tuple[list[str], _Rows]:
    """Drop a title and footnotes. The header is empty if the grid has none."""
    start = next(
        (at for at, (_, cells) in enumerate(rows) if _holds_demands(cells, nodes)), len(rows)
    )
    body = [row for row in rows[start:] if row[1][1:] or _holds_demands(row[1], nodes)]
    if not body:
        return [], []
    first, size = body[0][1], len(nodes.order or nodes.known or ()) or len(body[0][1]) - 1
    has_corner = not (_NUMBER.fullmatch(first[0]) or nodes.has(first[0]))
    names = first[has_corner:]
    is_whole = len(names) == size * size or (len(names) == size and (len(body) - 1) % size == 0)
    if body[1:] and is_whole and (_counts_up(names) or _are_nodes(names, nodes)):
        nodes.warn(f"{table.name}: took line {body[0][0]} as a header")
        return first, body[1:]
    above = rows[start - 1][1] if start else []
    return above if len(above) >= max(len(first) - 1, 2) else [], body


def _are_nodes(names: list[str], nodes: Nodes) -> bool:
    return len(set(names)) == len(names) and all(map(nodes.has, names))


def _pair_in(heading: str, nodes: Nodes) -> Pair | None:
    """Split a heading such as `Oslo-Bergen`. The names may hold such marks themselves."""
    ways = [(heading[: x.start()], heading[x.end() :]) for x in _PAIR_MARK.finditer(heading)]
    fitting = [pair for pair in ways if all(map(nodes.has, pair))]
    return fitting[0] if len(fitting) == 1 else None


def _grid(table: Table, rows: _Rows, nodes: Nodes) -> Iterator[Sample]:
    header, body = _header_and_body(table, rows, nodes)
    if not (body := [row for row in body if row[1] != header and not is_summary(row[1][0])]):
        return
    size = len(nodes.order or nodes.known or ())
    has_labels = not any(_NUMBER.fullmatch(x[0]) or _NO_VALUE.fullmatch(x[0]) for _, x in body)
    if header and len(header) < len(body[0][1]):
        header = ["", *header]
    if header and not (nodes.has(header[0]) or _pair_in(header[0], nodes)):
        has_labels |= not header[0] or len(header) - 1 in (size, size * size)
        has_labels |= _COLUMNS.get(key := key_of(header[0]), key) == "time"
    names = header[has_labels:]
    while names and (is_summary(names[-1]) or is_remark(names[-1])):
        names.pop()
        body = [(line, cells[: has_labels + len(names)]) for line, cells in body]
    labels = [cells[0] for _, cells in body] if has_labels else []
    if not names and labels and nodes.has(labels[0]):
        names = list(dict.fromkeys(labels))

    pairs = [_pair_in(name, nodes) for name in names]
    is_named = not _counts_up(names) and (any(map(nodes.has, names)) or {*names} & {*labels})
    if is_named or (names and (not size or _are_nodes(names, nodes))):
        targets = [nodes.named(name, f"{table.name}, in the header") for name in names]
        yield from _by_rows(table, body, targets, labels or targets, has_labels, nodes)
    elif any(pairs):
        ends = [pair or (name, name) for pair, name in zip(pairs, names, strict=True)]
        named = [(nodes.named(a, table.name), nodes.named(b, table.name)) for a, b in ends]
        yield from _by_lines(table, body, named, header[:1] if has_labels else [])
    else:
        order = nodes.in_order(table.name)
        in_rows = len(names or body[0][1][has_labels:]) == len(order)
        _check_widths(table, body, len(order), in_rows, has_labels)
        if in_rows:
            yield from _by_rows(table, body, order, order, has_labels, nodes)
        else:
            heading = (header or [""])[:1] if has_labels else []
            yield from _by_lines(table, body, list(product(order, order)), heading)


def _check_widths(table: Table, body: _Rows, size: int, in_rows: bool, has_labels: bool) -> None:
    """Without names, a line that is too short or too long would shift demands to other nodes."""
    width = size if in_rows else size * size
    for table.line, cells in body:
        if (count := len(cells) - has_labels) != width:
            what = f"a {'row' if in_rows else 'matrix'} of {size:,} nodes has {width:,}"
            raise table.error(f"it has {count:,} numbers, but {what}")
        if not body[1:] and "nan" in cells:  # No other line could fill this gap.
            amount_of("nan", _place(table))
    if in_rows and (rest := len(body) % size):
        raise SfcdError(f"{table.name}: the last matrix has {rest} of its {size} rows")


def _demands(table: Table, pairs: Sequence[Pair], cells: list[str]) -> dict[Pair, float]:
    if len(cells) > len(pairs):
        raise table.error(f"{quote(cells[-1])} is in a column that has no heading")
    if len(set(pairs)) < len(pairs):
        raise table.error("two columns have the same heading")
    cells = cells + [""] * (len(pairs) - len(cells))
    demands = {pair: _demand(table, cell) for pair, cell in zip(pairs, cells, strict=True)}
    # The diagonal is traffic that never leaves its node.
    return {pair: demand for pair, demand in demands.items() if pair[0] != pair[1]}


def _by_rows(
    table: Table,
    body: _Rows,
    targets: Sequence[str],
    sources: Sequence[str],
    has_labels: bool,
    nodes: Nodes,
) -> list[Sample]:
    """Read a row for each source. A source that comes again starts the next matrix."""
    samples, seen = list[Sample](), set[str]()
    for (table.line, cells), name in zip(body, cycle(sources)):
        source = nodes.named(name, _place(table))
        if source in seen or not samples:
            samples.append(Sample(_place(table), None, {}))
            seen.clear()
        seen.add(source)
        samples[-1].demands.update(
            _demands(table, [(source, target) for target in targets], cells[has_labels:])
        )
    return samples


def _by_lines(table: Table, body: _Rows, pairs: list[Pair], label: list[str]) -> Iterator[Sample]:
    """Read a matrix from each line. `label` has the heading of a first column of times, if any."""
    is_timed = any(_COLUMNS.get(key, key) in ("time", "date") for key in map(key_of, label))
    for table.line, cells in body:
        is_dated = label and (is_timed or not _NUMBER.fullmatch(cells[0]))
        time = _time(table, cells[0]) if is_dated else None
        yield Sample(_place(table), time, _demands(table, pairs, cells[len(label) :]))
