"""Tasks that run beside the pipeline.

A `TaskGroup` would cancel the pipeline when one fails, perhaps between a decision and its commit.
Here the pipeline asks, when it is safe to stop.
"""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any, Self


class SideTasks:
    def __init__(self, on_end: Callable[[], None]) -> None:
        self._on_end = on_end
        self._tasks: list[asyncio.Task[None]] = []

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        # More than once: before Python 3.12, `wait_for` can swallow a cancellation.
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
