"""Plays a trace into a daemon, at the trace's pace or at once."""

import asyncio
import queue
import threading
import time
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

from orchestrator.client.sender import WINDOW
from orchestrator.engine import Reload
from orchestrator.formats.trace import Trace, TraceLine
from orchestrator.operations.sender import Sender
from orchestrator.protocol import parsing
from orchestrator.protocol.decisions import Decision
from orchestrator.protocol.events import Event


class _Due(NamedTuple):
    line: TraceLine
    event: Event | None


Answered = Iterable[tuple[tuple[TraceLine, Event | None], Decision]]


async def play(
    trace: Trace, sender: Sender, speed: float | None, on_batch: Callable[[Answered], None]
) -> None:
    async with sender:
        async for batch in _batches(trace, speed):
            decisions = await sender.send(due.line.payload for due in batch)
            on_batch(zip(batch, decisions, strict=True))


async def _batches(trace: Trace, speed: float | None) -> AsyncIterator[list[_Due]]:
    """Yield the events in batches, as they become due.

    A thread reads them, since a pipe can block for longer than the broker's keep-alive.
    """
    loop, news = asyncio.get_running_loop(), asyncio.Event()
    due: queue.Queue[_Due | Exception | None] = queue.Queue(WINDOW)

    def hand_over(item: _Due | Exception | None) -> None:
        due.put(item)
        loop.call_soon_threadsafe(news.set)

    def read() -> None:
        with suppress(RuntimeError):  # The loop has closed: the replay was given up.
            try:
                for item in _paced(trace, speed):
                    hand_over(item)
                hand_over(None)
            except Exception as error:
                hand_over(error)

    threading.Thread(target=read, daemon=True).start()
    while True:
        await news.wait()
        news.clear()
        items = [due.get() for _ in range(due.qsize())]
        yield [item for item in items if isinstance(item, _Due)]
        if items and isinstance(items[-1], Exception):
            raise items[-1]
        if items and items[-1] is None:
            return


def _paced(trace: Trace, speed: float | None) -> Iterator[_Due]:
    origin: float | None = None  # the moment at which the trace's clock would show 0
    for line in trace:
        if isinstance(line.message, Reload):
            trace.warn(f"{trace.name}, line {line.number}: left out a reload; use `sfcd apply`")
            continue
        try:
            event = parsing.parse(parsing.decode(line.payload))
        except parsing.InvalidEventError:
            event = None
        if speed and event and event.time is not None:
            if origin is None:
                origin = time.monotonic() - event.time / speed
            time.sleep(max(0, origin + event.time / speed - time.monotonic()))
        yield _Due(line, event)
