"""What other tools call a delay, a length, a rate and a core count."""

import re
from functools import lru_cache
from typing import NamedTuple

from orchestrator.formats.units import COUNT, DELAY, LENGTH, RATE, Scale, words_of
from orchestrator.protocol import limits


class Quantity(NamedTuple):
    key: str  # in sfcd's own format
    scale: Scale
    unit: str
    most: float
    names: tuple[str, ...]  # in order of preference; "" is a key that is only a unit


ROUND_TRIPS = ("rtt", "ping", "roundtrip", "roundtriptime")
LATENCY = Quantity(
    "latency_ms", DELAY, "ms", limits.LATENCY_MS, ("latency", "delay", "ltc", "", *ROUND_TRIPS)
)
DISTANCE = Quantity(
    "length_km", LENGTH, "km", limits.LATENCY_MS, ("length", "distance", "dist", "")
)
_RATES = "bandwidth capacity speedraw bw speed rate bitrate datarate maxbandwidth maxbw dr cap"
BANDWIDTH = Quantity(
    "bandwidth_mbps", RATE, "mbps", limits.BANDWIDTH, (*_RATES.split(), "", "fwdcap", "bkwdcap")
)
CORES = Quantity("cores", COUNT, "cores", limits.CORES, ("", "cpu", "nodecap", "ncpu", "ncpus"))
OF_LINKS = (LATENCY, DISTANCE, BANDWIDTH)

_KNOWN_UNITS = {"linkdelay": ("delay", "ms"), "linkspeedraw": ("speedraw", "bps")}
_FILLERS = re.compile(
    r"link|edge|one|way|oneway|avg|average|mean|median|prop|propagation|fib(er|re)|cable|port|line"
    r"|total|n|num|number|of|count|matrix"
)
_CONTAINER = re.compile(
    r"\A(data|properties|attributes|attrs|annotations|metadata|resources|vars|labels)\.", re.I
)
_LOOKS_LIKE = re.compile(
    r"laten|delay|band ?wi|capac|speed|through ?put|leng[th]|distanc|bps|bit|cpu|cap\b|processor"
    r"|\b(rtt|owd|lag|ping|ltc|lat(?= .)|bw|(data)?rate|dr|dist|len|km|miles|cores?|weight)\b"
    r"|\b[mun]s\b"
)


class Meaning(NamedTuple):
    """How a key expresses a quantity: by which of its names, and in which unit."""

    rank: tuple[bool, bool, bool, int]  # Of several keys, the one with the lowest rank is used.
    name: str
    unit: str | None
    is_plain: bool  # The key can mean nothing else, so a bad value is an error.


@lru_cache(4096)
def meaning_of(key: str, quantity: Quantity) -> Meaning | None:
    """Return how `key` expresses the quantity, or None if it does not."""
    leaf = _CONTAINER.sub("", key)
    words, unit = quantity.scale.split(leaf)
    name = "".join(word for word in words if not _FILLERS.fullmatch(word))
    is_plain = leaf == key and name == "".join(words)
    if unit is None and "".join(words) in _KNOWN_UNITS:
        (name, unit), is_plain = _KNOWN_UNITS["".join(words)], leaf == key
    if name not in quantity.names or (not name and (len(unit or "") < 2 or unit == "in")):
        return None
    rank = name in ROUND_TRIPS, not is_plain, unit is None, quantity.names.index(name)
    return Meaning(rank, name, unit, is_plain)


@lru_cache(4096)
def looks_measured(key: str) -> bool:
    """Whether a key resembles a delay, a rate or the like, so that ignoring it needs a warning."""
    return bool(_LOOKS_LIKE.search(" ".join(words_of(key)).lower()))


def has_unit(value: object, scale: Scale) -> bool:
    """Whether a value carries a unit, as `10 Gbit/s` does. A single letter does not count."""
    amount = scale.amount(value) if isinstance(value, str) else None
    return amount is not None and len(amount.unit or "") > 1
