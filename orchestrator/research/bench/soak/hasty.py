"""A sender that relies on the broker: it publishes everything at once, and nothing again."""

import asyncio
import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Self

from aiomqtt import MqttError

from orchestrator.protocol.decisions import Decision
from orchestrator.protocol.topics import Topics
from orchestrator.transport.access import BrokerAccess
from orchestrator.transport.mqtt import Connection, Publication


class HastySender:
    def __init__(self, broker: BrokerAccess, on_seen: Callable[[Decision], None]) -> None:
        self.has_published = asyncio.Event()
        self._on_seen = on_seen
        self._news = asyncio.Event()
        self._connection = Connection(broker, self._news.set)

    async def __aenter__(self) -> Self:
        await self._connection.__aenter__()
        await self._connection.listen_to(Topics().decisions)
        return self

    async def __aexit__(self, *exception: object) -> None:
        with suppress(MqttError):
            await self._connection.__aexit__(None, None, None)

    async def send(self, payloads: Sequence[bytes]) -> list[Decision]:
        """The decision for each of these events, in order."""
        ids = [json.loads(payload)["event_id"] for payload in payloads]
        _, receipts = await asyncio.gather(self._publish(payloads), self._receipts(ids))
        return receipts

    async def _publish(self, payloads: Sequence[bytes]) -> None:
        await self._connection.publish_all(Publication(Topics().events, p) for p in payloads)
        self.has_published.set()

    async def _receipts(self, ids: list[str | None]) -> list[Decision]:
        unanswered, receipts = set(ids), dict[str | None, Decision]()
        while unanswered:
            await self._news.wait()
            self._news.clear()
            for message in self._connection.take():
                decision: Decision = json.loads(message.payload)
                self._on_seen(decision)
                receipts.setdefault(decision["event_id"], decision)
                unanswered.discard(decision["event_id"])
        return [receipts[event_id] for event_id in ids]
