"""A latency matrix: a row for each source and a column for each target, with names or without."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

from orchestrator.errors import quote, unknown
from orchestrator.formats.networks.raw import RawNetwork
from orchestrator.formats.networks.vocabulary import LATENCY, OF_LINKS, looks_measured, meaning_of
from orchestrator.formats.table import HEADER_WITHIN, SEPARATORS, Sheet, Table
from orchestrator.formats.units import words_of

_NO_LINK = re.compile(r"|[-\u2013\u2014x∞]|-1([.,]0*)?|#?n/?a|nan|inf(inity)?|null|none", re.I)
_ZERO = re.compile(r"0+([.,]0*)?(e\+0+)?")
_NUMBER = re.compile(r"[\d.,]+(e[-+]\d+)?")


def read(raw: RawNetwork, sheet: Sheet) -> int | None:
    """The line of the header, if it is a matrix."""
    for at in range(min(len(sheet.lines), HEADER_WITHIN)):
        for separator in f"{SEPARATORS} " if sheet.lines[at].strip(f'{SEPARATORS} "\n') else ():
            with suppress(csv.Error):
                if separator in sheet.lines[at] and _read_from(raw, sheet, at, separator):
                    return at + 1
    return None


def _read_from(raw: RawNetwork, sheet: Sheet, at: int, separator: str) -> bool:
    def rows() -> Iterator[list[str]]:
        reader = csv.reader(
            islice(sheet.lines, at, None), delimiter=separator, skipinitialspace=True
        )
        return (cells for row in reader if any(cells := [cell.strip() for cell in row]))

    header = next(rows(), [""])
    while header[1:] and not header[-1]:
        header.pop()
    body, first = list(islice(rows(), 1, len(header) + 2)), at + 1
    if len(header) > 2 and at == 0 and _is_bare([header, *body]):
        corner, names, first = "", [str(index) for index in range(len(header))], at
    elif _has_names(header[1:], body) and not _NUMBER.fullmatch(header[0]):
        corner, *names = header
    elif _has_names(header, body) and any(len(row) > len(header) for row in body):
        corner, names = "", header
    else:
        return False
    key = _key_in([corner, *reversed(sheet.lines[:at]), sheet.title or ""])
    raw.name_all("ignored the heading", [quote(corner)] * (key is None and looks_measured(corner)))
    columns = ["source"] * (first > at) + [str(index) for index in range(len(names))]
    table = Table(raw.file, columns, iter(sheet.lines[first:]), separator, first, sheet.title)
    _fill(raw, table, names, key or "latency")
    return True


def _fill(raw: RawNetwork, table: Table, names: Sequence[str], key: str) -> None:
    place = {name: index for index, name in enumerate(names)}
    for name in names:
        raw.add_node(name, {}, table.place)
    for index, row in enumerate(table):
        source = row.pop("source", "") if "source" in table.columns else str(index)
        if source not in place:
            raise table.error(unknown("node", source, names))
        for column, cell in row.items():
            if (target := names[int(column)]) == source or _NO_LINK.fullmatch(cell):
                continue
            if _ZERO.fullmatch(cell):
                raw.note("took 0 as no link", [f"{source} to {target}"])
            else:
                given = {key: table.with_point(cell)}
                raw.add_link(source, target, given, table.place, directed=None)
    # In a triangle each cell is for both ways; in a full matrix a gap is no link.
    sides = {place[link.source] < place[link.target] for link in raw.links}
    raw.rows_are_one_way = len(sides) > 1
    for doubt in table.doubts():
        raw.note(doubt)


def _has_names(names: Sequence[str], rows: Sequence[Sequence[str]]) -> bool:
    """Most rows start with a name of the header, each with another."""
    found = {row[0] for row in rows} & {*names}
    return len(names) > 1 and all(names) and len(found) > max(len(names), len(rows)) / 2


def _is_bare(rows: Sequence[Sequence[str]]) -> bool:
    return all(
        len(list(filter(None, row))) == len(rows) and _ZERO.fullmatch(row[index])
        for index, row in enumerate(rows)
    ) and all(_NUMBER.fullmatch(cell) for cell in rows[0])


def _key_in(texts: Sequence[str]) -> str | None:
    """What the corner or a title says that the cells are, as in `RTT between sites (µs)`."""
    words = [word for text in texts for word in words_of(text[:200])]
    for quantity in OF_LINKS:
        if name := next((word for word in words if word.lower() in quantity.names), None):
            break
    else:
        quantity, name = next(
            ((q, "") for q in OF_LINKS if any(meaning_of(word, q) for word in words)), (LATENCY, "")
        )
    unit = next((w for w in words if (len(w) > 1 or w.islower()) and quantity.scale.unit(w)), "")
    return f"{name} {unit}".strip() or None
