"""Keeps long work from holding up the loop, which also serves keep-alives and health checks."""

import asyncio
import sys
from collections.abc import AsyncIterator, Callable, Coroutine, Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import Any, Self, TypeVar

T = TypeVar("T")

_SWITCH_SECONDS = 0.001  # how long the loop may wait for the GIL while a thread works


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
        """Wait until no job runs. None can start before the caller's next `await`."""
        while not self._is_idle.is_set():
            await self._is_idle.wait()


async def slices(items: Iterable[T], size: int) -> AsyncIterator[list[T]]:
    """Yield the items in lists of `size`, and let the loop run between two lists."""
    rest = iter(items)
    while some := list(islice(rest, size)):
        yield some
        await asyncio.sleep(0)


class SideTasks:
    """Tasks that run beside a main loop, which asks for their failures when it is safe to stop.

    An `asyncio.TaskGroup` would cancel the main loop at once, perhaps between a decision and its
    commit.
    """

    def __init__(self, on_end: Callable[[], None]) -> None:
        self._on_end = on_end
        self._tasks: list[asyncio.Task[None]] = []

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        # Cancel repeatedly: before Python 3.12, `wait_for` can swallow a cancellation.
        while running := [task for task in self._tasks if task.cancel()]:
            await asyncio.wait(running, timeout=0.1)
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def start(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        task.add_done_callback(lambda _: self._on_end())
        self._tasks.append(task)
        return task

    def raise_if_failed(self) -> None:
        for task in self._tasks:
            if task.done():
                task.result()
