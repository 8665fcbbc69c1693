"""What a daemon has for as long as it leads, and its dealings with the store."""

import asyncio
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from orchestrator.backoff import back_off
from orchestrator.daemon.control import Control
from orchestrator.daemon.logs import log
from orchestrator.daemon.metrics.counters import Metrics
from orchestrator.engine import Engine, Outcome
from orchestrator.protocol.topics import Topics
from orchestrator.store.database import StoreError, StoreLostError
from orchestrator.store.journal import Entry, Journal
from orchestrator.store.records import INSTALLATIONS
from orchestrator.store.versions import Records

T = TypeVar("T")
_SAVE_EVERY_SECONDS = 3


@dataclass
class Term:
    engine: Engine
    journal: Journal
    control: Control
    metrics: Metrics
    topics: Topics
    report: Callable[[Outcome], None]
    settled: asyncio.Lock = field(default_factory=asyncio.Lock)
    """While you hold it, the engine has nothing that is not stored."""
    published: int = 0
    """The last seq that the broker is known to have."""
    stored_at: float = field(default_factory=time.monotonic)
    """When the last commit ended, on the monotonic clock."""
    _saved_at: float = 0

    async def store(self, entries: Sequence[Entry], records: Records | None = None) -> None:
        feeders = self.control.feeders
        cursors = [(feeder.name, feeder.cursor) for feeder in feeders if not feeder.is_new]
        records, seq = dict(records or {}), self.engine.seq - len(entries)
        with self.control.failures.contained("reports"):
            records |= self._installations_if_due(seq, is_idle=not entries)
        await self.insist_on(lambda: self.journal.append(entries, self.published, cursors, records))
        self.stored_at = time.monotonic()
        for feeder in feeders:
            feeder.catch_up_to(self.engine.seq)

    async def roll_back(self) -> None:
        """Make the engine forget every decision that is not stored."""
        stored = await self.control.ask_store(self.journal.checkpoint)
        await self.control.ask_engine(lambda: self.engine.restore(stored))
        self.control.versions = await self.control.ask_store(self.journal.versions)

    def _installations_if_due(self, seq: int, *, is_idle: bool) -> Records:
        """They may be many, so not with every commit. The decisions since can be looked up."""
        installations, now = self.control.installations, time.monotonic()
        if installations.is_saved or not (is_idle or now > self._saved_at + _SAVE_EVERY_SECONDS):
            return {}
        installations.is_saved, self._saved_at = True, now
        return {INSTALLATIONS: installations.encode(seq, wall_clock_ahead=time.time() - now)}

    async def insist_on(self, call: Callable[[], T]) -> T:
        """Try a call to the store until it works, or the connection is lost."""
        control, delays = self.control, back_off(longest=2)
        while True:
            try:
                result = await control.ask_store(call)
            except StoreError as error:
                if isinstance(error, StoreLostError) or control.is_stopping:
                    raise
                self.metrics.store_errors.inc()
                if control.health.note("store", "the store cannot be written"):
                    log.error("store failed", cause=str(error))
                await control.pause(next(delays))
            else:
                control.health.note("store", None)
                return result
