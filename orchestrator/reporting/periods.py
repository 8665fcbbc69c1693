"""Reads the times of `--since` and `--until` as people type them, and finds the time zone."""

import os
import re
from contextlib import suppress
from datetime import datetime, timedelta, tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from orchestrator.errors import SfcdError, quote

_AGO = re.compile(r"-?(\d+(?:\.\d+)?) ?([a-z]+?)(?: ago)?")
_UNITS = {
    name: seconds
    for names, seconds in {
        "s sec secs second seconds": 1,
        "m min mins minute minutes": 60,
        "h hour hours": 3600,
        "d day days": 86_400,
        "w week weeks": 7 * 86_400,
    }.items()
    for name in names.split()
}
_DATE = re.compile(r"(\d{4})(?:[-/.](\d\d?)(?:[-/.](\d\d?)(?:[ t]+(\d\d?):(\d\d))?)?)?")
_DAYS_BACK = {"today": 0, "yesterday": 1}
_LAST_TIME = 253_402_000_000  # in the year 9999


def zone_named(name: str | None) -> tzinfo:
    """Return the zone with this name, or else this machine's."""
    local = os.environ.get("TZ") or str(Path("/etc/localtime").resolve())
    with suppress(ZoneInfoNotFoundError, ValueError, OSError):
        return ZoneInfo(name or local.removeprefix(":").rpartition("zoneinfo/")[2])
    if name:
        raise SfcdError(f"unknown time zone {quote(name)}; write it as UTC or Europe/Berlin")
    offset = datetime.now().astimezone().tzinfo
    assert offset
    return offset


def time_in(text: str, zone: tzinfo, now: float) -> float:
    """Return a time in seconds since 1970. A year, a month or a day stands for its start."""
    with suppress(ValueError, OverflowError):
        if (time := _read(text.strip().lower(), zone, now)) < _LAST_TIME:
            return max(time, 0)
    raise SfcdError(
        f"{quote(text)} is no time; write it as 2026-11, 2026-11-03, '2026-11-03 14:00',"
        " yesterday, or 7d for seven days ago"
    )


def _read(text: str, zone: tzinfo, now: float) -> float:
    if text == "now":
        return now
    if text in _DAYS_BACK:
        day = datetime.fromtimestamp(now, zone) - timedelta(_DAYS_BACK[text])
        return day.replace(hour=0, minute=0, second=0, microsecond=0).timestamp()
    if (ago := _AGO.fullmatch(text)) and ago[2] in _UNITS:
        return now - float(ago[1]) * _UNITS[ago[2]]
    if date := _DATE.fullmatch(text):
        year, month, day_of_month = (int(part or 1) for part in date.groups()[:3])
        hour, minute = (int(part or 0) for part in date.groups()[3:])
        return datetime(year, month, day_of_month, hour, minute, tzinfo=zone).timestamp()
    if re.fullmatch(r"0|\d{9,}(\.\d*)?", text):  # Fewer digits are a date, or lack their unit.
        return float(text)
    moment = datetime.fromisoformat(text.upper())
    return moment.replace(tzinfo=moment.tzinfo or zone).timestamp()
