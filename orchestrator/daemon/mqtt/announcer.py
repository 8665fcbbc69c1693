"""Puts the broker's retained topics right after a connection, and then keeps the status true."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress

from orchestrator.daemon.logs import log
from orchestrator.daemon.mqtt.outlet import Outlet
from orchestrator.daemon.mqtt.retained import RetainedTopics, status
from orchestrator.daemon.term import Term
from orchestrator.transport.mqtt import BrokerRefusedError, Publication

_SLICE = 200
_ROUND_TRIP_SECONDS = 1
_MOST_DEPARTED = 10_000


class Announcer:
    def __init__(self, term: Term, outlet: Outlet) -> None:
        self._term, self._topics, self._health = term, term.topics, term.control.health
        self._outlet = outlet
        self._retained = RetainedTopics(term.engine, term.topics)
        self._surveyed = asyncio.Event()
        self._is_whole = False
        self._said: Publication | None = None

    async def refresh(self) -> None:
        """The broker may have lost its data, or kept another run's. Events do not wait for this."""
        topics = self._topics
        found = set(await self._held(*topics.chains_and_nodes))
        ours = self._retained.all_topics()
        if not ours <= found and await self._held(topics.status):
            # It has its data, and does not show it all. The journal knows what might be stale.
            journal = self._term.journal
            departed = await self._term.control.ask_store(lambda: journal.departed(_MOST_DEPARTED))
            found |= set(map(topics.chain, departed)) - ours
        self._surveyed.set()
        await self._publish_again(sorted(ours ^ found))
        self._is_whole = True
        self._health.changed.set()
        await self._publish_again(sorted(ours & found))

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
        return f"the broker does not give back {wanted.topic}; check its ACL"

    async def _holds(self, wanted: Publication) -> bool:
        return wanted.payload in (await self._held(wanted.topic)).values()

    async def _held(self, *filters: str) -> dict[str, bytes]:
        with suppress(BrokerRefusedError):
            return await self._outlet.connection.retained(*filters)
        return {}

    async def _publish_again(self, topics: Sequence[str]) -> None:
        for start in range(0, len(topics), _SLICE):
            async with self._term.settled:
                some = topics[start : start + _SLICE]
                await self._outlet.publish(map(self._retained.now_on, some))
