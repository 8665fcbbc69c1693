"""What a daemon holds for as long as it leads: the engine, and the right to write the journal."""

import asyncio
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from orchestrator.backoff import back_off
from orchestrator.daemon.context import Context
from orchestrator.daemon.logs import log
from orchestrator.daemon.measuring.readings import Verdict
from orchestrator.daemon.metrics.counters import Metrics
from orchestrator.engine import Engine, Outcome
from orchestrator.protocol.topics import Topics
from orchestrator.reporting.recorder import Recorder
from orchestrator.reporting.steps import LATE, MEASURED, Change
from orchestrator.settings.daemon import Settings
from orchestrator.store import change_log
from orchestrator.store.database import StoreError, StoreLostError
from orchestrator.store.journal import Entry, Journal
from orchestrator.store.records import INSTALLATIONS
from orchestrator.store.versions import Records

T = TypeVar("T")
_SAVE_EVERY_SECONDS = 3


@dataclass
class Leadership:
    engine: Engine
    journal: Journal
    context: Context
    metrics: Metrics
    topics: Topics
    settings: Settings
    report: Callable[[Outcome], None]
    """Shows a stored decision: in the log, or on the demo's screen."""
    recorder: Recorder = field(init=False)
    """It is set by `start_recording`."""
    state_lock: asyncio.Lock = field(default_factory=asyncio.Lock)
    """Held from a decision until it is published, so other holders see only stored state."""
    published: int = 0
    """The last seq that the broker is known to have."""
    stored_at: float = field(default_factory=time.monotonic)
    """When the last commit ended, on the monotonic clock."""
    _saved_at: float = 0

    async def start_recording(self, marks: Mapping[str, Iterable[str]]) -> None:
        """Go on with the log of changes where the store's ends."""
        end = await self.context.ask_store(lambda: change_log.end_of(self.journal))
        self.recorder = Recorder(self.engine, end, marks, self.settings.report_days, time.time())

    def record_verdict(self, chain: str, verdict: Verdict) -> None:
        now = time.time()
        self.recorder.set_mark(MEASURED, chain, verdict != "unmeasured", now)
        self.recorder.set_mark(LATE, chain, verdict == "late", now)

    async def store(
        self,
        entries: Sequence[Entry],
        records: Records | None = None,
        applied: Change | None = None,
    ) -> None:
        """Commit entries and records, with the log of changes and the broker's and sinks' progress.

        With no entries, this is the round trip that tests the store.
        """
        sink_workers = self.context.sink_workers
        cursors = [(sink.name, sink.cursor) for sink in sink_workers if not sink.is_new]
        records, seq = dict(records or {}), self.engine.seq - len(entries)
        with self.context.failures.contained("reports"):
            records |= self._installations_if_due(seq, is_idle=not entries)
        logged = self.recorder.update_for(entries, time.time(), applied)
        await self.retry_store(
            lambda: self.journal.append(entries, self.published, cursors, records, logged)
        )
        self.stored_at = time.monotonic()
        for sink in sink_workers:
            sink.catch_up_to(self.engine.seq)

    async def roll_back(self) -> None:
        """Make the engine forget every decision that is not stored."""
        stored = await self.context.ask_store(self.journal.checkpoint)
        await self.context.ask_engine(lambda: self.engine.restore(stored))
        self.context.versions = await self.context.ask_store(self.journal.versions)
        await self.start_recording(self.recorder.marks)

    def _installations_if_due(self, seq: int, *, is_idle: bool) -> Records:
        """Return the record of the installations as of `seq`, if it is time to store it.

        The record may be large, so not every commit has it. After a restart, the chains that were
        placed since are looked up in the journal.
        """
        installations, now = self.context.installations, time.monotonic()
        if installations.is_saved or not (is_idle or now > self._saved_at + _SAVE_EVERY_SECONDS):
            return {}
        installations.is_saved, self._saved_at = True, now
        return {INSTALLATIONS: installations.encode(seq, wall_clock_ahead=time.time() - now)}

    async def retry_store(self, call: Callable[[], T]) -> T:
        """Repeat a call to the store until it works, or until the connection is lost."""
        context, delays = self.context, back_off(longest=2)
        while True:
            try:
                result = await context.ask_store(call)
            except StoreError as error:
                if isinstance(error, StoreLostError) or context.is_stopping:
                    raise
                self.metrics.store_errors.inc()
                if context.health.note("store", "the store cannot be written"):
                    log.error("store failed", cause=str(error))
                await context.pause(next(delays))
            else:
                context.health.note("store", None)
                return result
