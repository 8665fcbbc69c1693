"""A table of nodes, which gives the attributes of the nodes in a table of links."""

from collections.abc import Collection, Sequence

from orchestrator.formats.networks.attributes import (
    FACTOR,
    HARDWARE,
    LATITUDE,
    LONGITUDE,
    SHARE,
    WATTS,
    plain,
)
from orchestrator.formats.networks.raw import RawNetwork
from orchestrator.formats.networks.vocabulary import CORES, meaning_of
from orchestrator.formats.table import Sheet, Table, is_summary, numbered

_NAMES = ("label", "name", "nodename", "sitename", "hostname")
_PLACES = ("site", "siteid", "city", "pop", "location", "code")
_IDS = ("id", "nodeid", "node", *_NAMES, *_PLACES, "router", "switch", "device", "host", "dpid")
_NUMBERS = {plain(key) for key in (*HARDWARE, *WATTS, FACTOR, *SHARE, *LATITUDE, *LONGITUDE)}
_WORDS = {"labels": "labels", "nodemodel": "node_model"}


def is_one(sheet: Sheet) -> bool:
    table = Table.find("", iter(sheet.lines), _columns)
    return table is not None and any(map(_is_number, table.columns))


def read(raw: RawNetwork, sheet: Sheet, ends: Collection[str], *, is_sure: bool) -> bool:
    """Read the sheet if it is a table of nodes, and return whether it is.

    The ids are in the column that holds most of `ends`, the nodes that the links name. `is_sure`
    means that the user has called it a table of nodes; otherwise it must hold some of `ends`.
    """
    table = Table.find(raw.file, iter(sheet.lines), _columns, sheet.title)
    if table is None:
        return False
    if not (
        is_sure or any(map(_is_number, table.columns)) or "node" in (sheet.title or "").lower()
    ):
        return False
    rows = [(table.line, row) for row in table]
    by_key = {plain(column): column for column in table.columns}
    candidates = [by_key[key] for key in _IDS if key in by_key]
    id_column = max(candidates, key=lambda c: len({row.get(c) for _, row in rows} & {*ends}))
    if not is_sure and not any(row.get(id_column) in ends for _, row in rows):
        return False
    words = {by_key[key]: name for key, name in _WORDS.items() if key in by_key}
    if all(row.get(id_column, "").isdecimal() for _, row in rows):  # Then a name makes a better id.
        words |= {by_key[key]: "label" for key in [key for key in _NAMES if key in by_key][:1]}
    numbers = set(filter(_is_number, table.columns))
    raw.note_all(
        "ignored the columns",
        [c for c in table.columns if c not in {id_column, *words, *numbers, ""}],
    )
    for table.line, row in rows:
        if row.get(id_column) not in ends and any(map(is_summary, row.values())):
            raw.note("left out summaries", [table.place])
            continue
        given = {c: table.with_point(cell) for c, cell in row.items() if c in numbers}
        given |= {words[c]: cell for c, cell in row.items() if c in words}
        raw.add_node(row.get(id_column), given, table.place)
    for doubt in table.doubts():
        raw.note(doubt)
    return True


def _is_number(column: str) -> bool:
    return plain(column) in _NUMBERS or bool(meaning_of(column, CORES))


def _columns(headings: Sequence[str]) -> list[str] | None:
    return None if {*_IDS}.isdisjoint(map(plain, headings)) else numbered(headings)
