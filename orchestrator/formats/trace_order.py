"""The order in which a trace is played, and the departures that durations stand for."""

import heapq
import json
import math
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import takewhile
from typing import NamedTuple, cast

from orchestrator.engine import Reload
from orchestrator.errors import SfcdError, quote
from orchestrator.formats.text import Warn
from orchestrator.formats.trace_times import DURATION
from orchestrator.protocol import limits
from orchestrator.protocol.fields import in_seconds
from orchestrator.protocol.parsing import Fields, InvalidEventError, decode


class TraceLine(NamedTuple):
    number: int
    message: Fields | bytes | Reload  # bytes, if it is no JSON object

    @property
    def payload(self) -> bytes:
        message = self.message
        if isinstance(message, bytes):
            return message
        payload = json.dumps(message).encode()
        if len(payload) <= limits.PAYLOAD_BYTES:
            return payload
        # An event that was at the limit when it was sent has no room for the time that it got.
        untimed = {
            k: v for k, v in cast(Fields, message).items() if k not in ("time", "decided_at")
        }
        return tight if len(tight := _tight(message)) <= limits.PAYLOAD_BYTES else _tight(untimed)


def _tight(message: object) -> bytes:
    text = json.dumps(message, separators=(",", ":"), ensure_ascii=False)
    return text.encode(errors="backslashreplace")


def as_written(name: str, lines: Iterable[TraceLine], warn: Warn) -> Iterator[TraceLine]:
    """Yield a log's events in the order of the file, as a broker would pass them on.

    The departure that a duration stands for is inserted when its time comes.
    """
    leaving: list[tuple[float, int, TraceLine]] = []
    latest, has_warned = -math.inf, False
    for row, line in enumerate(lines, 1):
        if (time := _time_of(line)) is not None:
            if time < latest and not has_warned:
                has_warned = True
                warn(
                    f"{name}, line {line.number}: time runs back; it is played"
                    " as written, unless you give --sort"
                )
            latest = time
            while leaving and leaving[0][0] <= time:
                yield heapq.heappop(leaving)[2]
        if departure := _split_off_departure(name, row, line):
            heapq.heappush(leaving, (departure[0], row, departure[1]))
        yield line
    yield from (line for _, _, line in sorted(leaving))


def by_time(name: str, lines: Iterable[TraceLine]) -> Iterator[TraceLine]:
    """Yield the events in order of time, sorted in a temporary file.

    A line without a time stays behind the line before it.
    """

    in_memory: dict[int, TraceLine] = {}  # the lines that no message can hold

    def keyed() -> Iterator[tuple[float, bool, int, bytes]]:
        time = -math.inf
        for row, line in enumerate(lines, 1):
            time = own if (own := _time_of(line)) is not None else time
            departure = _split_off_departure(name, row, line)
            if isinstance(line.message, Reload) or (_is_too_long(line) and not departure):
                in_memory[line.number], line = line, TraceLine(line.number, b"")
            yield time, True, line.number, line.payload
            # At equal times departures come first, except a chain's own, which follows its arrival.
            if departure:
                yield departure[0], departure[0] == time, line.number, departure[1].payload

    try:
        with closing(sqlite3.connect("")) as db:
            db.execute("CREATE TABLE events (time REAL, later INTEGER, line INTEGER, payload BLOB)")
            db.executemany("INSERT INTO events VALUES (?, ?, ?, ?)", keyed())
            for row in db.execute("SELECT line, payload FROM events ORDER BY time, later, rowid"):
                yield in_memory.get(row[0]) or TraceLine(*row)
    except sqlite3.Error as error:
        raise SfcdError(f"cannot sort {name} in a temporary file: {error}") from None


def _is_too_long(line: TraceLine) -> bool:
    return isinstance(line.message, dict) and len(json.dumps(line.message)) > limits.PAYLOAD_BYTES


def up_to(lines: Iterable[TraceLine], end: float) -> Iterator[TraceLine]:
    return takewhile(lambda line: (_time_of(line) or 0) <= end, lines)


def _time_of(line: TraceLine) -> float | None:
    if isinstance(line.message, Reload):
        return line.message.time
    try:
        fields = decode(line.message) if isinstance(line.message, bytes) else line.message
        time = in_seconds(fields.get("time"))
    except (ValueError, InvalidEventError):
        return None
    return time if isinstance(time, int | float) and 0 <= time <= limits.TIME_SECONDS else None


def _split_off_departure(name: str, row: int, line: TraceLine) -> tuple[float, TraceLine] | None:
    """Return the time and the event of the departure that a line's duration stands for, if any.

    The duration is removed from `line`, which is then a plain arrival.
    """
    fields = line.message
    if not isinstance(fields, dict) or DURATION not in fields:
        return None
    if (duration := fields.pop(DURATION)) in (None, ""):  # It never leaves.
        if fields.setdefault("type", "arrival") == "arrival":
            fields.setdefault("chain", f"row{row}")
        return None
    place, time = f"{name}, line {line.number}", _time_of(line)
    if fields.setdefault("type", "arrival") != "arrival":
        raise SfcdError(f"{place}: only an arrival can have a duration")
    if type(duration) not in (int, float) or not 0 <= duration <= limits.TIME_SECONDS:
        wanted = "seconds, h:mm:ss or like `10 min`, from 0 up"
        raise SfcdError(f"{place}: duration: should be {wanted}, not {quote(duration)}")
    if time is None:
        raise SfcdError(
            f"{place}: time: should be seconds or ISO 8601, not {quote(fields.get('time', ''))}"
        )
    end = round(time + duration, 6) if duration else time
    departure = {
        "time": max(end, time),
        "type": "departure",
        "chain": fields.setdefault("chain", f"row{row}"),
    }
    if "event_id" in fields:
        departure["event_id"] = f"{fields['event_id']}-end"
    return max(end, time), TraceLine(line.number, departure)
