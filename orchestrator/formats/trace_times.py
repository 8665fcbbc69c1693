"""Converts a trace's times, delays and rates to the protocol's units, and ends to durations."""

from functools import lru_cache
from typing import NamedTuple

from orchestrator.errors import quote
from orchestrator.formats.text import Warn
from orchestrator.formats.units import DELAY, RATE, TIME, Scale
from orchestrator.protocol import limits
from orchestrator.protocol.fields import in_seconds
from orchestrator.protocol.parsing import Fields

DURATION, END = "duration", "end time"
TIME_NAMES = {
    "time": ("time", "arrival", "arrival_time", "start", "start_time", "timestamp"),
    DURATION: (DURATION, "lifetime", "holding_time"),
    END: ("end", "end_time", "stop", "stop_time", "finish", "departure", "departure_time"),
}
_UNITS: dict[str, tuple[Scale, str]] = {
    **dict.fromkeys(TIME_NAMES, (TIME, "s")),
    "max_latency_ms": (DELAY, "ms"),
    "latency_ms": (DELAY, "ms"),
    "bandwidth_mbps": (RATE, "mbps"),
    "bandwidth_kbps": (RATE, "kbps"),
    "reply_kbps": (RATE, "kbps"),
}
# As seconds, such times would be thousands of years ahead. In these units they are 2001 to 2286.
_EPOCH_UNITS = {"milliseconds": 10**12, "microseconds": 10**15, "nanoseconds": 10**18}


class Measure(NamedTuple):
    field: str
    unit: str | None


@lru_cache(1024)
def measure_of(heading: str) -> Measure | None:
    """Return the field and the unit that a heading names, as `Duration (min)` does."""
    for field, (scale, own) in _UNITS.items():
        words, unit = scale.split(heading)
        if scale is RATE and (unit is None or (scale.convert(1, unit, own) < 1 and own == "mbps")):
            continue
        name = "_".join(words)
        if name in TIME_NAMES.get(field, ()) or (unit and f"{name}_{own}" == field):
            return Measure(field, unit)
    return None


def in_own_unit(field: str, value: object, unit: str | None) -> object:
    """Convert a value to its field's unit. One that is no amount is left for an error to quote."""
    if field not in _UNITS or type(value) not in (str, int, float):
        return value
    scale, own = _UNITS[field]
    amount = scale.amount(str(value))
    if amount is None or not (unit := amount.unit or unit):
        return value
    return scale.convert(amount.number, unit, own)


def epoch_unit(time: object) -> str | None:
    """Return the unit of a time since 1970, if the time is too large to be seconds."""
    if not isinstance(time, int | float) or time <= limits.TIME_SECONDS:
        return None
    return next((unit for unit, least in _EPOCH_UNITS.items() if least < time < 10 * least), None)


def convert_times(fields: Fields, warn: Warn) -> None:
    """Convert a row's time to seconds, and its end or duration to a duration in seconds.

    It changes `fields` in place, and raises `ValueError` for a bad value.
    """
    for key in "time", END:
        if unit := epoch_unit(fields.get(key)):
            warn(f"read the times as {unit} since 1970; a duration without a unit is still seconds")
            fields[key] = in_own_unit(key, fields[key], unit)
    if isinstance(fields.get(DURATION), str):
        fields[DURATION] = in_own_unit(DURATION, fields[DURATION], None)
    if END in fields:
        end = fields.pop(END)
        fields[DURATION] = None if end in (None, "") else _between(fields.get("time", ""), end)


def _between(start: object, end: object) -> float:
    def seconds(name: str, value: object) -> float:
        try:
            time = in_seconds(value)
        except ValueError:
            time = None
        if not isinstance(time, int | float) or not 0 <= time <= limits.TIME_SECONDS:
            raise ValueError(f"{name}: should be seconds or ISO 8601, not {quote(value)}")
        return time

    if (duration := seconds("end", end) - seconds("time", start)) < 0:
        raise ValueError(f"it ends at {quote(end)}, before it starts at {quote(start)}")
    return duration
