"""A latency matrix: a row for each source and a column for each target, with names or without.

No heading marks a matrix, so it is recognised by its shape. Either its rows start with the names
in its header, or it is a square of numbers with the smallest ones on the diagonal.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice, pairwise
from typing import NamedTuple

from orchestrator.errors import nearest, quote, unknown
from orchestrator.formats.networks.raw import RawNetwork
from orchestrator.formats.networks.vocabulary import LATENCY, OF_LINKS, looks_measured, meaning_of
from orchestrator.formats.table import HEADER_WITHIN, SEPARATORS, Sheet, Table, is_summary
from orchestrator.formats.units import words_of
from orchestrator.protocol import limits

_NO_LINK = re.compile(r"|[-\u2013\u2014]+|[x∞]|-1([.,]0*)?|#?n/?a|nan|inf(inity)?|null|none", re.I)
_ZERO = re.compile(r"0+([.,]0*)?(e\+0+)?", re.I)
_NUMBER = re.compile(r"(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d\d?)?", re.I | re.ASCII)

_Cells = Sequence[str]


class _Row(NamedTuple):
    source: str
    place: str
    cells: dict[int, str]  # those that are not empty, by the index of their column


def read(raw: RawNetwork, sheet: Sheet, only_line: int | None = None) -> int | None:
    """Read the sheet if it is a matrix, and return the number of its first line.

    With `only_line`, the matrix must have its header there. Otherwise titles are skipped.
    """
    for at in [only_line - 1] if only_line else range(min(len(sheet.lines), HEADER_WITHIN)):
        for separator in f"{SEPARATORS} " if sheet.lines[at].strip(f'{SEPARATORS} "\n') else ():
            with suppress(csv.Error):
                if _read_from(raw, sheet, at, separator):
                    return at + 1
        words = re.findall(r"[^,;|\s]+", sheet.lines[at])
        if words[1:] and all(map(_is_value, words)):  # A row of numbers is no title.
            break
    return None


def _cells(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    """Yield the rows that are not empty, without their empty cells at the end."""
    for row in csv.reader(lines, delimiter=separator, skipinitialspace=True):
        cells = [cell.strip() for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield cells


def _read_from(raw: RawNetwork, sheet: Sheet, at: int, separator: str) -> bool:
    rows = _cells(islice(sheet.lines, at, None), separator)
    header = next(rows, [""])
    body = list(islice(rows, len(header) + 1))
    corner, first = "", at + 1
    is_numeric = all(map(_is_value, header))
    # Spaces leave no cell for an empty corner, so the header is then just the rows' names.
    lacks_corner = separator == " " and [row[0] for row in body] == header
    if lacks_corner and not is_numeric and _has_names(header, body):
        names = header
    elif (
        _has_names(header[1:], body)
        and not _NUMBER.fullmatch(header[0])
        and (not is_numeric or _is_numbering(header[1:]))
    ):
        corner, *names = header
    elif is_numeric and _is_bare(square := [header, *body, *rows], separator):
        names, first = [str(index) for index in range(len(square))], at
        if len(square) > 3 and header == [row[0] for row in square] == names:
            raw.note(
                "took the first row and column as delays, though they could be the nodes' names;"
                " if they are, leave the corner empty"
            )
    elif _has_names(header, body) and any(len(row) > len(header) for row in body):
        names = header
    else:
        return False
    key = _key_in([corner, *reversed(sheet.lines[:at]), sheet.title or ""])
    if key is None and looks_measured(corner):
        raw.note_all("ignored the heading", [quote(corner)])
    columns = ["source"] * (first > at) + [str(index) for index in range(len(names))]
    table = Table(raw.file, columns, iter(sheet.lines[first:]), separator, first, sheet.title)
    header_place, found = table.place, list(_rows(raw, table, names))
    if separator == " ":
        _check_alignment(raw, found, len(names))
    _fill(raw, names, header_place, found, key or "latency")
    for doubt in table.doubts():
        raw.note(doubt)
    return True


def _rows(raw: RawNetwork, table: Table, names: _Cells) -> Iterator[_Row]:
    """Yield the rows, with each source spelt as the header spells it."""
    uses, exact = Counter(map(_folded, names)), set(names)
    spelling = {_folded(name): name for name in names if uses[_folded(name)] == 1}
    for index, row in enumerate(table):
        source = row.pop("source", "") if "source" in table.columns else str(index)
        if is_summary(source):
            raw.note("left out summaries", [source])
        elif not row and source not in exact and _folded(source) not in spelling:
            raw.note("left out lines that have no cells, as footnotes", [table.place])
        elif not source:
            raise table.error("this row of the matrix has no name")
        else:
            source = source if source in exact else spelling.get(_folded(source), source)
            yield _Row(source, table.place, {int(k): table.with_point(x) for k, x in row.items()})


def _check_alignment(raw: RawNetwork, rows: Sequence[_Row], width: int) -> None:
    """Between spaces an empty cell leaves no trace, so only a lower triangle may be short."""
    lengths = [len(row.cells) for row in rows]
    if not rows or lengths == list(range(lengths[0], lengths[0] + len(rows))):
        return
    if short := next((row for row in rows if len(row.cells) < width), None):
        raise raw.error(
            short.place,
            f"the row has {len(short.cells)} of {width} cells, and spaces do not show which are"
            " empty; write - in those",
        )


def _fill(raw: RawNetwork, names: _Cells, place: str, rows: Sequence[_Row], key: str) -> None:
    summaries = {index: name for index, name in enumerate(names) if is_summary(name)}
    raw.note("left out summaries", summaries.values())
    columns = [name for name in names if not is_summary(name)]
    extra = _rows_without_column(raw, columns, rows)
    for name in (*columns, *extra):
        raw.add_node(name, {}, place)
    cells = []
    for row in rows:
        for index, cell in row.cells.items():
            if index in summaries or names[index] == row.source or _NO_LINK.fullmatch(cell):
                continue
            if _ZERO.fullmatch(cell):
                raw.note("took 0 as no link", [f"{row.source} to {names[index]}"])
            else:
                cells.append((row, names[index], cell))
    if len(cells) > limits.LINKS:
        raise raw.error(None, _too_dense(len(cells)))
    for row, target, cell in cells:
        raw.add_link(row.source, target, {key: cell}, row.place, directed=None)
    # In a triangle each cell is for both ways; in a full matrix a gap is no link.
    raw.rows_are_one_way = not any(
        _is_triangle(raw, order) for order in ([*columns, *extra], [*extra, *columns])
    )
    if raw.rows_are_one_way:
        raw.note("these nodes have a row and no column, so links only lead from them", extra)


def _rows_without_column(raw: RawNetwork, columns: _Cells, rows: Sequence[_Row]) -> list[str]:
    """Return the sources that no column names. One that looks like a misspelling is an error."""
    known = set(columns)
    extra = {row.source: row.place for row in rows if row.source not in known}
    without_row = known - {row.source for row in rows}
    for name, place in extra.items():
        near = nearest(name, without_row)
        # `Site 1` and `Site 2`, or `Site A` and `Site B`, are alike without being misspelt.
        if near and re.findall(r"\d+", near) == re.findall(r"\d+", name) and near[:-1] != name[:-1]:
            raise raw.error(place, unknown("node", name, without_row))
    return list(extra)


def _is_triangle(raw: RawNetwork, order: _Cells) -> bool:
    position = {name: index for index, name in enumerate(order)}
    return len({position[link.source] < position[link.target] for link in raw.links}) < 2


def _too_dense(cells: int) -> str:
    triangle = ", or keep one triangle if both ways are alike" * (cells <= 2 * limits.LINKS)
    return (
        f"the matrix has {cells:,} filled cells, each of which is a link, and the limit is"
        f" {limits.LINKS:,} links. Empty the cells of sites that have no direct link{triangle}"
    )


def _folded(name: str) -> str:
    return " ".join(name.replace("_", " ").casefold().split())


def _is_value(cell: str) -> bool:
    return bool(_NO_LINK.fullmatch(cell) or _NUMBER.fullmatch(cell))


def _has_names(names: _Cells, rows: Sequence[_Cells]) -> bool:
    """Whether most rows start with different names of the header, and go on with values."""
    folded = set(map(_folded, names))
    found = {row[0] for row in rows if _folded(row[0]) in folded}
    if not (all(names) and len(found) > max(min(len(names), len(rows)) / 2, 1)):
        return False
    cells = [cell for row in rows[:10] for cell in row[1:]]
    return sum(_is_value(cell) or cell[:1].isdigit() for cell in cells) > len(cells) / 2


def _is_numbering(cells: _Cells) -> bool:
    """Whether a row of numbers counts upwards, and so names nodes rather than giving delays."""
    if not all(cell.isdecimal() and len(cell) < 20 for cell in cells):
        return False
    return all(int(a) < int(b) for a, b in pairwise(cells))


def _is_bare(rows: Sequence[_Cells], separator: str) -> bool:
    """Whether the rows are a square of values in which each diagonal cell is its row's least."""
    size, width = len(rows), max(map(len, rows))
    if size < 2 or width not in (size, size - 1) or not all(map(_is_value, rows[1])):
        return False
    diagonal = [row[index] if index < len(row) else "" for index, row in enumerate(rows)]
    if width < size and (separator == " " or any(diagonal)):
        return False  # Only an empty diagonal can leave the last column empty.
    if all(_ZERO.fullmatch(cell) or _NO_LINK.fullmatch(cell) for cell in diagonal):
        return True
    if size < 4 and all(cell.isdecimal() for row in rows for cell in row[:2]):
        return False  # It could as well be a list of links between numbered nodes.
    return all(
        _amount(own) < min(filter(None, map(_amount, (*row[:index], *row[index + 1 :]))), default=0)
        for index, (row, own) in enumerate(zip(rows, diagonal, strict=True))
        if _amount(own)
    )


def _amount(cell: str) -> float:
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else 0


def _key_in(texts: Sequence[str]) -> str | None:
    """Return what the corner or a title says the cells are, as in `RTT between sites (µs)`."""
    words = [word for text in texts for word in words_of(text[:200]) if word.lower() != "in"]
    for quantity in OF_LINKS:
        if name := next((word for word in words if word.lower() in quantity.names), None):
            break
    else:
        quantity, name = next(
            ((q, "") for q in OF_LINKS if any(meaning_of(word, q) for word in words)), (LATENCY, "")
        )
    unit = next((w for w in words if (len(w) > 1 or w.islower()) and quantity.scale.unit(w)), "")
    return f"{name} {unit}".strip() or None
