"""From the bytes of a message to an event. Any bytes give one, or an `InvalidEventError`."""

import json
from hashlib import blake2b
from typing import Any

from pydantic import ValidationError

from orchestrator.errors import SfcdError, unknown
from orchestrator.protocol import limits
from orchestrator.protocol.events import EVENT_TYPES, NOTES, Event
from orchestrator.protocol.fields import first_error, is_id, unique_keys

Fields = dict[str, Any]
FINGERPRINT_BYTES = 16


class InvalidEventError(SfcdError):
    """The event was not understood. The message starts with the field at fault, if one is."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


def _whole_number(text: str) -> int:
    if len(text.removeprefix("-")) > limits.DIGITS:
        message = f"the event has a number of over {limits.DIGITS} digits"
        raise InvalidEventError("too_large", message)
    return int(text)


_decoder = json.JSONDecoder(object_pairs_hook=unique_keys, parse_int=_whole_number)
_canonical = json.JSONEncoder(sort_keys=True, check_circular=False)


def decode(payload: bytes) -> Fields:
    if len(payload) > limits.PAYLOAD_BYTES:
        raise InvalidEventError(
            "too_large", f"the event is over the limit of {limits.PAYLOAD_BYTES} bytes"
        )
    try:
        text = payload.decode().removeprefix("\N{BYTE ORDER MARK}")
        fields = _decoder.decode(text)
    except UnicodeDecodeError as error:
        raise InvalidEventError("bad_json", f"not UTF-8, at byte {error.start}") from None
    except RecursionError:
        raise _too_deep() from None
    except ValueError as error:
        raise InvalidEventError("bad_json", f"not JSON: {error}") from None
    if not isinstance(fields, dict):
        raise InvalidEventError("bad_json", "an event should be a JSON object")
    if text.count("{") + text.count("[") > limits.NESTING and _deeper_than(fields, limits.NESTING):
        raise _too_deep()
    return fields


def _too_deep() -> InvalidEventError:
    return InvalidEventError("too_large", f"the event is nested over {limits.NESTING} levels deep")


def _deeper_than(value: object, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    children = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_deeper_than(child, levels - 1) for child in children)


def event_id_of(fields: Fields) -> str | None:
    """Return the event's id if it is usable, even if the rest of the event is not."""
    event_id = fields.get("event_id")
    return event_id if is_id(event_id) else None


def fingerprint(fields: Fields) -> bytes:
    """A digest of an event's content, whatever its spacing, its notes and the order of its keys."""
    if not fields.keys().isdisjoint(NOTES):  # Somebody else may send the same event again.
        fields = {key: value for key, value in fields.items() if key not in NOTES}
    return blake2b(_canonical.encode(fields).encode(), digest_size=FINGERPRINT_BYTES).digest()


def type_of(fields: Fields) -> str | None:
    kind = fields.get("type")
    return kind if isinstance(kind, str) and kind in EVENT_TYPES else None


def parse(fields: Fields) -> Event:
    kind = type_of(fields)
    if kind is None:
        given = fields.get("type")
        problem = "is required" if given is None else unknown("type", given, EVENT_TYPES)
        raise InvalidEventError("bad_field", f"type: {problem}")
    try:
        return EVENT_TYPES[kind].model_validate(fields)
    except ValidationError as error:
        raise InvalidEventError("bad_field", _problem_in(fields, error)) from None


def _problem_in(fields: Fields, error: ValidationError) -> str:
    found = first_error(error)
    match found.location:
        case ("events", int(index), str(), *inside):  # pydantic puts in the member's type.
            return str(found._replace(location=("events", index, *inside)))
        case ("events", int(index)) if isinstance(fields["events"][index], dict):
            return f"events[{index}].type: should be arrival, update, resize or departure"
    return str(found)
