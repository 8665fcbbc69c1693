"""Makes the broker's retained topics match the state after a connection, and keeps the status."""

import asyncio
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from hashlib import blake2b

from orchestrator.daemon.concurrency import slices
from orchestrator.daemon.leadership import Leadership
from orchestrator.daemon.logs import log
from orchestrator.daemon.mqtt.publisher import Connector, Publisher
from orchestrator.daemon.mqtt.retained import RetainedTopics, status
from orchestrator.transport.mqtt import BrokerRefusedError, Publication

_SLICE = 200
_ROUND_TRIP_SECONDS = 1
# How long to wait for one more retained message. Mosquitto needs no wait, and brokers without
# MQTT 5, such as aedes, a short one. A broker that fails to show the status in that time is slow.
_OLD_BROKER_QUIET_SECONDS, _SLOW_BROKER_QUIET_SECONDS = 0.1, 1
_MOST_DEPARTED = 10_000
_MANY, _SAMPLE = 5000, 20  # With more topics than this, a sample is checked before going online.
# These fields change without a decision about the topic, so they do not make it stale.
_VOLATILE_FIELDS = re.compile(rb'"latency_ms":[^,]*,|"seq":\d+}$')


class Reconciler:
    def __init__(self, leadership: Leadership, publisher: Publisher, connector: Connector) -> None:
        self._leadership, self._topics, self._health = (
            leadership,
            leadership.topics,
            leadership.context.health,
        )
        self._publisher = publisher
        self._retained = RetainedTopics(
            leadership.engine,
            leadership.context.awake,
            leadership.topics,
            leadership.context.failures,
        )
        self._surveyed = asyncio.Event()
        self._connector = connector
        self._was_online = asyncio.Event()
        self._has_all_topics = False
        self._published_status: Publication | None = None
        self._quiet_seconds = 0 if publisher.connection.is_mqtt5 else _OLD_BROKER_QUIET_SECONDS

    async def refresh(self) -> None:
        """Publish the topics that are missing or differ, and clear the stale ones.

        The broker may have lost its data, or kept that of another run. Events do not wait for this.
        """
        quiet_seconds = self._quiet_seconds
        await self._correct_topics()
        await self._was_online.wait()
        if self._quiet_seconds > quiet_seconds:  # The first survey did not wait long enough.
            await self._correct_topics()

    async def _correct_topics(self) -> None:
        topics, ours = self._topics, list[str]()
        async with self._leadership.state_lock:
            all_topics = self._retained.all_topics()
        async for some in slices(all_topics, 10 * _SLICE):
            ours += some
        if len(ours) > _MANY and not self._has_all_topics and await self._holds_a_sample_of(ours):
            self._has_all_topics = True  # A full survey is slow, and will find little.
            self._surveyed.set()
            await self._was_online.wait()
        held = await self._survey()
        missing, stale = [topic for topic in ours if topic not in held], held.keys() - ours
        if missing and (self._has_all_topics or await self._held(topics.status)):
            # The broker has kept its data but hides some, so clear what the journal says has left.
            journal = self._leadership.journal
            departed = await self._leadership.context.ask_store(
                lambda: journal.departed(_MOST_DEPARTED)
            )
            stale |= set(map(topics.chain, departed)).difference(ours)
        self._surveyed.set()
        # Nodes go first, so that each is `awake` before a chain that needs it comes back.
        of_node = topics.node("")
        await self._publish_again([topic for topic in ours if topic.startswith(of_node)], held)
        missing = [topic for topic in missing if not topic.startswith(of_node)]
        await self._publish_again([*sorted(stale), *missing], {})
        self._has_all_topics = True
        self._health.changed.set()
        rest = [topic for topic in ours if topic in held and not topic.startswith(of_node)]
        await self._publish_again(rest, held)

    async def _holds_a_sample_of(self, ours: list[str]) -> bool:
        sample = ours[:: len(ours) // _SAMPLE]
        return len(await self._held(*sample)) > 0.9 * len(sample)  # Some may just have left.

    async def keep_status(
        self, takes_events: Callable[[], bool], on_online: Callable[[], None]
    ) -> None:
        """Publish the status, and read it back every second.

        Reading it back is the round trip that tests the broker. It also shows if another client, or
        an old last will, has overwritten the status.
        """
        health = self._health
        await self._surveyed.wait()
        while True:
            health.changed.clear()
            online = not health.problem_with("store")
            if not online or (self._has_all_topics and takes_events()):
                with health.awaiting("broker"):
                    error = await self._publish_status(status(self._topics, online=online))
                if health.note("broker", error) and error:
                    log.error("broker failed", cause=error)
                if online and not error:
                    self._was_online.set()
                    on_online()
            with suppress(TimeoutError):
                async with asyncio.timeout(_ROUND_TRIP_SECONDS):
                    await health.changed.wait()

    async def _publish_status(self, wanted: Publication) -> str | None:
        """Make the broker hold a status. Return what is wrong if it does not."""
        if wanted == self._published_status and await self._holds(wanted):
            return None
        if cause := await self._publisher.try_alone(wanted):
            return f"the broker refuses {wanted.topic}: {cause}"
        self._published_status = wanted
        if await self._holds(wanted):
            return None
        # The broker may store a retained message after its PUBACK, or deliver it late.
        self._quiet_seconds = _SLOW_BROKER_QUIET_SECONDS
        if await self._holds(wanted) or await self._holds(wanted):
            return None
        return f"the broker does not give back {wanted.topic}; check its ACL"

    async def _holds(self, wanted: Publication) -> bool:
        return wanted.payload in (await self._held(wanted.topic)).values()

    async def _held(self, *filters: str) -> dict[str, bytes]:
        """Return the retained messages that the broker holds, by topic."""
        with suppress(BrokerRefusedError):
            return await self._publisher.connection.retained(
                *filters, quiet_seconds=self._quiet_seconds
            )
        return {}

    async def _survey(self) -> dict[str, bytes]:
        """Return a digest of every chain's and node's retained message, by topic.

        They come on a connection of their own, so that no decision waits behind them.
        """
        with suppress(BrokerRefusedError):
            async with self._connector.connect(
                lambda: None, f"see-{self._topics.session}"
            ) as reader:
                reader.condense = _digest
                return await reader.retained(
                    *self._topics.chains_and_nodes, quiet_seconds=self._quiet_seconds
                )
        return {}

    async def _publish_again(self, topics: Sequence[str], held: Mapping[str, bytes]) -> None:
        """Publish the present content of each topic, unless `held` has its digest already."""
        async for some in slices(topics, _SLICE):
            async with self._leadership.state_lock:
                fresh = map(self._retained.now_on, some)
                await self._publisher.publish(
                    p for p in fresh if held.get(p.topic) != _digest(p.payload)
                )


def _digest(payload: bytes) -> bytes:
    return blake2b(_VOLATILE_FIELDS.sub(b"", payload), digest_size=8).digest()
