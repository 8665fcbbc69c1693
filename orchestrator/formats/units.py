"""Units, wherever a file puts them: in a key (`latency_us`), a heading or a value (`3 ms`)."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

_WORD_BREAK = re.compile(r"[\W_]+|(?<=[a-z]{2})(?=[A-Z])")
_AMOUNT = re.compile(r"([-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d+)?)\s*+(\D.{0,30})", re.ASCII)
_IN_BYTES = re.compile(r"([kKMGT]?)B(ps|s|sec|)")
_PART = r"(\d{1,12}(?:\.\d{1,9})?)"
_SPANS = (  # Each has days, hours, minutes and seconds.
    re.compile(r"(?:(\d{1,6}) days?,? )?(\d{1,6}):([0-5]\d):([0-5]\d(?:[.,]\d{1,9})?)"),
    re.compile(
        rf"P?(?:{_PART} ?d ?)?T?(?:{_PART} ?h ?)?(?:{_PART} ?m(?:in)? ?)?(?:{_PART} ?s)?", re.I
    ),
)


class Amount(NamedTuple):
    number: float
    unit: str | None


@dataclass(frozen=True, eq=False)
class Scale:
    """The units of one kind of quantity, such as delay or bit rate."""

    sizes: Mapping[str, int]  # the size of each unit, under every spelling

    def unit(self, text: str) -> str | None:
        """Return the unit that `text` spells, as a key of `sizes`, or None if it spells none."""
        unit = "".join(words_of(text))
        if (found := _IN_BYTES.fullmatch(unit)) and "bytes" in self.sizes:
            unit = f"{found[1]}bytes" if found[2] else ""  # A bare GB is a size, not a rate.
        return unit.lower() if unit.lower() in self.sizes else None

    def split(self, key: str) -> tuple[list[str], str | None]:
        """Split a key into its words and its unit: `Delay in µs` gives `["delay"]` and `us`."""
        words = words_of(key)
        for at in range(max(len(words) - 3, 0), len(words)):
            if unit := self.unit(" ".join(words[at:])):
                return [word.lower() for word in words[:at] if word.lower() != "in"], unit
        return [word.lower() for word in words], None

    def amount(self, text: str) -> Amount | None:
        """Parse a number, alone or with a unit of this scale. Return None for anything else."""
        try:
            return Amount(float(text), None)
        except ValueError:
            text = text.strip()
        if (found := _AMOUNT.fullmatch(text)) and (unit := self.unit(found[2])):
            return Amount(float(found[1]), unit)
        for span in _SPANS if "s" in self.sizes else ():
            if (found := span.fullmatch(text)) and any(found.groups()):
                d, h, m, s = (float(part.replace(",", ".")) for part in found.groups("0"))
                return Amount(((d * 24 + h) * 60 + m) * 60 + s, "s")
        return None

    def convert(self, number: float, unit: str, to: str) -> float:
        ratio = Fraction(self.sizes[unit], self.sizes[to])
        return number * ratio.numerator / ratio.denominator


@lru_cache(4096)
def words_of(key: str) -> tuple[str, ...]:
    """Split a key at punctuation and at camelCase, and write µ as u."""
    plain = unicodedata.normalize("NFKC", key)
    plain = re.sub("\N{GREEK SMALL LETTER MU}", "u", plain, flags=re.IGNORECASE)
    return tuple(filter(None, _WORD_BREAK.split(plain)))


def _spelled(sizes: Mapping[str, int]) -> dict[str, int]:
    return {unit: size for spellings, size in sizes.items() for unit in spellings.split()}


_SHORT_TIMES = {
    "ns nsec nanos nanosecond nanoseconds": 1,
    "us usec usecs micros microsecond microseconds": 10**3,
    "ms msec msecs millis millisecond milliseconds": 10**6,
    "s sec secs second seconds": 10**9,
}
_LONG_TIMES = {
    "m min mins minute minutes": 60 * 10**9,
    "h hr hrs hour hours": 3600 * 10**9,
    "d day days": 86400 * 10**9,
}
_PREFIXES = _spelled({"k kilo": 10**3, "m mega": 10**6, "g giga": 10**9, "t tera": 10**12})
_RATES = {
    f"{prefix}{word}{per}": size * bits
    for prefix, size in {"": 1, **_PREFIXES}.items()
    for word, bits in _spelled({"b bit bits": 1, "byte bytes": 8}).items()
    for per in ("", "s", "ps", "sec", "persec", "persecond")
    if prefix or word != "b" or per == "ps"
}

DELAY = Scale(_spelled(_SHORT_TIMES))
TIME = Scale(_spelled(_SHORT_TIMES | _LONG_TIMES))
RATE = Scale(_RATES | _spelled({"k": 10**3, "m": 10**6, "g ge gbe gige": 10**9, "t": 10**12}))
LENGTH = Scale(  # in tenths of a millimetre, so that every size is whole
    _spelled(
        {
            "cm centimeter centimeters centimetre centimetres": 100,
            "m meter meters metre metres": 10**4,
            "km kms kilometer kilometers kilometre kilometres": 10**7,
            "in inch inches": 254,
            "ft foot feet": 3048,
            "mi mile miles": 16_093_440,
        }
    )
)
COUNT = Scale(_spelled({"cores cpus vcpu vcpus": 1}))
