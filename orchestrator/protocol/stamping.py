"""A message from the broker or the journal, as a line of a trace."""

import json

from orchestrator.protocol import limits, parsing

WRAPPED = "message"
"""The first key of a line that has a message's exact text, followed by the times to give it."""


def line_of(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode() + b"\n"


def valid_fields(payload: bytes) -> parsing.Fields | None:
    """Decode a message, if it is a valid event."""
    try:
        parsing.parse(fields := parsing.decode(payload))
    except parsing.InvalidEventError:
        return None
    return fields


def stamped_line(payload: bytes, fields: parsing.Fields | None, times: parsing.Fields) -> bytes:
    """Write a message with `times` added. `fields` are its `valid_fields`.

    A message that is no valid event is written as a string, which a trace passes on letter for
    letter. As an object, the trace reader might mend it, and the replay would differ. If a line
    would be over the limit of a message, the message is wrapped, so that only its own size counts.
    """
    text = payload.decode(errors="surrogateescape")
    line = line_of(text if fields is None else fields | times)
    if len(line) <= limits.PAYLOAD_BYTES:
        return line
    return line_of({WRAPPED: text} | ({} if fields is None else times))
