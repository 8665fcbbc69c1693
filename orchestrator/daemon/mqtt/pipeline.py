"""Serves events while connected: decide, store, publish, and only then acknowledge.

So nothing unstored is ever published, and the broker keeps each event until its decision is
safe. Events that wait together share one commit.
"""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import starmap

from orchestrator.daemon.configuring import consider
from orchestrator.daemon.logs import log
from orchestrator.daemon.mqtt.deliveries import Deliveries
from orchestrator.daemon.mqtt.outlet import Outlet
from orchestrator.daemon.mqtt.retained import RetainedTopics
from orchestrator.daemon.mqtt.tasks import SideTasks
from orchestrator.daemon.pacing import slices
from orchestrator.daemon.term import Term
from orchestrator.engine import Outcome
from orchestrator.store.journal import Entry
from orchestrator.store.versions import Records
from orchestrator.transport.mqtt import Connection, Message, Publication

_LARGEST_BATCH = 100
_TOPICS_AT_ONCE = 500
_IDLE_SECONDS = 3  # between round trips, when no events make them


class Pipeline:
    def __init__(self, term: Term, outlet: Outlet, side_tasks: SideTasks) -> None:
        self._term = term
        self._engine, self._journal, self._control = term.engine, term.journal, term.control
        self._outlet = outlet
        self._side_tasks = side_tasks
        self._retained = RetainedTopics(term.engine, term.topics)
        self._stored_at = time.monotonic()
        self.takes_events = False

    async def publish_what_is_owed(self) -> None:
        async with self._term.settled:
            owed = await self._term.insist_on(self._journal.unpublished)
            await self._publish([Outcome.repeating(decision) for decision in owed])

    async def run(self, intake: Connection, deliveries: Deliveries | None) -> None:
        """Until the daemon stops, or the broker or the store is lost."""
        control, term = self._control, self._term
        # A session that the broker kept delivers its backlog before it confirms this.
        subscription = self._side_tasks.start(intake.listen_to(term.topics.events))
        while not control.is_stopping:
            control.news.clear()
            self._side_tasks.raise_if_failed()
            self._outlet.connection.raise_if_lost()
            async with term.settled:
                await self._see_to_requests()
                messages = intake.take(_LARGEST_BATCH)
                served_some = await self._serve(messages, deliveries)
            intake.acknowledge(messages)
            if not self.takes_events and (served_some or (subscription.done() and not messages)):
                self._side_tasks.raise_if_failed()
                self.takes_events = True
                control.health.changed.set()
            if not messages:
                await self._idle(intake)
        await term.store([])
        await self._forget_deliveries_if_done(intake)

    async def _see_to_requests(self) -> None:
        control = self._control
        if control.lead_is_in_doubt:
            await control.ask_store(self._journal.db.confirm_lead)
            control.lead_is_in_doubt = False
        while control.proposals:
            proposal = control.proposals[0]  # It stays until it is stored.
            receipt, entries, records = await control.ask_engine(
                partial(consider, self._term, proposal)
            )
            if records:
                await self._commit(entries, records)
            control.withdraw(proposal)
            proposal.on_done(receipt)

    async def _serve(self, messages: list[Message], deliveries: Deliveries | None) -> bool:
        events: list[tuple[bytes, int | None]] = []
        for message in messages:
            if message.retain:  # the broker's stored copy, which comes at each subscription
                log.warning("ignored a retained event; publish events without the retain flag")
            elif deliveries and deliveries.is_repeat(message):
                self._term.metrics.repeats.inc()  # Its decision is with the broker already.
            else:
                events.append((message.payload, message.packet_id))
        has_events = bool(events)
        events += dict.fromkeys(self._control.own_events).items()
        self._control.own_events.clear()
        if events:
            await self._commit(
                await self._control.ask_engine(lambda: list(starmap(self._decide, events)))
            )
        return has_events

    def _decide(self, payload: bytes, packet_id: int | None) -> Entry:
        started = time.perf_counter()
        outcome = self._engine.handle(payload, time.time())
        self._term.metrics.count(outcome, time.perf_counter() - started)
        return Entry(payload, outcome, packet_id)

    async def _commit(self, entries: Sequence[Entry], records: Records | None = None) -> None:
        for entry in entries:
            self._control.installations.follow(entry.outcome, time.time())
        await self._term.store([each for each in entries if not each.outcome.is_repeat], records)
        self._stored_at = time.monotonic()
        outcomes = [entry.outcome for entry in entries]
        for outcome in outcomes:
            self._term.report(outcome)
            self._control.recent.add(outcome)
        self._control.recent.sample(self._engine.state)
        await self._publish(outcomes)

    async def _publish(self, outcomes: Sequence[Outcome]) -> None:
        # Retained topics first, so that whoever holds a receipt finds them up to date.
        publications: list[Publication] = []
        async for some in slices(self._retained.changed_by(outcomes), _TOPICS_AT_ONCE):
            publications += some
        publications += [Publication(self._term.topics.decisions, o.encoded) for o in outcomes]
        with self._control.health.awaiting("broker"):
            await self._outlet.publish(publications)
        self._term.published = self._engine.seq

    async def _idle(self, intake: Connection) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(self._stored_at + _IDLE_SECONDS - time.monotonic()):
                await self._control.news.wait()
                return
        await self._term.store([])
        await self._forget_deliveries_if_done(intake)
        self._stored_at = time.monotonic()

    async def _forget_deliveries_if_done(self, intake: Connection) -> None:
        """Once the broker has read every acknowledgement, it will deliver none of those again."""
        with self._control.health.awaiting("broker"):
            is_done = await intake.is_drained(self._term.topics.status)
        if is_done:
            await self._term.insist_on(self._journal.forget_deliveries)
