"""A message from the broker or the journal, as a line of a trace."""

import json

from orchestrator.protocol import parsing


def line_of(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode() + b"\n"


def stamped(payload: bytes, time: float) -> parsing.Fields | str:
    """With `time`, if it has none. What is no JSON object becomes a string, invalid again."""
    try:
        fields = parsing.decode(payload)
    except parsing.InvalidEventError:
        return payload.decode(errors="backslashreplace")
    return fields | {"time": time} if fields.get("time") is None else fields
