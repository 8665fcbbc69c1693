"""Serves events while connected: decide, store, publish, and only then acknowledge.

So nothing unstored is ever published, and the broker keeps each event until its decision is
safe. Events that wait together share one commit.
"""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from orchestrator.daemon.concurrency import SideTasks, slices
from orchestrator.daemon.configuration import reconfigure
from orchestrator.daemon.context import ConfigRequest
from orchestrator.daemon.failures import EXPECTED
from orchestrator.daemon.leadership import Leadership
from orchestrator.daemon.logs import log
from orchestrator.daemon.mqtt.publisher import Publisher
from orchestrator.daemon.mqtt.redeliveries import RedeliveryFilter
from orchestrator.daemon.mqtt.retained import RetainedTopics
from orchestrator.engine import Outcome
from orchestrator.errors import SfcdError
from orchestrator.store.journal import Entry
from orchestrator.transport.mqtt import Connection, Message, Publication

_LARGEST_BATCH = 100
_TOPICS_AT_ONCE = 500
_IDLE_SECONDS = 3  # without an event, before the store and the broker get a test round trip
_SHORTEST_WAIT_SECONDS = 0.1


class Pipeline:
    def __init__(self, leadership: Leadership, publisher: Publisher, side_tasks: SideTasks) -> None:
        self._leadership = leadership
        self._engine, self._journal = leadership.engine, leadership.journal
        self._context = leadership.context
        self._publisher = publisher
        self._side_tasks = side_tasks
        self._retained = RetainedTopics(
            leadership.engine,
            leadership.context.awake,
            leadership.topics,
            leadership.context.failures,
        )
        self.takes_events = False

    async def publish_pending(self) -> None:
        """Publish the stored decisions that the broker may never have been given."""
        async with self._leadership.state_lock:
            pending = await self._leadership.retry_store(self._journal.unpublished)
            await self._publish([Outcome.repeating(decision) for decision in pending])

    async def run(self, events_in: Connection, redeliveries: RedeliveryFilter | None) -> None:
        """Serve events until the daemon stops, or the broker or the store is lost."""
        context, leadership = self._context, self._leadership
        context.own_events.clear()  # They were due during an earlier connection.
        await leadership.store([])  # The log of changes notes that a daemon runs from now on.
        # The broker delivers the backlog of a kept session before it confirms the subscription.
        subscription = self._side_tasks.start(events_in.listen_to(leadership.topics.events))
        while not context.is_stopping:
            context.wake_up.clear()
            self._side_tasks.raise_if_failed()
            self._publisher.connection.raise_if_lost()
            async with leadership.state_lock:
                await self._serve_requests()
                messages = events_in.take(_LARGEST_BATCH)
                served_some = await self._serve(messages, redeliveries)
            events_in.acknowledge(messages)
            if not self.takes_events and (served_some or (subscription.done() and not messages)):
                self._side_tasks.raise_if_failed()
                self.takes_events = True
                context.health.changed.set()
            if not messages:
                await self._idle(events_in)
        await leadership.store([])
        await self._forget_deliveries_if_done(events_in)

    async def _serve_requests(self) -> None:
        context = self._context
        if context.needs_lead_check:
            await context.ask_store(self._journal.db.confirm_lead)
            context.needs_lead_check = False
        if context.awake.is_stale(self._engine.state, time.time()):
            await self._publish([])
        while context.config_requests:
            await self._configure(context.config_requests[0])

    async def _configure(self, request: ConfigRequest) -> None:
        """Carry out a request. It stays queued until it is stored, so it outlasts a lost store."""
        leadership, context, started = self._leadership, self._context, time.perf_counter()
        try:
            receipt, entries, records, change = await context.ask_engine(
                partial(reconfigure, leadership, request)
            )
            seconds = [time.perf_counter() - started] * len(entries)
            if records or entries:
                await leadership.store(entries, records, change)
        except EXPECTED:
            raise
        except Exception as error:
            message = context.failures.record("configuration", error)
            await leadership.roll_back()
            context.withdraw(request)
            request.on_done(SfcdError(message))
        else:
            await self._announce(entries, seconds)
            context.withdraw(request)
            request.on_done(receipt)

    async def _serve(self, messages: list[Message], redeliveries: RedeliveryFilter | None) -> bool:
        """Decide the new messages and the daemon's own events. Return whether a message was new."""
        events: list[tuple[bytes, int | None]] = []
        for message in messages:
            if message.retain:  # the broker's stored copy, which comes at each subscription
                log.warning("ignored a retained event; publish events without the retain flag")
            elif redeliveries and redeliveries.is_repeat(message):
                self._leadership.metrics.repeats.inc()  # Its decision is with the broker already.
            else:
                events.append((message.payload, message.packet_id))
        has_events = bool(events)
        # The daemon's own go first, so that none undoes what an operator has said meanwhile.
        events[:0] = dict.fromkeys(self._context.own_events).items()
        self._context.own_events.clear()
        if events:
            await self._decide_and_commit(events)
        return has_events

    async def _decide_and_commit(self, events: Sequence[tuple[bytes, int | None]]) -> None:
        """Decide, store and publish events. If that fails, reject the one that is to blame."""
        leadership, seconds = self._leadership, list[float]()

        def decide() -> list[Entry]:
            entries = []
            for payload, packet_id in events:
                started, now = time.perf_counter(), time.time()
                entries.append(Entry(payload, self._engine.handle(payload, now), packet_id, now))
                seconds.append(time.perf_counter() - started)
            return entries

        try:
            entries = await self._context.ask_engine(decide)
            if any(entry.outcome.is_left_to_journal for entry in entries):
                await leadership.retry_store(partial(self._journal.look_up_repeats, entries))
            await leadership.store([entry for entry in entries if not entry.outcome.is_repeat])
        except EXPECTED:
            raise
        except Exception as error:
            self._context.failures.record("pipeline", error)
            await leadership.roll_back()
            if len(events) > 1:  # Find the event that is to blame, and spare the others.
                for half in events[: len(events) // 2], events[len(events) // 2 :]:
                    await self._decide_and_commit(half)
                return
            entries, seconds = [await self._reject(*events[0], error)], [0]
        await self._announce(entries, seconds)

    async def _reject(self, payload: bytes, packet_id: int | None, error: Exception) -> Entry:
        """Store an `internal_error`: with the event's id, or without if the id is to blame."""

        async def commit(message: bytes) -> Entry:
            outcome = await self._context.ask_engine(lambda: self._engine.reject(message, error))
            outcome.error = None  # It has been recorded.
            await self._leadership.store([entry := Entry(payload, outcome, packet_id)])
            return entry

        with self._context.failures.contained("pipeline"):
            return await commit(payload)
        await self._leadership.roll_back()
        return await commit(b"")

    async def _announce(self, entries: Sequence[Entry], seconds: Sequence[float]) -> None:
        """Count, log and publish stored decisions. `seconds` is how long each took to make."""
        leadership, context = self._leadership, self._context
        contained = context.failures.contained
        outcomes = [entry.outcome for entry in entries]
        for outcome, duration in zip(outcomes, seconds, strict=True):
            if outcome.error:
                context.failures.record("engine", outcome.error, seq=outcome.decision["seq"])
            with contained("reports"):
                context.installations.follow(outcome, time.monotonic())
            if context.readings.in_use:
                with contained("readings"):
                    context.readings.follow(outcome, self._engine.state)
            with contained("metrics"):
                leadership.metrics.count(outcome, duration)
            with contained("views"):
                leadership.report(outcome)
                context.recent.add(outcome)
        with contained("views"):
            context.recent.sample(self._engine.state)
        await self._publish(outcomes)

    async def _publish(self, outcomes: Sequence[Outcome]) -> None:
        # Retained topics first, so that whoever holds a receipt finds them up to date.
        publications: list[Publication] = []
        woken_or_asleep: list[str] = []
        with self._context.failures.contained("topics"):
            woken_or_asleep = await self._update_awake_nodes()
        with self._context.failures.contained("topics"):
            changed = self._retained.changed_by(outcomes, woken_or_asleep)
            async for some in slices(changed, _TOPICS_AT_ONCE):
                publications += some
        publications += [
            Publication(self._leadership.topics.decisions, o.encoded) for o in outcomes
        ]
        with self._context.health.awaiting("broker"):
            await self._publisher.publish(publications)
        self._leadership.published = self._engine.seq

    async def _update_awake_nodes(self) -> list[str]:
        """Return the nodes that have woken or gone to sleep, and count the wakes."""
        awake, state, now = self._context.awake, self._engine.state, time.time()
        if not awake.is_stale(state, now):
            return []
        woken, asleep = await self._context.ask_engine(lambda: awake.update(state, now))
        self._leadership.metrics.wakes.inc(len(woken))
        return [*sorted(woken), *sorted(asleep)]

    async def _idle(self, events_in: Connection) -> None:
        """Wait for work or for a node to fall asleep. When idle, test the store and the broker."""
        until_test = self._leadership.stored_at + _IDLE_SECONDS - time.monotonic()
        until_sleep = self._context.awake.until - time.time()
        with suppress(TimeoutError):
            async with asyncio.timeout(min(until_test, max(until_sleep, _SHORTEST_WAIT_SECONDS))):
                await self._context.wake_up.wait()
                return
        if time.monotonic() < self._leadership.stored_at + _IDLE_SECONDS:
            return
        await self._leadership.store([])
        await self._forget_deliveries_if_done(events_in)

    async def _forget_deliveries_if_done(self, events_in: Connection) -> None:
        """Forget the stored packet ids, once the broker has read every acknowledgement."""
        with self._context.health.awaiting("broker"):
            is_done = await events_in.is_drained(self._leadership.topics.status)
        if is_done:
            await self._leadership.retry_store(self._journal.forget_deliveries)
