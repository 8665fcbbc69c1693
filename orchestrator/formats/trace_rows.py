"""From a row of a trace, as people write it, to the fields of an event."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress

from orchestrator.errors import quote
from orchestrator.formats.table import END_POINTS, Table, key_of, truth
from orchestrator.formats.text import Warn
from orchestrator.formats.trace_times import DURATION, END, TIME_NAMES, in_own_unit, measure_of
from orchestrator.protocol import limits
from orchestrator.protocol.events import EVENT_TYPES, NOTES, UPDATABLE
from orchestrator.protocol.fields import unique_keys
from orchestrator.protocol.hardware import functions_in
from orchestrator.protocol.match import Match
from orchestrator.protocol.parsing import Fields
from orchestrator.protocol.rules import grouping_in, pairs_in, values_in
from orchestrator.protocol.text_forms import EVENT_FIELDS, Form

_FIELDS = {*EVENT_FIELDS, DURATION}
_TELLING = _FIELDS.difference(NOTES)  # Any kind of table may have a column of comments.
_ALIASES = {
    **END_POINTS,
    **dict.fromkeys((*TIME_NAMES["time"], "time_s"), "time"),
    **dict.fromkeys((*TIME_NAMES[DURATION], "duration_s"), DURATION),
    **dict.fromkeys(("id", "chain_id"), "chain"),
    "event": "type",
    "event_type": "type",
}
_IDS = ("event_id", "chain", "source", "target", "node")
_FORMS = {name: field.form for name, field in EVENT_FIELDS.items()}
_FORMS |= dict.fromkeys(("protocol", "src_port", "dst_port"), Form.WHOLE)
_FORMS |= dict.fromkeys((DURATION, END), Form.NUMBER)
_APART = {"apart_group": "group", "apart_by": "by"}
COLUMNS = _FIELDS | Match.model_fields.keys() | _APART.keys() | {END}
# Tables of arrivals have long had columns of these names for other purposes, such as notes.
_ONLY_FOR = {name: EVENT_FIELDS[name].types for name in ("functions", "transit", "events")}
_ONLY_FOR["match"] = ("update",)
_LIST_SEPARATORS = re.compile(r"[\s,;|>]+")


def _fields_of(keys: list[str]) -> list[str]:
    """Name the field of each key. A key in another unit counts only if no other gives its field."""
    fields = [_ALIASES.get(key, key) for key in map(key_of, keys)]
    for at, key in enumerate(keys):
        if fields[at] not in _FIELDS and (found := measure_of(key)) and found.field not in fields:
            fields[at] = found.field
    # A log of events has departures of its own.
    if END in fields and (
        DURATION in fields or "time" not in fields or {"type", "chain"} <= {*fields}
    ):
        fields[fields.index(END)] = key_of(keys[fields.index(END)])
    return fields


def _unit_of(key: str) -> str | None:
    found = measure_of(key)
    return found and found.unit


def columns_of(headings: list[str]) -> list[str] | None:
    # A heading that starts with # marks a column of remarks. The first one may be a comment mark.
    columns = _fields_of(headings)
    columns[1:] = [h if h[:1] == "#" else c for c, h in zip(columns, headings, strict=True)][1:]
    is_header = len({*columns} & _TELLING) > 1 and not {"type", "source"}.isdisjoint(columns)
    return columns if is_header else None


def lists_links(table: Table) -> bool:
    """Whether a table is a list of links, each row of which would be an invalid arrival."""
    return {*table.columns} & _TELLING <= {"source", "target", "latency_ms", "bandwidth_mbps"}


def tidied(fields: Fields) -> Fields:
    """Respell a JSON event's keys, type and units as the protocol does, and make ids strings."""
    if not fields.keys() <= _FIELDS:
        respelled = {
            field: in_own_unit(field, value, _unit_of(key))
            for field, (key, value) in zip(_fields_of(list(fields)), fields.items(), strict=True)
        }
        if len(respelled) == len(fields) and respelled.keys() <= _FIELDS | {END}:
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
    if type(members := fields.get("events")) is list:
        fields["events"] = [tidied(each) if type(each) is dict else each for each in members]
    return fields


def rows_of(table: Table, warn: Warn, has_match_column: bool) -> Iterator[tuple[int, Fields]]:
    """Yield each row's line and fields. A bad cell stays text, which its decision then names."""
    units = dict(zip(table.columns, map(_unit_of, table.headings), strict=True))
    if ignored := [column for column in table.columns if column and column not in COLUMNS]:
        warn(f"ignored the columns {', '.join(map(quote, ignored))}")
    doubtful = [column for column in table.columns if column in _ONLY_FOR]
    for row in table:
        kind = key_of(row.get("type", "arrival"))
        for column in doubtful:
            is_used = kind in _ONLY_FOR[column] or (column == "match" and has_match_column)
            if not is_used and row.pop(column, ""):
                warn(f"ignored the column {quote(column)} for events of the type {quote(kind)}")
        fields = {
            key: None
            if kind == "update" and _is_null(key, cell)
            else _value(table, key, cell, units[key])
            for key, cell in row.items()
            if key in COLUMNS
        }
        if match := {key: fields.pop(key) for key in Match.model_fields if key in fields}:
            given = fields.get("match") or {}
            fields["match"] = given | match if isinstance(given, dict) else given
        if apart := {_APART[key]: fields.pop(key) for key in _APART if key in fields}:
            if isinstance(by := apart.get("by"), str):
                apart["by"] = values_in(by)
            given = fields.get("apart", {})
            fields["apart"] = given | apart if isinstance(given, dict) else given
        yield table.line, fields if "type" in table.columns else {"type": "arrival", **fields}
    for doubt in table.doubts():
        warn(doubt)


def _is_null(key: str, cell: str) -> bool:
    """An empty cell leaves a field as it is, so an update needs a word to take one off."""
    return cell.lower() == "null" and key in UPDATABLE and not UPDATABLE[key].is_required()


def _value(table: Table, key: str, cell: str, unit: str | None) -> object:
    def number(text: str) -> object:
        found = table.number(text)
        return in_own_unit(key, table.with_point(text), unit) if found is None or unit else found

    if key in NOTES:  # A long remark in a table must not make its event invalid.
        return cell[: limits.NOTE_LENGTH]
    form = _FORMS.get(key)
    if form is Form.WHOLE:  # 20.0 is twenty, but 20.000 may be twenty thousand.
        whole = re.fullmatch(r"(-?\d{1,18})([.,]00?)?", cell, re.ASCII)
        return int(whole[1]) if whole else cell.lower()
    if form is Form.NUMBERS:
        rates = list(map(number, re.split(r"[\s;|]+(?![^\W\d])", cell)))
        return rates if rates[1:] else rates[0]
    if form is Form.TRUTH:
        return cell if (flag := truth(cell)) is None else flag
    if key == "match" and isinstance(pairs := pairs_in(cell), dict):
        return {
            k: _value(table, k, v, None) if k in Match.model_fields and isinstance(v, str) else v
            for k, v in pairs.items()
        }
    if form is Form.PAIRS:
        return {"apart": grouping_in, "functions": functions_in}.get(key, pairs_in)(cell)
    if form is Form.EVENTS:
        with suppress(ValueError, RecursionError):
            return json.loads(cell, object_pairs_hook=unique_keys)
    if form is Form.NAMES:
        return _LIST_SEPARATORS.split(cell)
    return number(cell) if form is Form.NUMBER else key_of(cell) if key == "type" else cell
