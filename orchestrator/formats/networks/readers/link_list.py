"""A table of links, with a row for each link or for each direction. The rows name the nodes."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from orchestrator.formats.networks.attributes import SHARE, plain
from orchestrator.formats.networks.raw import RawLink, RawNetwork
from orchestrator.formats.networks.vocabulary import OF_LINKS, meaning_of
from orchestrator.formats.table import END_POINTS, Sheet, Table, is_summary, key_of, numbered

_ENDS = ("source", "target")
_THING = "(?:node|site|end|endpoint|side|router|switch|device|host|city|pop|id|name)"
_OTHER_ENDS = [
    re.compile(f"{_THING}*(?:{words}){_THING}*")
    for words in (
        "a|1|u|src|source|from|origin|local",
        "z|b|2|v|dst|dest|destination|target|to|remote",
    )
]
_AGAIN = " (2)"  # what `numbered` appends to a repeated heading
_PORT, _NAME = re.compile("port|interface|iface|intf|termination|if"), re.compile("name$")
_STATUS = re.compile("(link|oper|admin)?(status|state)")
_NOT_IN_SERVICE = ("down", "inactive", "disabled", "offline", "planned", "decommissioned")


def find(name: str, sheet: Sheet) -> Table | None:
    """Return the table under the first line that names both ends of a link, if there is one."""
    return Table.find(name, iter(sheet.lines), _columns, sheet.title)


def read(raw: RawNetwork, table: Table) -> None:
    keys = {plain(column) for column in table.columns}
    measured = set(filter(_is_measured, table.columns))
    # GNPy's sheets repeat their columns, for the way from Z back to A.
    has_z = "nodez" in map(plain, table.headings)
    backwards = {c + _AGAIN: c for c in measured if has_z and c + _AGAIN in table.columns}
    units = {plain(column) + word for column in measured for word in ("unit", "units")}
    used = measured | {c for c in table.columns if plain(c) in {"directed", *units}}
    ports = _port_columns(table.columns)
    status = [column for column in table.columns if _STATUS.fullmatch(plain(column))]
    known = {*used, *_ENDS, *backwards, *ports, *status, ""}
    raw.note_all("ignored the columns", [c for c in table.columns if c not in known])
    if "users" in keys and not keys.isdisjoint(("service", "vnfs")):
        raw.note("it seems to be a trace, which `sfcd replay` plays, and no list of links")
    raw.has_parallel_links = "directed" in keys or bool(ports)
    cables: list[_Cable] = []
    ends_of_down: list[str] = []
    for row in table:
        source, target = map(row.get, _ENDS)
        if not (source and target) and any(map(is_summary, row.values())):
            raw.note("left out summaries", [table.place])
            continue
        if source and target and any(row.get(c, "").lower() in _NOT_IN_SERVICE for c in status):
            raw.note("left out links that are not in service", [f"{source} to {target}"])
            ends_of_down += source, target
            continue
        given = {
            c: table.with_point(x) if c in measured else x for c, x in row.items() if c in used
        }
        back = {backwards[c]: table.with_point(x) for c, x in row.items() if c in backwards}
        raw.add_link(source, target, given, table.place, directed=None)
        if back:
            raw.add_link(target, source, given | back, table.place, directed=None)
        elif ports:
            cables.append(_Cable(raw.links[-1], *(_port(row.get(c, "")) for c in ports)))
    _tell_cables_apart(cables)
    raw.add_ends(ends_of_down)
    for doubt in table.doubts():
        raw.note(doubt)


class _Cable(NamedTuple):
    link: RawLink
    source_port: str
    target_port: str


def _tell_cables_apart(cables: Sequence[_Cable]) -> None:
    """Make each row a two-way link, unless another row has the same ports the other way round."""
    listed = {(link.source, near, link.target, far) for link, near, far in cables}
    unclear = {frozenset((a, b)) for a, near, b, far in listed if not (near and far)}
    for link, near, far in cables:
        has_reverse = (link.target, far, link.source, near) in listed
        if not (link.directed or has_reverse or {link.source, link.target} in unclear):
            link.directed = False


def _port(name: str) -> str:
    """Drop a port's type, which the two ends may spell differently: `Gi0/1` becomes `0/1`."""
    return re.sub(r"^\D+(?=\d)", "", name).casefold()


def _port_columns(columns: Sequence[str]) -> list[str]:
    """Return the columns of the source's port and of the target's, or none."""
    for word in _PORT, _NAME:  # NetBox calls them `side_a_name` and `side_b_name`.
        rest = {c: word.sub("", plain(c[:40])) for c in columns if word.search(plain(c))}
        found = [next((c for c in rest if end.fullmatch(rest[c])), "") for end in _OTHER_ENDS]
        if all(found):
            return found
    twice = [c for c in columns if _PORT.fullmatch(plain(c)) and c + _AGAIN in columns]
    return [twice[0], twice[0] + _AGAIN] if twice else []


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
    """Recognise less usual headings for the ends, such as `A end` and `Z end`.

    Nodes have such names too, so the rest of the row must also look like a header.
    """
    keys, ends = [plain(heading[:40]) for heading in headings], [""] * len(headings)
    for end, pattern in zip(_ENDS, _OTHER_ENDS, strict=True):
        if not (found := [index for index, key in enumerate(keys) if pattern.fullmatch(key)]):
            return []
        # Beside NetBox's `side_a_device`, `side_a_name` is the port.
        ends[max(found, key=lambda index: "device" in keys[index])] = end
    is_worded = max(len(key) for key, end in zip(keys, ends, strict=True) if end) > 3
    has_figures = any(heading[:1].isdigit() for heading in headings)
    return ends if not has_figures and (is_worded or any(map(_is_measured, headings))) else []
