"""The objects of a JSON array, or objects that span lines, read one at a time."""

import json
import re
from collections.abc import Iterator
from itertools import islice

from orchestrator.errors import SfcdError
from orchestrator.protocol import limits

_BETWEEN = re.compile(r"[\s,]*")
_decoder = json.JSONDecoder(parse_int=str)  # It only finds the end, so no number is too long.


def json_values(name: str, pieces: Iterator[str]) -> Iterator[tuple[int, str]]:
    """Yield the number of the first line and the text of each value, from a text in pieces."""
    text, at, line, in_array, ended = "", 0, 1, False, False
    while True:
        start = _BETWEEN.match(text, at).end()  # type: ignore[union-attr]
        line, at = line + text.count("\n", at, start), start
        if text[at : at + 1] == ("]" if in_array else "["):
            at, in_array = at + 1, not in_array
            continue
        try:
            end = _decoder.raw_decode(text, at)[1]
        except (ValueError, RecursionError) as error:
            if ended and at == len(text) and not in_array:
                return
            if ended or len(text) - at > limits.PAYLOAD_BYTES:
                line += text.count("\n", at, getattr(error, "pos", at))
                problem = (
                    "the array is never closed"
                    if at == len(text)
                    else getattr(error, "msg", "too large")
                )
                raise SfcdError(f"{name}, line {line}: not JSON: {problem}") from None
            more = "".join(islice(pieces, 1 + text.count("\n", at)))  # doubles the buffer
            text, at, ended = text[at:] + more, 0, not more
            continue
        yield line, text[at:end]
        line, at = line + text.count("\n", at, end), end
