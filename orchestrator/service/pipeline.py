"""Serves events while connected: decide, store, publish, and only then acknowledge.

So nothing unstored is ever published, and the broker keeps each event until its decision is
safe. Events that wait together share one commit.
"""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from aiomqtt import MqttError

from orchestrator.engine import Engine, Outcome
from orchestrator.protocol.decisions import encode
from orchestrator.protocol.events import RELOAD_EVENT
from orchestrator.protocol.topics import Topics
from orchestrator.service.control import Control
from orchestrator.service.logs import log
from orchestrator.service.metrics import Metrics
from orchestrator.service.mqtt import Connection, Message, Publication, back_off
from orchestrator.service.retained import RetainedTopics, status
from orchestrator.store.database import StoreError, StoreLostError
from orchestrator.store.journal import Entry, Journal

_LARGEST_BATCH = 100
_REFRESH_SLICE = 200


@dataclass
class Term:
    """What a daemon has for as long as it leads."""

    engine: Engine
    journal: Journal
    control: Control
    metrics: Metrics
    topics: Topics
    report: Callable[[Outcome], None]


class Pipeline:
    """Events come in on `intake`, which can be paused. All else goes through `outlet`."""

    def __init__(self, term: Term, intake: Connection, outlet: Connection) -> None:
        self._term = term
        self._engine, self._journal, self._control = term.engine, term.journal, term.control
        self._intake, self._outlet = intake, outlet
        self._retained = RetainedTopics(term.engine, term.topics)
        self._published = 0  # the last seq that the broker is known to have
        self._refresh: deque[str] = deque()  # retained topics still to publish again
        self._files_in_force: object = None

    async def run(self) -> None:
        """Until the daemon stops, or the broker or the store is lost."""
        control, topics = self._control, self._term.topics
        if not self._intake.resumed_session:
            await self._write(self._journal.forget_deliveries)
        await self._intake.listen_to(topics.events)
        unpublished = await asyncio.to_thread(self._journal.unpublished)
        await self._publish([Outcome.repeating(decision) for decision in unpublished])
        # The broker may have lost its data, or kept another run's. Events do not wait for that.
        survey = asyncio.create_task(self._outlet.retained(topics.chains_and_nodes))
        survey.add_done_callback(lambda _: control.news.set())
        surveyed = False
        try:
            while not control.is_stopping:
                control.news.clear()
                await self._see_to_requests()
                if survey.done() and not surveyed:
                    surveyed, self._refresh = (
                        True,
                        deque(self._retained.to_refresh(survey.result())),
                    )
                if not await self._serve_batch() | await self._refresh_some():
                    await control.news.wait()
        finally:
            survey.cancel()
            await asyncio.gather(survey, return_exceptions=True)
        await self._store([])

    async def _see_to_requests(self) -> None:
        control = self._control
        self._outlet.raise_if_lost()
        if control.lead_is_in_doubt:
            await asyncio.to_thread(self._journal.db.confirm_lead)
            control.lead_is_in_doubt = False
        if (files := control.files) is not self._files_in_force:
            self._files_in_force, started = files, time.perf_counter()
            if outcome := self._engine.reload(*files, time.time()):
                self._term.metrics.count(outcome, time.perf_counter() - started)
                await self._commit([Entry(RELOAD_EVENT, outcome)])
        if control.problem:
            control.problem = None
            control.was_ready.set()
            log.info("online", events=self._term.topics.events)

    async def _serve_batch(self) -> bool:
        messages = self._intake.take(_LARGEST_BATCH)
        earlier = [await self._earlier_decision(message) for message in messages]
        entries = []
        for message, decision in zip(messages, earlier, strict=True):
            if message.retain:  # the broker's stored copy, which comes at each subscription
                log.warning("ignored a retained event; publish events without the retain flag")
            else:
                entries.append(self._decide(message.payload, message.packet_id, decision))
        if self._control.consolidation_is_due:
            self._control.consolidation_is_due = False
            entries.append(self._decide(encode({"type": "consolidate"})))
        if entries:
            await self._commit(entries)
        self._intake.acknowledge(messages)
        return bool(messages)

    async def _earlier_decision(self, message: Message) -> bytes | None:
        """Even an event without an id must not run twice for want of an acknowledgement."""
        if not message.is_redelivery:
            return None
        find = self._journal.decision_for_delivery
        return await asyncio.to_thread(find, message.packet_id, message.payload)

    def _decide(
        self, payload: bytes, packet_id: int | None = None, earlier: bytes | None = None
    ) -> Entry:
        started = time.perf_counter()
        outcome = (
            Outcome.repeating(earlier) if earlier else self._engine.handle(payload, time.time())
        )
        self._term.metrics.count(outcome, time.perf_counter() - started)
        return Entry(payload, outcome, packet_id)

    async def _commit(self, entries: Sequence[Entry]) -> None:
        await self._store([entry for entry in entries if not entry.outcome.is_repeat])
        outcomes = [entry.outcome for entry in entries]
        for outcome in outcomes:
            self._term.report(outcome)
            self._control.recent.add(outcome)
        self._control.recent.sample(self._engine.state)
        await self._publish(outcomes)

    async def _store(self, entries: Sequence[Entry]) -> None:
        feeders = self._control.feeders
        cursors = [(feeder.name, feeder.cursor) for feeder in feeders if not feeder.is_new]
        await self._write(lambda: self._journal.append(entries, self._published, cursors))
        for feeder in feeders:
            feeder.catch_up_to(self._engine.seq)

    async def _write(self, write: Callable[[], None]) -> None:
        """The engine is ahead of the store until this works, so nothing else goes on meanwhile."""
        control, metrics = self._control, self._term.metrics
        problem, delays = control.problem, back_off(longest=2)
        while True:
            try:
                await asyncio.to_thread(write)
                break
            except StoreError as error:
                metrics.store_failed()
                if isinstance(error, StoreLostError) or control.is_stopping:
                    raise
                if control.problem == problem:
                    log.error("store failed", cause=str(error))
                    with suppress(MqttError):
                        await self._outlet.publish_all([status(self._term.topics, online=False)])
                control.problem = "the store cannot be written"
                await control.pause(next(delays))
        if control.problem != problem:
            metrics.store_ok.set(1)
            self._refresh.append(self._term.topics.status)
            control.news.set()

    async def _publish(self, outcomes: Sequence[Outcome]) -> None:
        # Retained topics first, so that whoever holds a receipt finds them up to date.
        topic = self._term.topics.decisions
        decisions = [Publication(topic, outcome.encoded) for outcome in outcomes]
        await self._outlet.publish_all([*self._retained.changed_by(outcomes), *decisions])
        self._published = self._engine.seq

    async def _refresh_some(self) -> bool:
        topics = [self._refresh.popleft() for _ in range(min(_REFRESH_SLICE, len(self._refresh)))]
        await self._outlet.publish_all(map(self._retained.now_on, topics))
        return bool(topics)
