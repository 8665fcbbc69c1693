"""What the rest of the process asks of the daemon, and sees of it."""

import asyncio
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from orchestrator.daemon.failures import Failures
from orchestrator.daemon.feeders import Feeder
from orchestrator.daemon.health import Health
from orchestrator.daemon.installations import Installations
from orchestrator.daemon.pacing import Worker
from orchestrator.daemon.proposals import Proposal
from orchestrator.daemon.views.census import CensusTaker
from orchestrator.daemon.views.recent import Recent
from orchestrator.engine import Engine
from orchestrator.model import Configuration
from orchestrator.store.versions import Versions

T = TypeVar("T")


class Control:
    """It outlives any one connection to the broker or the store."""

    def __init__(self, files: Configuration) -> None:
        self.files = files
        """The last good ones that this daemon read. The journal says what is in force."""
        self.versions = Versions()
        self.proposals: deque[Proposal] = deque()
        self.engine: Engine | None = None
        """None on a standby."""
        self.feeders: list[Feeder] = []
        self.worker = Worker()
        self._store_worker = Worker()
        self.failures = Failures()
        self.census = CensusTaker(self.worker)
        self.recent = Recent()
        self.health = Health()
        self.reload_error: str | None = None
        self.installations = Installations()
        self.own_events: dict[bytes, None] = {}
        self.lead_is_in_doubt = False
        self.news = asyncio.Event()
        """Set whenever there may be something to do."""
        self.was_ready = asyncio.Event()
        self._stopping = asyncio.Event()

    @property
    def is_stopping(self) -> bool:
        return self._stopping.is_set()

    def stop(self) -> None:
        """End once the events in hand are done."""
        self._stopping.set()
        self.news.set()

    def propose(self, proposal: Proposal) -> None:
        self.proposals.append(proposal)
        self.news.set()

    def withdraw(self, proposal: Proposal) -> None:
        with suppress(ValueError):
            self.proposals.remove(proposal)

    def submit(self, event: bytes) -> None:
        """Decide it soon, once. It is journalled like any other, so a replay is exact."""
        self.own_events[event] = None
        self.news.set()

    def doubt_the_lead(self) -> None:
        self.lead_is_in_doubt = True
        self.news.set()

    async def ask_store(self, call: Callable[[], T]) -> T:
        with self.health.awaiting("store"):
            return await self._store_worker.do(call)

    async def ask_engine(self, call: Callable[[], T]) -> T:
        with self.health.awaiting("engine"):
            return await self.worker.do(call)

    async def pause(self, seconds: float) -> None:
        """Sleep, but not past a `stop`."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self._stopping.wait(), seconds)
