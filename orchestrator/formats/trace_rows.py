"""From a row of a trace, as people write it, to the fields of an event."""

import re
from collections.abc import Iterator

from orchestrator.errors import quote
from orchestrator.formats.table import END_POINTS, Table, key_of, truth
from orchestrator.formats.text import Warn
from orchestrator.protocol.events import EVENT_TYPES
from orchestrator.protocol.hardware import NodeKeys
from orchestrator.protocol.match import Match
from orchestrator.protocol.parsing import Fields
from orchestrator.protocol.rules import pairs_in

DURATION = "duration"
_FIELDS = {field for shape in EVENT_TYPES.values() for field in shape.model_fields} | {DURATION}
_ALIASES = {
    **END_POINTS,
    **dict.fromkeys(
        ("arrival", "arrival_time", "start", "start_time", "timestamp", "time_s"), "time"
    ),
    **dict.fromkeys(("lifetime", "holding_time", "duration_s"), DURATION),
    **dict.fromkeys(("id", "chain_id"), "chain"),
    "event": "type",
    "event_type": "type",
}
_IDS = ("event_id", "chain", "source", "target", "node")
_WHOLE = ("users", "max_moves", "max_hops", "priority", "protocol", "src_port", "dst_port")
_NUMBERS: tuple[str, ...] = (
    "time",
    "decided_at",
    DURATION,
    "max_latency_ms",
    "latency_ms",
    "bandwidth_mbps",
)
_NUMBERS += tuple(NodeKeys.model_fields.keys() - {"node_model", "labels"})
_APART = {"apart_group": "group", "apart_by": "by"}
_LIST_SEPARATORS = re.compile(r"[\s,;|>]+")


def field_of(key: str) -> str:
    return _ALIASES.get(key, key)


def is_header(columns: set[str]) -> bool:
    return len(columns & _FIELDS) > 1 and not columns.isdisjoint(("type", "source"))


def tidied(fields: Fields) -> Fields:
    """A JSON object with keys and type as the protocol spells them, and ids as strings."""
    if not fields.keys() <= _FIELDS:
        respelled = {field_of(key_of(key)): value for key, value in fields.items()}
        if len(respelled) == len(fields) and respelled.keys() <= _FIELDS:
            fields = respelled
    for key in _IDS:
        if type(fields.get(key)) is int:
            fields[key] = str(fields[key])
    if (
        type(kind := fields.get("type")) is str
        and kind not in EVENT_TYPES
        and key_of(kind) in EVENT_TYPES
    ):
        fields["type"] = key_of(kind)
    if type(users := fields.get("users")) is float and users.is_integer():
        fields["users"] = int(users)
    return fields


def rows_of(table: Table, warn: Warn) -> Iterator[tuple[int, Fields]]:
    """A cell that makes no sense stays text, and the event's decision then names it."""
    known = _FIELDS - {"match"} | Match.model_fields.keys() | _APART.keys()
    if ignored := [column for column in table.columns if column and column not in known]:
        warn(f"{table.name}: ignored the columns {', '.join(map(quote, ignored))}")
    for row in table:
        fields = {key: _value(table, key, cell) for key, cell in row.items() if key in known}
        if match := {key: fields.pop(key) for key in Match.model_fields if key in fields}:
            fields["match"] = match
        if apart := {_APART[key]: fields.pop(key) for key in _APART if key in fields}:
            given = fields.get("apart", {})
            fields["apart"] = given | apart if isinstance(given, dict) else given
        yield table.line, fields if "type" in table.columns else {"type": "arrival", **fields}
    for doubt in table.doubts():
        warn(f"{table.name}: {doubt}")


def _value(table: Table, key: str, cell: str) -> object:
    def number(text: str) -> object:
        return text if (found := table.number(text)) is None else found

    if key in _WHOLE:  # 20.0 is twenty, but 20.000 may be twenty thousand.
        whole = re.fullmatch(r"(-?\d{1,18})([.,]00?)?", cell, re.ASCII)
        return int(whole[1]) if whole else cell.lower()
    if key == "bandwidth_kbps":
        rates = list(map(number, re.split(r"[\s;|]+", cell)))
        return rates if rates[1:] else rates[0]
    if key in ("pinned", "dry_run", "keep_drain"):
        return cell if (flag := truth(cell)) is None else flag
    if key in ("require", "labels", "apart"):
        return {"group": cell} if key == "apart" and not {*"={"} & {*cell} else pairs_in(cell)
    if key in ("vnfs", "avoid"):
        return _LIST_SEPARATORS.split(cell)
    return number(cell) if key in _NUMBERS else key_of(cell) if key == "type" else cell
