"""The loop that serves events: decide, store, publish, and only then acknowledge.

So nothing unstored is ever published, and the broker keeps each event until its decision is
safe. Events that wait together are stored in one commit.
"""

import asyncio
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

from aiomqtt import MqttError

from orchestrator.engine import Engine, Outcome
from orchestrator.model.catalogue import Catalogue
from orchestrator.model.topology import Topology
from orchestrator.protocol.decisions import encode
from orchestrator.protocol.events import RELOAD
from orchestrator.protocol.topics import Topics
from orchestrator.service.addresses import Address
from orchestrator.service.logs import log
from orchestrator.service.metrics import Metrics
from orchestrator.service.mqtt import Connection, Message, Publication, back_off
from orchestrator.service.retained import RetainedTopics
from orchestrator.store.sqlite import Journal

_LARGEST_BATCH = 100
_STEADY_SECONDS = 10  # A connection that lasted this long resets the back-off.


class Daemon:
    def __init__(
        self,
        engine: Engine,
        journal: Journal,
        metrics: Metrics,
        broker: Address,
        topics: Topics,
        report: Callable[[Outcome], None],
    ) -> None:
        self.broker = broker
        self.online = asyncio.Event()
        self._engine = engine
        self._journal = journal
        self._metrics = metrics
        self._topics = topics
        self._report = report
        self._retained = RetainedTopics(engine, topics)
        self._published = 0  # the last seq that the broker is known to have
        self._files: tuple[Topology, Catalogue] | None = None
        self._consolidation_is_due = False
        self._news = asyncio.Event()
        self._stopping = asyncio.Event()
        metrics.broker_connected.set_function(self.online.is_set)

    def why_not_ready(self) -> str | None:
        return None if self.online.is_set() else "not connected to the broker"

    def put_in_force(self, topology: Topology, catalogue: Catalogue) -> None:
        """Use these from the next event on."""
        self._files = topology, catalogue
        self._news.set()

    def consolidate(self) -> None:
        """Run a pass soon. It is journalled as an event like any other, so a replay is exact."""
        self._consolidation_is_due = True
        self._news.set()

    def stop(self) -> None:
        """Make `run` return once the events in hand are done."""
        self._stopping.set()
        self._news.set()

    async def run(self) -> None:
        delays = back_off()
        while not self._stopping.is_set():
            started = time.monotonic()
            try:
                await self._connect_and_serve()
            except MqttError as error:
                if time.monotonic() - started > _STEADY_SECONDS:
                    delays = back_off()
                delay = next(delays)
                log.warning(
                    "broker away",
                    broker=str(self.broker),
                    cause=str(error),
                    retry_s=round(delay, 1),
                )
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._stopping.wait(), delay)

    async def _connect_and_serve(self) -> None:
        session, will = f"sfcd-{self._topics.prefix}", self._retained.offline
        async with Connection(self.broker, self._news.set, session=session, will=will) as broker:
            try:
                await broker.listen_to(self._topics.events)
                await self._catch_up(broker)
                await self._serve(broker)
                await self._store([])
            finally:
                self.online.clear()
                # A clean disconnect discards the will.
                with suppress(MqttError):
                    await broker.publish_all([will])

    async def _catch_up(self, broker: Connection) -> None:
        """Assume nothing of the broker: it may have lost its data, or kept another run's."""
        async with Connection(self.broker) as lookout:
            found = await lookout.retained_topics(self._topics.chains_and_nodes)
        await broker.publish_all(self._retained.everything(found))
        unpublished = await asyncio.to_thread(self._journal.unpublished)
        await broker.publish_all(self._decisions(unpublished))
        self._published = self._engine.seq

    async def _serve(self, broker: Connection) -> None:
        await self._reload(broker)
        await broker.publish_all([self._retained.online])
        self.online.set()
        log.info("online", broker=str(self.broker), events=self._topics.events)
        while not self._stopping.is_set():
            self._news.clear()
            await self._reload(broker)
            messages = broker.take(_LARGEST_BATCH)
            payloads = [message.payload for message in messages if self._is_new(message)]
            if self._consolidation_is_due:
                self._consolidation_is_due = False
                payloads.append(encode({"type": "consolidate"}))
            if payloads:
                await self._commit(broker, [(each, self._decide(each)) for each in payloads])
            broker.acknowledge(messages)
            if not messages:
                await self._news.wait()

    async def _reload(self, broker: Connection) -> None:
        files, self._files = self._files, None
        started = time.perf_counter()
        if files and (outcome := self._engine.reload(*files, time.time())):
            self._metrics.count(outcome, time.perf_counter() - started)
            await self._commit(broker, [(encode({"type": RELOAD}), outcome)])

    def _is_new(self, message: Message) -> bool:
        # The retain flag marks the broker's stored copy, which comes again at each subscription.
        if message.retain:
            log.warning("ignored a retained event; publish events without the retain flag")
        return not message.retain

    async def _commit(self, broker: Connection, decided: list[tuple[bytes, Outcome]]) -> None:
        outcomes = [outcome for _, outcome in decided]
        await self._store([pair for pair in decided if not pair[1].is_repeat])
        for outcome in outcomes:
            self._report(outcome)
        # Retained topics first, so that whoever holds a receipt finds them up to date.
        receipts = self._decisions(outcome.encoded for outcome in outcomes)
        await broker.publish_all([*self._retained.changed_by(outcomes), *receipts])
        self._published = self._engine.seq

    def _decide(self, payload: bytes) -> Outcome:
        started = time.perf_counter()
        outcome = self._engine.handle(payload, time.time())
        self._metrics.count(outcome, time.perf_counter() - started)
        return outcome

    async def _store(self, decided: list[tuple[bytes, Outcome]]) -> None:
        await asyncio.to_thread(self._journal.append, decided, self._published)

    def _decisions(self, encoded: Iterable[bytes]) -> Iterator[Publication]:
        return (Publication(self._topics.decisions, decision) for decision in encoded)
