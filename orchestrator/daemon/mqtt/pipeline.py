"""Serves events while connected: decide, store, publish, and only then acknowledge.

So nothing unstored is ever published, and the broker keeps each event until its decision is
safe. Events that wait together share one commit.
"""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from orchestrator.daemon.configuring import consider
from orchestrator.daemon.failures import EXPECTED
from orchestrator.daemon.logs import log
from orchestrator.daemon.mqtt.deliveries import Deliveries
from orchestrator.daemon.mqtt.outlet import Outlet
from orchestrator.daemon.mqtt.retained import RetainedTopics
from orchestrator.daemon.mqtt.tasks import SideTasks
from orchestrator.daemon.pacing import slices
from orchestrator.daemon.proposals import Proposal
from orchestrator.daemon.term import Term
from orchestrator.engine import Outcome
from orchestrator.errors import SfcdError
from orchestrator.store.journal import Entry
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
        self._retained = RetainedTopics(term.engine, term.topics, term.control.failures)
        self.takes_events = False

    async def publish_what_is_owed(self) -> None:
        async with self._term.settled:
            owed = await self._term.insist_on(self._journal.unpublished)
            await self._publish([Outcome.repeating(decision) for decision in owed])

    async def run(self, intake: Connection, deliveries: Deliveries | None) -> None:
        """Until the daemon stops, or the broker or the store is lost."""
        control, term = self._control, self._term
        control.own_events.clear()  # They were due during an earlier connection.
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
            await self._configure(control.proposals[0])

    async def _configure(self, proposal: Proposal) -> None:
        """The request stays in its queue until it is stored, so it outlasts a loss of the store."""
        term, control, started = self._term, self._control, time.perf_counter()
        try:
            receipt, entries, records = await control.ask_engine(partial(consider, term, proposal))
            seconds = [time.perf_counter() - started] * len(entries)
            if records or entries:
                await term.store(entries, records)
        except EXPECTED:
            raise
        except Exception as error:
            message = control.failures.record("configuration", error)
            await term.roll_back()
            control.withdraw(proposal)
            proposal.on_done(SfcdError(message))
        else:
            await self._announce(entries, seconds)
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
            await self._decide_and_commit(events)
        return has_events

    async def _decide_and_commit(self, events: Sequence[tuple[bytes, int | None]]) -> None:
        """The engine contains its own failures. This contains those around it, as in storing."""
        term, seconds = self._term, list[float]()

        def decide() -> list[Entry]:
            entries = []
            for payload, packet_id in events:
                started = time.perf_counter()
                entries.append(Entry(payload, self._engine.handle(payload, time.time()), packet_id))
                seconds.append(time.perf_counter() - started)
            return entries

        try:
            entries = await self._control.ask_engine(decide)
            await term.store([entry for entry in entries if not entry.outcome.is_repeat])
        except EXPECTED:
            raise
        except Exception as error:
            self._control.failures.record("pipeline", error)
            await term.roll_back()
            if len(events) > 1:  # Find the event that is to blame, and spare the others.
                for half in events[: len(events) // 2], events[len(events) // 2 :]:
                    await self._decide_and_commit(half)
                return
            entries, seconds = [await self._reject(*events[0], error)], [0]
        await self._announce(entries, seconds)

    async def _reject(self, payload: bytes, packet_id: int | None, error: Exception) -> Entry:
        """Store an `internal_error`: with the event's id, or without if the id is to blame."""

        async def commit(message: bytes) -> Entry:
            outcome = await self._control.ask_engine(lambda: self._engine.reject(message, error))
            outcome.error = None  # It has been recorded.
            await self._term.store([entry := Entry(payload, outcome, packet_id)])
            return entry

        with self._control.failures.contained("pipeline"):
            return await commit(payload)
        await self._term.roll_back()
        return await commit(b"")

    async def _announce(self, entries: Sequence[Entry], seconds: Sequence[float]) -> None:
        """Count, log and publish stored decisions. `seconds` is how long each took to make."""
        term, control, contained = self._term, self._control, self._control.failures.contained
        outcomes = [entry.outcome for entry in entries]
        for outcome, duration in zip(outcomes, seconds, strict=True):
            if outcome.error:
                control.failures.record("engine", outcome.error, seq=outcome.decision["seq"])
            with contained("reports"):
                control.installations.follow(outcome, time.monotonic())
            with contained("metrics"):
                term.metrics.count(outcome, duration)
            with contained("views"):
                term.report(outcome)
                control.recent.add(outcome)
        with contained("views"):
            control.recent.sample(self._engine.state)
        await self._publish(outcomes)

    async def _publish(self, outcomes: Sequence[Outcome]) -> None:
        # Retained topics first, so that whoever holds a receipt finds them up to date.
        publications: list[Publication] = []
        with self._control.failures.contained("topics"):
            async for some in slices(self._retained.changed_by(outcomes), _TOPICS_AT_ONCE):
                publications += some
        publications += [Publication(self._term.topics.decisions, o.encoded) for o in outcomes]
        with self._control.health.awaiting("broker"):
            await self._outlet.publish(publications)
        self._term.published = self._engine.seq

    async def _idle(self, intake: Connection) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(self._term.stored_at + _IDLE_SECONDS - time.monotonic()):
                await self._control.news.wait()
                return
        await self._term.store([])
        await self._forget_deliveries_if_done(intake)

    async def _forget_deliveries_if_done(self, intake: Connection) -> None:
        """Once the broker has read every acknowledgement, it will deliver none of those again."""
        with self._control.health.awaiting("broker"):
            is_done = await intake.is_drained(self._term.topics.status)
        if is_done:
            await self._term.insist_on(self._journal.forget_deliveries)
