"""One connection to the broker, at QoS 1.

aiomqtt acknowledges a message on receipt, so a crash would lose it, and it queues without
limit. Curing both takes the paho client inside it, which is private: this is the only module
that reaches in.
"""

import asyncio
import logging
import random
import socket
import ssl
from collections import deque
from collections.abc import Callable, Coroutine, Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple, Self, TypeVar

import aiomqtt
from aiomqtt.exceptions import MqttConnectError
from paho.mqtt.client import ConnectFlags, MQTTMessage

from orchestrator.errors import SfcdError
from orchestrator.protocol import limits
from orchestrator.service.access import BrokerAccess

T = TypeVar("T")

_QOS = 1
_KEEPALIVE_SECONDS = 20
_PUBLISH_WINDOW = 500
_INBOX_LIMIT = 1000
_LOGIN_REFUSALS = ("Bad user name or password", "Not authorized")


class BrokerRefusedError(SfcdError):
    """Trying again will not help."""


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
    is_redelivery: bool


class Connection(aiomqtt.Client):
    """Enter it with `async with`, once. `on_news` is called for each message, and on its loss."""

    def __init__(
        self,
        broker: BrokerAccess,
        on_news: Callable[[], None] = lambda: None,
        *,
        name: str | None = None,
        persistent: bool = False,
        will: Publication | None = None,
    ) -> None:
        """If `persistent`, the broker keeps each message until `acknowledge`, even while we are
        away, and reading pauses when too many wait. Such a connection must not publish.
        """
        self._socket_errors = _LastError()
        super().__init__(
            broker.address.host,
            broker.address.port,
            username=broker.user,
            password=broker.password,
            tls_context=broker.tls,
            identifier=name,
            clean_session=not persistent,
            will=aiomqtt.Will(will.topic, will.payload, _QOS, will.retain) if will else None,
            keepalive=_KEEPALIVE_SECONDS,
            max_inflight_messages=0,  # `publish_all` has its own window.
            logger=self._socket_errors,
            # Nagle's algorithm would add some 40 ms to each round trip.
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        self.resumed_session = False
        self._broker = broker
        self._persistent = persistent
        self._on_news = on_news
        self._inbox: deque[Message] = deque()
        self._paused = False
        self._unconfirmed = 0
        self._confirmed = asyncio.Event()
        self._client.manual_ack_set(persistent)
        self._disconnected.add_done_callback(self._on_loss)

    async def __aenter__(self) -> Self:
        try:
            await super().__aenter__()
        except aiomqtt.MqttError as error:
            self._client._sock_close()
            cause = self._socket_errors.text or str(error)
            if isinstance(error, MqttConnectError) and str(error.rc) in _LOGIN_REFUSALS:
                who = (
                    f"the user {self._broker.user!r}" if self._broker.user else "us without a user"
                )
                raise BrokerRefusedError(f"{self._broker} refused {who}: {error.rc}") from None
            if "CERTIFICATE" in cause or "_ALERT_" in cause:
                raise BrokerRefusedError(f"TLS with {self._broker} failed: {cause}") from None
            raise
        self._resume_reading()
        return self

    async def listen_to(self, topic: str, qos: int = _QOS) -> None:
        (granted,) = await self._unless_lost(self.subscribe(topic, qos))
        if getattr(granted, "is_failure", False):
            raise BrokerRefusedError(f"{self._broker} refused the subscription to {topic}")

    async def retained(self, filters: Iterable[str]) -> dict[str, bytes]:
        """The retained messages, by topic. For a connection that listens to nothing else."""
        for topic in filters:
            await self.listen_to(topic, qos=0)
            # Retained messages have no end mark, but they come before the answer to this.
            await self._unless_lost(self.unsubscribe(topic))
        return {message.topic: message.payload for message in self.take() if message.retain}

    @property
    def waiting(self) -> int:
        return len(self._inbox)

    def take(self, most: int | None = None) -> list[Message]:
        """The messages that have come in, oldest first, without waiting."""
        self.raise_if_lost()
        count = len(self._inbox) if most is None else min(most, len(self._inbox))
        messages = [self._inbox.popleft() for _ in range(count)]
        if self._paused and len(self._inbox) < _INBOX_LIMIT // 2:
            self._resume_reading()
        return messages

    def acknowledge(self, messages: Iterable[Message]) -> None:
        for message in messages:
            self._client.ack(message.packet_id, message.qos)

    async def publish_all(self, publications: Iterable[Publication]) -> None:
        """Publish in order, many at a time, and return once the broker has them all."""
        waiting = iter(publications)
        while window := list(islice(waiting, _PUBLISH_WINDOW)):
            self.raise_if_lost()
            self._confirmed.clear()
            self._unconfirmed += len(window)
            for topic, payload, retain in window:
                self._client.publish(topic, payload, _QOS, retain)
            await self._confirmed.wait()  # The keep-alive ends this if the broker hangs.
            if self._unconfirmed:
                self.raise_if_lost()

    def raise_if_lost(self) -> None:
        if self._disconnected.done():
            raise aiomqtt.MqttError("the connection was lost")

    async def _unless_lost(self, call: Coroutine[Any, Any, T]) -> T:
        """aiomqtt itself would wait out its time-out."""
        task = asyncio.ensure_future(call)
        watched: list[asyncio.Future[Any]] = [task, self._disconnected]
        try:
            await asyncio.wait(watched, return_when=asyncio.FIRST_COMPLETED)
            if not task.done():
                self.raise_if_lost()
            return task.result()
        finally:
            task.cancel()

    def _resume_reading(self) -> None:
        self._paused = False
        if sock := self._client.socket():
            self._loop.add_reader(sock.fileno(), self._read)
            self._loop.call_soon(self._read)  # TLS may hold bytes that the socket no longer has.

    def _read(self) -> None:
        """Take all that has come, so that events which wait together share a commit."""
        try:
            while (sock := self._client.socket()) and not self._paused:
                before = len(self._inbox)
                self._client.loop_read()
                buffered = isinstance(sock, ssl.SSLSocket) and sock.pending()
                if self._persistent and len(self._inbox) >= _INBOX_LIMIT and sock.fileno() >= 0:
                    self._paused = True
                    self._loop.remove_reader(sock.fileno())
                elif not buffered and (len(self._inbox) == before or before >= _INBOX_LIMIT):
                    return
        except Exception as error:
            self._client._sock_close()
            if not self._disconnected.done():
                self._disconnected.set_exception(error)

    def _on_connect(self, client: Any, userdata: Any, flags: ConnectFlags, *more: Any) -> None:
        self.resumed_session = flags.session_present
        super()._on_connect(client, userdata, flags, *more)

    def _on_disconnect(self, *arguments: Any) -> None:
        if not self._connected.done():
            hint = "it closed the connection; does it expect TLS, or a client certificate?"
            self._connected.set_exception(aiomqtt.MqttError(hint))
        super()._on_disconnect(*arguments)

    def _on_loss(self, disconnected: asyncio.Future[None]) -> None:
        if not disconnected.cancelled():
            disconnected.exception()  # Or asyncio would log it as never retrieved.
        self._confirmed.set()
        self._on_news()

    def _on_publish(self, *_: object) -> None:
        self._unconfirmed -= 1
        if not self._unconfirmed:
            self._confirmed.set()

    def _on_message(self, client: object, userdata: object, message: MQTTMessage) -> None:
        # One byte over the limit is enough to refuse an event.
        payload = bytes(message.payload[: limits.PAYLOAD_BYTES + 1 if self._persistent else None])
        flags = message.retain, message.qos, message.mid, bool(message.dup)
        self._inbox.append(Message(message.topic, payload, *flags))
        self._on_news()


class _LastError(logging.Logger):
    """paho tells of a TLS alert only in its log."""

    def __init__(self) -> None:
        super().__init__("mqtt", logging.ERROR)
        self.text = ""

    def handle(self, record: logging.LogRecord) -> None:
        self.text = record.getMessage()


def back_off(first: float = 0.1, longest: float = 5.0) -> Iterator[float]:
    """Doubling delays, with jitter so that clients do not all return at once."""
    delay = first
    while True:
        yield delay * random.uniform(0.5, 1)
        delay = min(delay * 2, longest)
