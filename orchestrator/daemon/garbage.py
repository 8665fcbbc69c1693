"""Keeps Python from searching a large heap for cycles, which would stop everything for a second.

The state has none, and young garbage is still collected. Should old garbage pile up all the same,
one pause is better than running out of memory.
"""

import asyncio
import gc
import sys

_LARGE_HEAP = 1_500_000  # blocks; some 15,000 chains
_NEVER = 2**30
_SECONDS_BETWEEN_LOOKS = 1
_LOOKS_TO_SETTLE = 3600


async def spare_large_heaps() -> None:
    young, middle, old = gc.get_threshold()
    settled, looks = 0, 0
    while True:
        blocks, looks = sys.getallocatedblocks(), looks + 1
        gc.set_threshold(
            *((young // 2, 4, _NEVER) if blocks > _LARGE_HEAP else (young, middle, old))
        )
        if looks % _LOOKS_TO_SETTLE == 0:
            if settled and blocks > 2 * settled:
                gc.collect()
                settled = 0
            settled = settled or sys.getallocatedblocks()
        await asyncio.sleep(_SECONDS_BETWEEN_LOOKS)
