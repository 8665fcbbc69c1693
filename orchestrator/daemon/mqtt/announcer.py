"""Puts the broker's retained topics right after a connection, and then keeps the status true."""

import asyncio
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from hashlib import blake2b

from orchestrator.daemon.logs import log
from orchestrator.daemon.mqtt.dialer import Dialer
from orchestrator.daemon.mqtt.outlet import Outlet
from orchestrator.daemon.mqtt.retained import RetainedTopics, status
from orchestrator.daemon.pacing import slices
from orchestrator.daemon.term import Term
from orchestrator.transport.mqtt import BrokerRefusedError, Publication

_SLICE = 200
_ROUND_TRIP_SECONDS = 1
# How long to wait for one more retained message. Mosquitto needs no wait, and brokers without
# MQTT 5, such as aedes, a short one. A broker that fails to show the status in that time is slow.
_OLD_BROKER_QUIET_SECONDS, _SLOW_BROKER_QUIET_SECONDS = 0.1, 1
_MOST_DEPARTED = 10_000
_MANY, _SAMPLE = 5000, 20
_PASSING = re.compile(rb'"latency_ms":[^,]*,|"seq":\d+}$')  # as of when it was published


class Announcer:
    def __init__(self, term: Term, outlet: Outlet, dialer: Dialer) -> None:
        self._term, self._topics, self._health = term, term.topics, term.control.health
        self._outlet = outlet
        self._retained = RetainedTopics(term.engine, term.topics, term.control.failures)
        self._surveyed = asyncio.Event()
        self._dialer = dialer
        self._was_online = asyncio.Event()
        self._is_whole = False
        self._said: Publication | None = None
        self._quiet_seconds = 0 if outlet.connection.is_mqtt5 else _OLD_BROKER_QUIET_SECONDS

    async def refresh(self) -> None:
        """The broker may have lost its data, or kept another run's. Events do not wait for this."""
        quiet_seconds = self._quiet_seconds
        await self._correct_topics()
        await self._was_online.wait()
        if self._quiet_seconds > quiet_seconds:  # The first survey did not wait long enough.
            await self._correct_topics()

    async def _correct_topics(self) -> None:
        topics, ours = self._topics, list[str]()
        async with self._term.settled:
            all_topics = self._retained.all_topics()
        async for some in slices(all_topics, 10 * _SLICE):
            ours += some
        if len(ours) > _MANY and not self._is_whole and await self._holds_a_sample_of(ours):
            self._is_whole = True  # Reading them all takes a while, and will find little.
            self._surveyed.set()
            await self._was_online.wait()
        held = await self._survey()
        missing, stale = [topic for topic in ours if topic not in held], held.keys() - ours
        if missing and (self._is_whole or await self._held(topics.status)):
            # It has its data, and does not show it all. The journal knows what might be stale.
            journal = self._term.journal
            departed = await self._term.control.ask_store(lambda: journal.departed(_MOST_DEPARTED))
            stale |= set(map(topics.chain, departed)).difference(ours)
        self._surveyed.set()
        await self._publish_again([*sorted(stale), *missing], {})
        self._is_whole = True
        self._health.changed.set()
        await self._publish_again([topic for topic in ours if topic in held], held)

    async def _holds_a_sample_of(self, ours: list[str]) -> bool:
        sample = ours[:: len(ours) // _SAMPLE]
        return len(await self._held(*sample)) > 0.9 * len(sample)  # Some may just have left.

    async def keep_status(self, takes_events: Callable[[], bool]) -> None:
        """Reading it back is the round trip through the broker, and mends one that is stale."""
        health = self._health
        await self._surveyed.wait()
        while True:
            health.changed.clear()
            online = not health.problem_with("store")
            if not online or (self._is_whole and takes_events()):
                with health.awaiting("broker"):
                    fault = await self._say(status(self._topics, online=online))
                if health.note("broker", fault) and fault:
                    log.error("broker failed", cause=fault)
                if health.phase and online and not fault:
                    health.phase = None
                    self._was_online.set()
                    self._term.control.was_ready.set()
                    knows_repeats = self._outlet.connection.keeps_packet_ids
                    log.info("online", events=self._topics.events, knows_repeats=knows_repeats)
            with suppress(TimeoutError):
                async with asyncio.timeout(_ROUND_TRIP_SECONDS):
                    await health.changed.wait()

    async def _say(self, wanted: Publication) -> str | None:
        """What is wrong, if the broker does not then hold it."""
        if wanted == self._said and await self._holds(wanted):
            return None
        if cause := await self._outlet.try_alone(wanted):
            return f"the broker refuses {wanted.topic}: {cause}"
        self._said = wanted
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
        with suppress(BrokerRefusedError):
            return await self._outlet.connection.retained(
                *filters, quiet_seconds=self._quiet_seconds
            )
        return {}

    async def _survey(self) -> dict[str, bytes]:
        """A digest of each. On a connection of its own, so that no receipt waits behind them."""
        with suppress(BrokerRefusedError):
            async with self._dialer.connect(lambda: None, f"see-{self._topics.session}") as reader:
                reader.condense = _digest
                return await reader.retained(
                    *self._topics.chains_and_nodes, quiet_seconds=self._quiet_seconds
                )
        return {}

    async def _publish_again(self, topics: Sequence[str], held: Mapping[str, bytes]) -> None:
        """But for those that the broker holds as they are."""
        async for some in slices(topics, _SLICE):
            async with self._term.settled:
                fresh = map(self._retained.now_on, some)
                await self._outlet.publish(
                    p for p in fresh if held.get(p.topic) != _digest(p.payload)
                )


def _digest(payload: bytes) -> bytes:
    return blake2b(_PASSING.sub(b"", payload), digest_size=8).digest()
