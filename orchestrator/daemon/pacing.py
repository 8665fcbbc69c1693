"""Keeps long work from holding up the loop, which also serves keep-alives and health checks."""

import asyncio
import sys
from collections.abc import AsyncIterator, Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import TypeVar

T = TypeVar("T")

_SWITCH_SECONDS = 0.001  # The loop waits so long for the interpreter after each system call.


class Worker:
    """A thread that does one job at a time.

    Each kind of blocking work has its own, so work that hangs cannot use up the threads of
    another kind. A caller that is cancelled while it waits for its turn leaves no job behind.
    """

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1)
        self._is_idle = asyncio.Event()
        self._is_idle.set()
        sys.setswitchinterval(_SWITCH_SECONDS)

    async def do(self, work: Callable[[], T]) -> T:
        await self.idle()
        self._is_idle.clear()
        job = asyncio.get_running_loop().run_in_executor(self._thread, work)
        job.add_done_callback(lambda _: self._is_idle.set())
        return await asyncio.shield(job)  # A thread cannot be cancelled.

    async def idle(self) -> None:
        """From here to its next `await`, the caller may read the state."""
        while not self._is_idle.is_set():
            await self._is_idle.wait()


async def slices(items: Iterable[T], size: int) -> AsyncIterator[list[T]]:
    rest = iter(items)
    while some := list(islice(rest, size)):
        yield some
        await asyncio.sleep(0)
