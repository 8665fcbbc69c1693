"""Work that is bounded for each event starts at another item each time, and so reaches all."""

from collections.abc import Sequence
from typing import TypeVar

T = TypeVar("T")

_WHOLE = 2**64
_GOLDEN = 0x9E3779B97F4A7C15  # `_WHOLE` ÷ the golden ratio, whose multiples spread most evenly


def rotated(items: Sequence[T], turn: int, most: int) -> list[T]:
    """Return up to `most` items, from a start that differs for each `turn`, wrapping round."""
    start = turn * _GOLDEN % _WHOLE * len(items) // _WHOLE
    head = items[start : start + most]
    return [*head, *items[: min(start, most - len(head))]]
