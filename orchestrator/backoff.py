"""Delays between the attempts at something that keeps failing."""

import random
from collections.abc import Iterator


def back_off(first: float = 0.1, longest: float = 5.0) -> Iterator[float]:
    """Yield doubling delays in seconds, with jitter so that clients do not all return at once."""
    delay = first
    while True:
        yield delay * random.uniform(0.5, 1)
        delay = min(delay * 2, longest)
