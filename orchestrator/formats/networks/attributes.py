"""Reads the attributes of a node or a link, and warns of unread ones that look important."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, Self

from orchestrator.errors import SfcdError, nearest, quote
from orchestrator.formats.networks import vocabulary
from orchestrator.formats.networks.diagnostics import Diagnostics, Place
from orchestrator.formats.networks.vocabulary import BANDWIDTH, OF_LINKS, Meaning, Quantity
from orchestrator.formats.units import words_of

HARDWARE = ("cores", "context_switch_ms", "context_switch_cores", "upscaling_ms", "upscaling_cores")
WATTS = ("idle_watts", "watts_per_core")
LATITUDE = ("lat", "latitude", "latitude_deg", "lat_deg")
LONGITUDE = ("lon", "long", "lng", "longitude", "longitude_deg", "lon_deg")
SHARE = ("max_utilisation", "max_utilization")
FACTOR = "latency_factor"
_OWN_KEYS = (
    *HARDWARE[1:],
    *WATTS,
    SHARE[0],
    FACTOR,
    "node_model",
    "directed",
    "latitude",
    "longitude",
)


@lru_cache(4096)
def plain(key: str) -> str:
    """Return a key's letters in lower case, so that `node_model` and `nodeModel` are alike."""
    return "".join(words_of(key)).lower()


class Attributes:
    """One node's or link's attributes. Leaving its `with` block warns of those not read."""

    def __init__(self, given: Mapping[str, object], diagnostics: Diagnostics, place: Place) -> None:
        self._values = dict(_flat(given))
        self._keys = {plain(key): key for key in self._values}
        self._read: set[str] = set()
        self._diagnostics = diagnostics
        self._place = place
        self.guessed: set[Quantity] = set()
        """The quantities that the file gave without a unit."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        self.name_the_rest("ignored, or did not get to," if error else "ignored")

    def name_the_rest(self, verb: str = "ignored") -> None:
        unread = {key: value for key, value in self._values.items() if key not in self._read}
        names = [key for key in unread if _looks_important(key) or self._shows_more(unread[key])]
        self._diagnostics.note_all(f"{verb} the attributes", names)

    def value(self, *names: str) -> object:
        """Return the value of the first of these keys that is present."""
        return None if (key := self._take(names)) is None else self._values[key]

    def number(
        self,
        names: Sequence[str],
        most: float = math.inf,
        *,
        least: float = 0,
        signed: bool = False,
    ) -> float | None:
        if (key := self._take(names)) is None:
            return None
        try:
            number = float(str(self._values[key]))
        except ValueError:
            number = math.nan
        if not (math.isfinite(number) and (signed or least <= number <= most)):
            raise self._error(key, "a number" if signed else f"a number from {least:g} to {most:g}")
        return number

    def amount(self, quantity: Quantity) -> float | None:
        """Return a quantity in sfcd's unit, from the key that most plainly means it.

        Another key with the same value also counts as read, and so gets no warning.
        """
        meanings = ((vocabulary.meaning_of(key, quantity), key) for key in self._values)
        best = None
        for meaning, key in sorted((meaning, key) for meaning, key in meanings if meaning):
            number = self._amount(key, meaning, quantity, is_first=best is None)
            if number is not None and (best is None or math.isclose(number, best)):
                self._read.add(key)
                best = number if best is None else best
        if best is not None:
            self._read.add(quantity.key)
        return best

    def _amount(
        self, key: str, meaning: Meaning, quantity: Quantity, *, is_first: bool
    ) -> float | None:
        scale, note = quantity.scale, self._diagnostics.note
        amount = scale.amount(str(self._values[key]))
        beside = self.value(f"{key}_unit", f"{key}_units")
        unit = (amount and amount.unit) or meaning.unit or (beside and scale.unit(str(beside)))
        if not isinstance(unit, str):
            if amount and quantity is BANDWIDTH and is_first:
                self._read.add(key)
                what = "link capacities that have no unit in their name or value, so no limit"
                self._diagnostics.note_all(f"ignored {what}", [key])
            if beside or quantity is BANDWIDTH:
                return None
        number = (
            scale.convert(amount.number, str(unit or quantity.unit), quantity.unit)
            if amount
            else -1
        )
        if not 0 <= number <= quantity.most:
            if is_first and (meaning.is_plain or meaning.unit):
                raise self._error(key, f"a number from 0 to {quantity.most:g} {quantity.unit}")
            return None
        if is_first and not unit:
            self.guessed.add(quantity)
            if meaning.name != "dist":  # topohub's `dist` is known to be km.
                note(f"took `{key.lower()}`, which has no unit, as {quantity.unit}")
        if is_first and "byte" in str(unit):
            note(f"took `{key}` as bytes, not bits")
        if is_first and meaning.name in vocabulary.ROUND_TRIPS:
            note(f"took half of `{key}` as the delay one way")
        return number / 2 if meaning.name in vocabulary.ROUND_TRIPS else number

    def _shows_more(self, value: object) -> bool:
        """Whether the value has the unit of a quantity that no key has given."""
        return isinstance(value, str) and any(
            each.key not in self._read and vocabulary.has_unit(value, each.scale)
            for each in OF_LINKS
        )

    def _take(self, names: Sequence[str]) -> str | None:
        key = next((self._keys[name] for name in map(plain, names) if name in self._keys), None)
        if key is not None:
            self._read.add(key)
        return key

    def _error(self, key: str, wanted: str) -> SfcdError:
        problem = f"{key.lower()}: should be {wanted}, not {quote(self._values[key])}"
        return self._diagnostics.error(self._place, problem)


def in_label(label: object) -> dict[str, object]:
    """Return the attributes in the label of a drawn link, such as `10 Gbit/s, 3 ms`."""
    parts = re.split(r",\s|[;|\n]|(?<=[a-z])[ /,]+(?=\d)", label) if isinstance(label, str) else ()
    found = [
        (q.key, part) for part in parts for q in OF_LINKS if vocabulary.has_unit(part, q.scale)
    ]
    return {f"data.{key}": part for key, part in found}


def _flat(given: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    """Flatten nested objects into dotted keys, and leave out empty values."""
    for key, value in given.items():
        if isinstance(value, dict) and value.keys() == {"value", "unit"}:
            value = f"{value['value']} {value['unit']}"
        inner: list[Any] = value if isinstance(value, list) else [value]
        if inner and all(isinstance(each, dict) for each in inner):
            for each in inner:
                yield from _flat(each, f"{prefix}{key}.")
        elif value is not None and str(value).strip():
            yield prefix + key, value


@lru_cache(4096)
def _looks_important(key: str) -> bool:
    is_mistyped = nearest(key, (*_OWN_KEYS, "latency", "bandwidth", "cores")) is not None
    return is_mistyped or vocabulary.looks_measured(key)
