"""The words and signs of Graphviz's DOT language."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from orchestrator.errors import quote
from orchestrator.formats.networks.remarks import Remarks

BLANK = r"(?:\s|//[^\n]*|#[^\n]*|/\*.*?\*/)*+"
NAME, END = "a name", "the end of the file"

_KEYWORDS = ("strict", "graph", "digraph", "subgraph", "node", "edge")
_BLANK = re.compile(BLANK, re.DOTALL)
_TOKEN = re.compile(
    r"""(?P<sign>->|--|[][{};,=:+])
      | "(?P<quoted>(?:[^"\\]|\\.)*+)"
      | (?P<bare>-?[\w.\xa1-\U0010ffff]++(?:-[\w.]++)*+)""",
    re.DOTALL | re.VERBOSE,
)
_ANGLE = re.compile("[<>]")


class Token(NamedTuple):
    kind: str  # a sign, a keyword, NAME or END
    text: str
    line: int


def tokens(remarks: Remarks, text: str) -> Iterator[Token]:
    at, counted, line = 0, 0, 1
    while True:
        at = _BLANK.match(text, at).end()  # type: ignore[union-attr]
        line, counted = line + text.count("\n", counted, at), at
        if at == len(text):
            yield Token(END, "", line)
        elif text[at] == "<" and (end := _end_of_markup(text, at)):
            yield Token(NAME, re.sub("<[^<>]*>", " ", text[at + 1 : end - 1]), line)
            at = end
        elif not (found := _TOKEN.match(text, at)):
            raise remarks.fault(line, f"not DOT, or never closed: {quote(text[at : at + 20])}")
        elif found["quoted"] is not None:
            yield Token(NAME, found["quoted"].replace("\\\n", "").replace('\\"', '"'), line)
            at = found.end()
        else:
            is_name = found["bare"] and found[0].lower() not in _KEYWORDS
            yield Token(NAME if is_name else found[0].lower(), found[0], line)
            at = found.end()


def _end_of_markup(text: str, start: int) -> int | None:
    depth = 0
    for angle in _ANGLE.finditer(text, start):
        if (depth := depth + (1 if angle[0] == "<" else -1)) == 0:
            return angle.end()
    return None
