"""Traces: JSON Lines, a JSON array, CSV or a workbook, known by their content and read as a stream.

A broken event is passed on as it is, and gets the `invalid` decision that the daemon would give.
"""

import json
import re
from collections.abc import Iterator
from functools import cache, partial
from itertools import chain, islice

from orchestrator.errors import SfcdError, quote
from orchestrator.formats import trace_rows
from orchestrator.formats.guesses import text_kind
from orchestrator.formats.json_stream import json_values
from orchestrator.formats.reloads import reload_in
from orchestrator.formats.table import HEADER_WITHIN, Sheet, Table
from orchestrator.formats.text import TextFile, Warn, ignore
from orchestrator.formats.trace_order import TraceLine, as_written, by_time, up_to
from orchestrator.formats.trace_times import DURATION, END, convert_times, epoch_unit
from orchestrator.protocol import limits, parsing
from orchestrator.protocol.stamping import WRAPPED, valid_fields

__all__ = ["Trace", "TraceLine"]

_PIECE = limits.PAYLOAD_BYTES + 2
_RELOAD = re.compile(r'\s*\{\s*"type"\s*:\s*"reload"\s*,\s*"(topology|catalogue)"')
_WRAPPED = re.compile(rf'\{{"{WRAPPED}":"')
_SPANS_LINES = re.compile(r"\s*(\[\s*(\{|\]?\s*$)|\{\s*$)")


class Trace(TextFile):
    has_match_column = False
    """Whether a `match` column counts in every row, and not only in updates."""

    def __init__(
        self,
        source: str,
        warn: Warn = ignore,
        encoding: str | None = None,
        *,
        sort: bool = False,
        until: float | None = None,
        content: bytes | None = None,
    ) -> None:
        super().__init__(source, warn, encoding, content)
        self._sort = sort
        self._until = until
        self._warn_once = cache(lambda text: warn(f"{self.name}: {text}"))

    def rows(self) -> Iterator[TraceLine]:
        """Return the lines as they are written: unsorted, and with no departure for a duration."""
        return self._sheet() if self.is_zip else self._lines()

    def __iter__(self) -> Iterator[TraceLine]:
        lines = self.rows()
        first = list(islice(lines, 1))
        self._check_start(first[0] if first else None)
        is_schedule = any(isinstance(m, dict) and DURATION in m for _, m in first)
        if self._sort or is_schedule:
            lines = by_time(self.name, chain(first, lines))
        else:
            lines = as_written(self.name, chain(first, lines), self.warn)
        return lines if self._until is None else up_to(lines, self._until)

    def _check_start(self, first: TraceLine | None) -> None:
        if first is None:
            self._warn_once("it has no events")
        elif isinstance(first.message, dict):
            if unit := epoch_unit(first.message.get("time")):
                self._warn_once(f"its times look like {unit}; an event's `time` is in seconds")
            if "type" not in first.message and not {"nodes", "links"}.isdisjoint(first.message):
                self._warn_once("it seems to be a topology, which goes after --topology")

    def _sheet(self) -> Iterator[TraceLine]:
        from orchestrator.formats.workbook import read_sheets

        sheets = read_sheets(self)
        for lines, title in sheets:
            table = Table.find(self.name, iter(lines), trace_rows.columns_of, title)
            if table and not trace_rows.lists_links(table):
                if others := [sheet for sheet in sheets if sheet.title != title and sheet.lines]:
                    self._skip_sheets(title, others)
                return self._rows(table)
        raise self._refusal("a workbook without a sheet of events")

    def _skip_sheets(self, title: str | None, others: list[Sheet]) -> None:
        skipped = ", ".join(quote(sheet.title) for sheet in others)
        self._warn_once(f"read the sheet {quote(title)}, and not {skipped}")

    def _refusal(self, kind: str) -> SfcdError:
        return SfcdError(
            f"{self.name}: not a trace: it seems to be {kind}. A trace is one JSON object on each"
            " line, a JSON array of them, or a table with a column `type` or `source`"
        )

    def _lines(self) -> Iterator[TraceLine]:
        if self.binary_kind:
            raise self._refusal(self.binary_kind)
        pieces, head = iter(partial(self.read_line, _PIECE), ""), []
        # Read no further than needed, since a pipe may hold only one event so far.
        for piece in pieces:
            head.append(piece)
            starts_json = piece.lstrip().startswith("{") or bool(_SPANS_LINES.match(piece))
            if starts_json or self.line > HEADER_WITHIN or len(head) > HEADER_WITHIN:
                break
        else:
            starts_json = not "".join(head).strip()
        everything = chain(head, pieces)
        if head and _SPANS_LINES.match(head[-1]) and not "".join(head[:-1]).strip():
            return (self._event(*found) for found in json_values(self.name, everything))
        if starts_json:
            return self._json_lines(everything)
        if (table := Table.find(self.name, everything, trace_rows.columns_of)) is None:
            raise self._refusal(text_kind("".join(head)))
        if trace_rows.lists_links(table):
            raise self._refusal("a table of links, which goes after --topology")
        return self._rows(table)

    def _rows(self, table: Table) -> Iterator[TraceLine]:
        empty = dict.fromkeys({DURATION, END} & {*table.columns})
        for number, fields in trace_rows.rows_of(table, self._warn_once, self.has_match_column):
            yield self._with_times_converted(
                number, fields | {k: None for k in empty if k not in fields}
            )

    def _with_times_converted(self, number: int, fields: parsing.Fields) -> TraceLine:
        try:
            convert_times(fields, self._warn_once)
        except ValueError as error:
            raise SfcdError(f"{self.name}, line {number}: {error}") from None
        return TraceLine(number, fields)

    def _json_lines(self, pieces: Iterator[str]) -> Iterator[TraceLine]:
        for number, piece in enumerate(pieces, 1):
            parts, is_reload, is_wrapped = [piece], _RELOAD.match(piece), _WRAPPED.match(piece)
            while len(piece) == _PIECE and not piece.endswith("\n"):
                piece = next(pieces, "")
                if (is_reload or is_wrapped) and len(parts) * _PIECE < limits.FILE_BYTES:
                    parts.append(piece)  # An event this long is invalid anyway, so it stays cut.
            if is_reload:
                yield self._reload(number, "".join(parts))
            elif is_wrapped:
                yield self._unwrapped(number, "".join(parts))
            elif not parts[0].isspace():
                yield self._event(number, parts[0].removesuffix("\n"))

    def _reload(self, number: int, text: str) -> TraceLine:
        try:
            return TraceLine(number, reload_in(json.loads(text)))
        except (SfcdError, ValueError, RecursionError) as error:
            raise SfcdError(f"{self.name}, line {number}: in this reload: {error}") from None

    def _unwrapped(self, number: int, text: str) -> TraceLine:
        try:
            times = json.loads(text)
            payload = times.pop(WRAPPED).encode(errors="surrogateescape")
        except (ValueError, RecursionError):
            return self._event(number, text)
        fields = valid_fields(payload)
        return TraceLine(number, payload if fields is None else fields | times)

    def _event(self, number: int, text: str) -> TraceLine:
        payload = text.encode(errors="surrogateescape")
        try:
            if text.startswith('"'):  # A JSON string stands for a message of exactly that text.
                return TraceLine(number, json.loads(text).encode(errors="surrogateescape"))
            fields = trace_rows.tidied(parsing.decode(payload))
        except (parsing.InvalidEventError, ValueError):
            return TraceLine(number, payload)
        # A plain event keeps its time, to get the decision that the daemon would give.
        is_plain = DURATION not in fields and END not in fields
        return TraceLine(number, fields) if is_plain else self._with_times_converted(number, fields)
