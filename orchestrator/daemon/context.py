"""What the daemon's parts share for as long as the process lives."""

import asyncio
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

from orchestrator.daemon.concurrency import Worker
from orchestrator.daemon.failures import Failures
from orchestrator.daemon.health import Health
from orchestrator.daemon.installations import Installations
from orchestrator.daemon.measuring.readings import Readings
from orchestrator.daemon.sink_workers import SinkWorker
from orchestrator.daemon.views.chain_stats import ChainStatsCache
from orchestrator.daemon.views.recent import Recent
from orchestrator.engine import Engine
from orchestrator.errors import SfcdError
from orchestrator.model import Catalogue, Configuration, Topology
from orchestrator.model.sleep import AwakeNodes
from orchestrator.protocol.changes import ChangeReceipt
from orchestrator.store.versions import Files, Versions

T = TypeVar("T")


@dataclass(eq=False)
class ConfigRequest:
    """A reload or an `sfcd apply` that waits for the pipeline to take it, between two events."""

    topology: Topology | None  # None keeps the one in force, and likewise for the catalogue
    catalogue: Catalogue | None
    origin: str  # for the list of versions
    guard: float | None  # the percentage of chains that it may degrade or strand
    on_done: Callable[[ChangeReceipt | SfcdError], None]
    dry_run: bool = False
    files: Files | None = None  # set if it comes from the daemon's own files
    by: str | None = None
    comment: str | None = None


class Context:
    """It outlives every connection to the broker or the store, so the HTTP side can rely on it."""

    def __init__(self, files: Configuration, readings: Readings | None = None) -> None:
        self.files = files
        """The topology and catalogue as last read without error. Others may be in force."""
        self.versions = Versions()
        self.config_requests: deque[ConfigRequest] = deque()
        self.engine: Engine | None = None
        """None unless this daemon leads."""
        self.awake: AwakeNodes
        """The nodes whose topics say `awake`. It is set together with `engine`."""
        self.sink_workers: list[SinkWorker] = []
        self.worker = Worker()
        """The engine's thread. Nobody else may read the state while it is at work."""
        self._store_worker = Worker()
        self.failures = Failures()
        self.chain_stats = ChainStatsCache(self.worker)
        self.recent = Recent()
        self.health = Health()
        self.reload_error: str | None = None
        self.installations = Installations()
        self.readings = readings or Readings()
        self.own_events: dict[bytes, None] = {}
        """Events that the daemon has made itself, as an ordered set."""
        self.needs_lead_check = False
        self.wake_up = asyncio.Event()
        """Set whenever the pipeline may have something to do."""
        self.was_ready = asyncio.Event()
        self._stopping = asyncio.Event()

    @property
    def is_stopping(self) -> bool:
        return self._stopping.is_set()

    def stop(self) -> None:
        """Make the daemon exit once it has finished the events in hand."""
        self._stopping.set()
        self.wake_up.set()

    def request_config(self, request: ConfigRequest) -> None:
        self.config_requests.append(request)
        self.wake_up.set()

    def withdraw(self, request: ConfigRequest) -> None:
        with suppress(ValueError):
            self.config_requests.remove(request)

    def submit(self, event: bytes) -> None:
        """Queue an event of the daemon's own. It is journalled too, so a replay has it."""
        self.own_events[event] = None
        self.wake_up.set()

    def request_lead_check(self) -> None:
        """Have the pipeline confirm that this daemon still leads, before its next decision."""
        self.needs_lead_check = True
        self.wake_up.set()

    async def ask_store(self, call: Callable[[], T]) -> T:
        """Make a call on the store's thread. One that takes too long makes the daemon unready."""
        with self.health.awaiting("store"):
            return await self._store_worker.do(call)

    async def ask_engine(self, call: Callable[[], T]) -> T:
        """Make a call on the engine's thread. One that takes too long makes the daemon unready."""
        with self.health.awaiting("engine"):
            return await self.worker.do(call)

    async def pause(self, seconds: float) -> None:
        """Sleep, but wake up at a `stop`."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self._stopping.wait(), seconds)
