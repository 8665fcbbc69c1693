"""One connection to the broker, at QoS 1.

aiomqtt acknowledges a message on receipt, so a crash would lose it. Acknowledging by hand
takes the paho client inside it, which is private: this is the only module that reaches in.
"""

import asyncio
import random
import socket
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

import aiomqtt
from paho.mqtt.client import MQTTMessage

from orchestrator.service.addresses import Address

_QOS = 1
_KEEPALIVE_SECONDS = 20
_PUBLISH_WINDOW = 100


class Publication(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = False


class Message(NamedTuple):
    topic: str
    payload: bytes
    retain: bool
    qos: int
    packet_id: int


class Connection(aiomqtt.Client):
    """Enter it with `async with`, once. `on_news` is called for each message, and on its loss."""

    def __init__(
        self,
        broker: Address,
        on_news: Callable[[], None] = lambda: None,
        *,
        session: str | None = None,
        will: Publication | None = None,
    ) -> None:
        """With a `session` name, the broker keeps what is unacknowledged or arrives meanwhile."""
        super().__init__(
            broker.host,
            broker.port,
            identifier=session,
            clean_session=session is None,
            will=aiomqtt.Will(will.topic, will.payload, _QOS, will.retain) if will else None,
            keepalive=_KEEPALIVE_SECONDS,
            max_inflight_messages=_PUBLISH_WINDOW,
            # Nagle's algorithm would add some 40 ms to each round trip.
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        self.pending_calls_threshold = _PUBLISH_WINDOW + 1
        self._client.manual_ack_set(session is not None)
        self._inbox: deque[Message] = deque()
        self._on_news = on_news
        self._disconnected.add_done_callback(self._on_loss)

    @property
    def is_lost(self) -> bool:
        return self._disconnected.done()

    async def listen_to(self, topic: str, qos: int = _QOS) -> None:
        (granted,) = await self.subscribe(topic, qos)
        if getattr(granted, "is_failure", False):
            raise aiomqtt.MqttError(f"the broker refused the subscription to {topic}")

    async def retained_topics(self, filters: Iterable[str]) -> set[str]:
        """Which topics hold a retained message. For a connection that does nothing else."""
        for topic in filters:
            await self.listen_to(topic, qos=0)
            # Retained messages have no end mark, but they come before the answer to this.
            await self.unsubscribe(topic)
        return {message.topic for message in self.take() if message.retain}

    def take(self, most: int | None = None) -> list[Message]:
        """The messages that have come in, oldest first, without waiting."""
        self._raise_if_lost()
        count = len(self._inbox) if most is None else min(most, len(self._inbox))
        return [self._inbox.popleft() for _ in range(count)]

    def acknowledge(self, messages: Iterable[Message]) -> None:
        for message in messages:
            self._client.ack(message.packet_id, message.qos)

    async def publish_all(self, publications: Iterable[Publication]) -> None:
        """Publish in order, many at a time, and return once the broker has them all."""
        waiting = iter(publications)
        while window := list(islice(waiting, _PUBLISH_WINDOW)):
            calls = [
                self.publish(topic, payload, _QOS, retain) for topic, payload, retain in window
            ]
            sent = asyncio.gather(*calls, return_exceptions=True)
            watched: list[asyncio.Future[Any]] = [sent, self._disconnected]
            try:
                await asyncio.wait(watched, return_when=asyncio.FIRST_COMPLETED)
            finally:
                sent.cancel()
            self._raise_if_lost()
            for failure in filter(None, sent.result()):
                raise failure

    def _raise_if_lost(self) -> None:
        if self.is_lost:
            raise aiomqtt.MqttError("the connection was lost")

    def _on_loss(self, disconnected: asyncio.Future[None]) -> None:
        if not disconnected.cancelled():
            disconnected.exception()  # Or asyncio would log it as never retrieved.
        self._on_news()

    def _on_message(self, client: object, userdata: object, message: MQTTMessage) -> None:
        self._inbox.append(
            Message(message.topic, bytes(message.payload), message.retain, message.qos, message.mid)
        )
        self._on_news()


def back_off(first: float = 0.1, longest: float = 5.0) -> Iterator[float]:
    """Doubling delays, with jitter so that clients do not all return at once."""
    delay = first
    while True:
        yield delay * random.uniform(0.5, 1)
        delay = min(delay * 2, longest)
