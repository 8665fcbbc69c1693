"""A message from the broker or the journal, as a line of a trace."""

import json

from orchestrator.protocol import parsing


def line_of(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode() + b"\n"


def stamped(payload: bytes, time: float) -> parsing.Fields | str:
    """Decode a message, and give it `time` if it has none.

    A message that is no valid event is returned as a string, which a trace passes on letter for
    letter. As an object, the trace reader might mend it, and the replay would differ.
    """
    try:
        fields = parsing.decode(payload)
        return fields if parsing.parse(fields).time is not None else fields | {"time": time}
    except parsing.InvalidEventError:
        return payload.decode(errors="surrogateescape")
