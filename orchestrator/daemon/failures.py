"""Contains the daemon's own bugs, so that none ends the process or one of its tasks."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from typing import Literal, get_args

from aiomqtt import MqttError

from orchestrator.backoff import back_off
from orchestrator.daemon.logs import log
from orchestrator.errors import quote
from orchestrator.store.database import StoreError
from orchestrator.transport.mqtt import BrokerRefusedError

Part = Literal[
    "engine",
    "pipeline",
    "session",
    "topics",
    "configuration",
    "reports",
    "readings",
    "queries",
    "http",
    "metrics",
    "views",
    "timer",
]
EXPECTED = StoreError, MqttError, BrokerRefusedError
"""Trouble with the store or the broker. It is no bug, and `lifecycle.py` handles it."""


class Failures:
    """Logs and counts each unexpected exception, by the part of the daemon that raised it."""

    def __init__(self) -> None:
        self.counts: dict[Part, int] = dict.fromkeys(get_args(Part), 0)

    def record(self, part: Part, error: Exception, **details: object) -> str:
        """Return a message for whoever asked for the work that failed."""
        self.counts[part] += 1
        log.error("internal error", part=part, **details, exc_info=error)
        return f"sfcd failed on this, and its log has the traceback: {quote(error)}"

    @contextmanager
    def contained(self, part: Part) -> Iterator[None]:
        """Record an unexpected exception, and go on after the `with` block."""
        try:
            yield
        except EXPECTED:
            raise
        except Exception as error:
            self.record(part, error)

    async def keep_running(self, part: Part, task: Callable[[], Awaitable[None]]) -> None:
        """Run a task, and start it again after each unexpected exception."""
        for delay in back_off(longest=30):
            with self.contained(part):
                await task()
                return
            await asyncio.sleep(delay)
