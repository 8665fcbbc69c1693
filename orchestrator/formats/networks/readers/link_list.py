"""A table of links, a row for each or for each direction. The nodes are those that it names."""

import re
from collections.abc import Sequence

from orchestrator.formats.networks.attributes import SHARE, plain
from orchestrator.formats.networks.raw import RawNetwork
from orchestrator.formats.networks.vocabulary import OF_LINKS, meaning_of
from orchestrator.formats.table import END_POINTS, Sheet, Table, key_of, numbered

_ENDS = ("source", "target")
_THING = "(?:node|site|end|endpoint|side|router|switch|device|host|city|pop|id|name)"
_OTHER_ENDS = [
    re.compile(f"{_THING}*(?:{words}){_THING}*")
    for words in (
        "a|1|u|src|source|from|origin|local",
        "z|b|2|v|dst|dest|destination|target|to|remote",
    )
]
_AGAIN = " (2)"


def read(raw: RawNetwork, sheet: Sheet) -> int | None:
    """The line of the header, if it is such a table."""
    if (table := Table.find(raw.file, iter(sheet.lines), _columns, sheet.title)) is None:
        return None
    header, keys = table.line, {plain(column) for column in table.columns}
    measured = set(filter(_is_measured, table.columns))
    # GNPy's sheets repeat their columns, for the way from Z back to A.
    has_z = "nodez" in map(plain, table.headings)
    backwards = {c + _AGAIN: c for c in measured if has_z and c + _AGAIN in table.columns}
    units = {plain(column) + word for column in measured for word in ("unit", "units")}
    used = measured | {c for c in table.columns if plain(c) in {"directed", *units}}
    raw.name_all(
        "ignored the columns",
        [c for c in table.columns if c not in {*used, *_ENDS, *backwards, ""}],
    )
    if "users" in keys and not keys.isdisjoint(("service", "vnfs")):
        raw.note("it seems to be a trace, which `sfcd replay` plays, and no list of links")
    raw.has_parallel_links = "directed" in keys
    for row in table:
        source, target = map(row.get, _ENDS)
        given = {
            c: table.with_point(x) if c in measured else x for c, x in row.items() if c in used
        }
        back = {backwards[c]: table.with_point(x) for c, x in row.items() if c in backwards}
        raw.add_link(source, target, given, table.place, directed=None)
        if back:
            raw.add_link(target, source, given | back, table.place, directed=None)
    for doubt in table.doubts():
        raw.note(doubt)
    return header


def _is_measured(column: str) -> bool:
    return key_of(column) in SHARE or any(meaning_of(column, each) for each in OF_LINKS)


def _columns(headings: Sequence[str]) -> list[str] | None:
    ends = [END_POINTS.get(key, key) for key in map(key_of, headings)]
    if not {*_ENDS} <= {*ends}:
        ends = _other_ends(headings)
    if not {*_ENDS} <= {*ends}:
        return None
    return [end if end in _ENDS else own for end, own in zip(ends, numbered(headings), strict=True)]


def _other_ends(headings: Sequence[str]) -> list[str]:
    """As `A end` and `Z end`. Nodes have such names too, so the row must look like a header."""
    keys, ends = [plain(heading[:40]) for heading in headings], [""] * len(headings)
    for end, pattern in zip(_ENDS, _OTHER_ENDS, strict=True):
        if (at := next((i for i, key in enumerate(keys) if pattern.fullmatch(key)), None)) is None:
            return []
        ends[at] = end
    is_worded = max(len(key) for key, end in zip(keys, ends, strict=True) if end) > 3
    has_figures = any(heading[:1].isdigit() for heading in headings)
    return ends if not has_figures and (is_worded or any(map(_is_measured, headings))) else []
