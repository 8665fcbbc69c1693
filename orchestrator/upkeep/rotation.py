"""Work that is bounded for each event starts at another place each time, and so reaches all."""

from collections.abc import Sequence
from typing import TypeVar

T = TypeVar("T")

_WHOLE = 2**64
_GOLDEN = 0x9E3779B97F4A7C15  # 0.618… of it. Its multiples spread evenly, however far apart.


def rotated(items: Sequence[T], turn: int, most: int) -> list[T]:
    start = turn * _GOLDEN % _WHOLE * len(items) // _WHOLE
    head = items[start : start + most]
    return [*head, *items[: min(start, most - len(head))]]
