"""Keeps the garbage collector from searching a large heap, which stops everything for a second.

The engine's state has no reference cycles, so such a search would find little.
"""

import asyncio
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_LARGE_HEAP = 1_500_000  # allocated blocks, which is about 15,000 chains
_NEVER = 2**30
_SECONDS_BETWEEN_CHECKS = 1
_CHECKS_PER_AUDIT = 3600


async def limit_full_collections() -> None:
    """While the heap is large, collect only the young generations.

    Once an hour, a heap that has doubled gets a full collection all the same, since one pause is
    better than running out of memory.
    """
    young, middle, old = gc.get_threshold()
    baseline, checks = 0, 0
    while True:
        blocks, checks = sys.getallocatedblocks(), checks + 1
        gc.set_threshold(
            *((young // 2, 4, _NEVER) if blocks > _LARGE_HEAP else (young, middle, old))
        )
        if checks % _CHECKS_PER_AUDIT == 0:
            if baseline and blocks > 2 * baseline:
                gc.collect()
                baseline = 0
            baseline = baseline or sys.getallocatedblocks()
        await asyncio.sleep(_SECONDS_BETWEEN_CHECKS)


@contextmanager
def no_collections() -> Iterator[None]:
    """For loading a state, which makes a million objects and no garbage to look for among them."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.unfreeze()  # They are now in the oldest generation, which is seldom searched.
        gc.enable()
