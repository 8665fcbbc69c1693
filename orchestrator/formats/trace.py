"""Traces: JSON Lines, a JSON array or CSV, known by their content and read as a stream.

A broken event is passed on as it is, and gets the `invalid` decision that the daemon would give.
"""

import json
import re
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice

from orchestrator.errors import SfcdError
from orchestrator.formats import trace_rows
from orchestrator.formats.json_stream import json_values
from orchestrator.formats.reloads import reload_in
from orchestrator.formats.table import HEADER_WITHIN, Table
from orchestrator.formats.text import TextFile, Warn, ignore
from orchestrator.formats.trace_order import TraceLine, as_written, by_time, up_to
from orchestrator.protocol import limits, parsing

__all__ = ["Trace", "TraceLine"]

_PIECE = limits.PAYLOAD_BYTES + 2
_RELOAD = re.compile(r'\s*\{\s*"type"\s*:\s*"reload"\s*,\s*"(topology|catalogue)"')
_SPANS_LINES = re.compile(r"\s*(\[\s*(\{|\]?\s*$)|\{\s*$)")


class Trace(TextFile):
    def __init__(
        self, source: str, warn: Warn = ignore, *, sort: bool = False, until: float | None = None
    ) -> None:
        super().__init__(source, warn)
        self._sort = sort
        self._until = until

    def __iter__(self) -> Iterator[TraceLine]:
        lines = self._lines()
        first = list(islice(lines, 1))
        is_schedule = any(isinstance(m, dict) and trace_rows.DURATION in m for _, m in first)
        if self._sort or is_schedule:
            lines = by_time(self.name, chain(first, lines))
        else:
            lines = as_written(self.name, chain(first, lines), self.warn)
        return lines if self._until is None else up_to(lines, self._until)

    def _lines(self) -> Iterator[TraceLine]:
        pieces, head = iter(partial(self.read_line, _PIECE), ""), []
        # No further than it must: a pipe may have only one event so far.
        for piece in pieces:
            head.append(piece)
            starts_json = piece.lstrip().startswith("{") or bool(_SPANS_LINES.match(piece))
            if starts_json or self.line > HEADER_WITHIN or len(head) > HEADER_WITHIN:
                break
        else:
            starts_json = not "".join(head).strip()
        everything = chain(head, pieces)
        if head and _SPANS_LINES.match(head[-1]) and not "".join(head[:-1]).strip():
            return (_event(*found) for found in json_values(self.name, everything))
        if starts_json:
            return self._json_lines(everything)
        if table := Table.find(self.name, everything, trace_rows.field_of, trace_rows.is_header):
            return self._rows(table)
        raise SfcdError(
            f"{self.name}: not a trace. That is one JSON object on each line, a JSON array of them,"
            " or a CSV with a column `type` or `source`"
        )

    def _rows(self, table: Table) -> Iterator[TraceLine]:
        for number, fields in trace_rows.rows_of(table, self.warn):
            if trace_rows.DURATION in table.columns:
                fields.setdefault(trace_rows.DURATION, None)
            yield TraceLine(number, fields)

    def _json_lines(self, pieces: Iterator[str]) -> Iterator[TraceLine]:
        for number, piece in enumerate(pieces, 1):
            parts, is_reload = [piece], _RELOAD.match(piece)
            while len(piece) == _PIECE and not piece.endswith("\n"):
                piece = next(pieces, "")
                if is_reload and len(parts) * _PIECE < limits.FILE_BYTES:
                    parts.append(piece)  # The rest of an event is left: it is too large anyway.
            if is_reload:
                yield self._reload(number, "".join(parts))
            elif not parts[0].isspace():
                yield _event(number, parts[0].removesuffix("\n"))

    def _reload(self, number: int, text: str) -> TraceLine:
        try:
            return TraceLine(number, reload_in(json.loads(text)))
        except (SfcdError, ValueError, RecursionError) as error:
            raise SfcdError(f"{self.name}, line {number}: in this reload: {error}") from None


def _event(number: int, text: str) -> TraceLine:
    payload = text.encode(errors="surrogateescape")
    try:
        if text.startswith('"'):  # a message as the broker had it
            return TraceLine(number, json.loads(text).encode(errors="surrogateescape"))
        return TraceLine(number, trace_rows.tidied(parsing.decode(payload)))
    except (parsing.InvalidEventError, ValueError):
        return TraceLine(number, payload)
