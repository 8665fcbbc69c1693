"""One connection to the broker, at QoS 1.

aiomqtt acknowledges a message on receipt, so a crash would lose it, and it queues without
limit. Curing both takes the paho client inside it, which is private: this is the only module
that reaches in.
"""

import asyncio
import logging
import math
import socket
import ssl
from collections import deque
from collections.abc import Callable, Coroutine, Iterable
from contextlib import suppress
from typing import Any, NamedTuple, Self, TypeVar, cast

import aiomqtt
from aiomqtt.exceptions import MqttConnectError
from paho.mqtt.client import MQTTMessage

from orchestrator.errors import SfcdError
from orchestrator.protocol import limits
from orchestrator.transport.access import BrokerAccess, advice_on_tls

T = TypeVar("T")

_QOS = 1
_KEEPALIVE_SECONDS = 20
_PUBLISH_WINDOW = 500
_INBOX_LIMIT = 1000
_AT_ONCE = 200  # messages, before the loop gets a turn
_ANSWER_SECONDS = 30
_STRAGGLER_SECONDS = 0.1
_HEADER_BYTES = 10  # of a PUBLISH, at most, beside its topic
_LOGIN_REFUSALS = ("Bad user name or password", "Not authorized")
_PASSING_REFUSALS = ("Quota exceeded", "Unspecified error", "Packet identifier in use")


class BrokerRefusedError(SfcdError):
    """Trying again will not help."""


class NotWelcomeError(aiomqtt.MqttError):
    """The broker is there, and did not take our CONNECT."""


class SilenceError(aiomqtt.MqttError):
    """It took the connection, and did not answer our CONNECT."""


class Publication(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = False

    @property
    def size(self) -> int:
        return len(self.payload) + len(self.topic.encode()) + _HEADER_BYTES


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
        mqtt5: bool = False,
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
            protocol=aiomqtt.ProtocolVersion.V5 if mqtt5 else aiomqtt.ProtocolVersion.V311,
            clean_session=None if mqtt5 else not persistent,
            will=aiomqtt.Will(will.topic, will.payload, _QOS, will.retain) if will else None,
            keepalive=_KEEPALIVE_SECONDS,
            max_inflight_messages=0,  # `publish_all` has its own window.
            logger=self._socket_errors,
            # Nagle's algorithm would add some 40 ms to each round trip.
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        self.resumed_session = False
        self.largest_packet = math.inf
        self.keeps_packet_ids = False
        """Whether a message that is delivered again is sure to have the id that it had."""
        self.unconfirmed: dict[int, Publication] = {}
        self.condense: Callable[[bytes], bytes] = bytes
        """What to keep of a payload."""
        self._mqtt5 = mqtt5
        self._window = _PUBLISH_WINDOW
        self._broker = broker
        self._persistent = persistent
        self._on_news = on_news
        self._inbox: deque[Message] = deque()
        self._arrival: asyncio.Future[None] = self._loop.create_future()
        self._paused = False
        self._publishing = asyncio.Lock()
        self._refused: dict[Publication, str] = {}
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
                cause = "; ".join(filter(None, [cause, advice_on_tls(cause)]))
                raise BrokerRefusedError(f"TLS with {self._broker} failed: {cause}") from None
            if isinstance(error, MqttConnectError) and str(error.rc) == "Retain not supported":
                raise BrokerRefusedError(f"{self._broker} keeps no retained messages") from None
            if isinstance(error, MqttConnectError) and "protocol" in str(error.rc).lower():
                raise NotWelcomeError(str(error)) from None
            if str(error) == "Operation timed out":
                raise SilenceError("it does not answer") from None
            raise
        self._resume_reading()
        return self

    async def __aexit__(self, *exception: Any) -> None:
        try:
            with suppress(TimeoutError, aiomqtt.MqttError):  # A frozen broker takes no goodbye.
                async with asyncio.timeout(1):
                    await super().__aexit__(*exception)
        finally:
            self._client._sock_close()

    async def listen_to(self, topic: str, qos: int = _QOS) -> None:
        """The answer may lie behind a backlog, so go on taking messages meanwhile."""
        timeout = math.inf if self._persistent else _ANSWER_SECONDS
        (granted,) = await self._unless_lost(self.subscribe(topic, qos, timeout=timeout))
        if getattr(granted, "is_failure", False):
            raise BrokerRefusedError(f"{self._broker} refused the subscription to {topic}")

    async def is_drained(self, other_topic: str) -> bool:
        """Whether the broker has read all that we sent, and has nothing more for us."""
        if not self._inbox:
            # The answer may come to lie behind a backlog, so the first message ends the wait.
            self._arrival = self._loop.create_future()
            await _unless(self._arrival, self._stop_listening_to(other_topic))
        return not self._inbox

    async def retained(self, *filters: str) -> dict[str, bytes]:
        """The retained messages, by topic. For a connection that listens to nothing else."""
        for topic in filters:
            await self.listen_to(topic, qos=0)
            # Retained messages have no end mark, but most brokers send them before this answer.
            answered, count = asyncio.ensure_future(self._stop_listening_to(topic, math.inf)), -1
            try:
                while not answered.done():  # However many they are, so long as they keep coming.
                    if count == (count := self.waiting):
                        raise aiomqtt.MqttError("it does not answer")
                    await asyncio.wait([answered], timeout=_ANSWER_SECONDS)
                answered.result()
            finally:
                answered.cancel()
        count = -1
        while not self._mqtt5 and count != self.waiting:  # aedes sends them after it.
            count = self.waiting
            await asyncio.sleep(_STRAGGLER_SECONDS)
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

    async def publish_all(self, publications: Iterable[Publication]) -> dict[Publication, str]:
        """Publish in order, many at a time, and return once the broker has answered for all.

        The result has those that it refused, each with the cause. Only MQTT 5 can tell that.
        """
        async with self._publishing:
            self.raise_if_lost()
            self._refused = {}
            for publication in publications:
                await self._until_unconfirmed_under(self._window)
                topic, payload, retain = publication
                sent = self._client.publish(topic, payload, _QOS, retain)
                self.unconfirmed[sent.mid] = publication
            await self._until_unconfirmed_under(1)
            for cause in set(self._refused.values()).intersection(_PASSING_REFUSALS):
                raise aiomqtt.MqttError(f"it takes no messages now: {cause}")
            return self._refused

    @property
    def is_lost(self) -> bool:
        return self._disconnected.done()

    def raise_if_lost(self) -> None:
        if self.is_lost:
            raise aiomqtt.MqttError("the connection was lost")

    async def _stop_listening_to(self, topic: str, seconds: float = _ANSWER_SECONDS) -> None:
        await self._unless_lost(self.unsubscribe(topic, timeout=seconds))

    async def _until_unconfirmed_under(self, count: int) -> None:
        while len(self.unconfirmed) >= count:
            self.raise_if_lost()
            self._confirmed.clear()
            try:
                async with asyncio.timeout(_ANSWER_SECONDS):
                    await self._confirmed.wait()
            except TimeoutError:
                raise aiomqtt.MqttError("it confirms no messages") from None

    async def _unless_lost(self, call: Coroutine[Any, Any, T]) -> T:
        """aiomqtt itself would wait out its time-out."""
        result = await _unless(self._disconnected, call)
        self.raise_if_lost()
        return cast(T, result)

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
                elif not buffered and (
                    len(self._inbox) == before or before % _AT_ONCE == 0 < before
                ):
                    return
        except Exception as error:
            self._give_up(error)

    def _write(self) -> None:
        try:
            self._client.loop_write()
        except Exception as error:
            self._give_up(error)

    def _give_up(self, error: Exception) -> None:
        self._client._sock_close()
        if not self._disconnected.done():
            self._disconnected.set_exception(error)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        def watch() -> None:
            if sock.fileno() >= 0:  # aiomqtt would watch its number, which may be another's by now.
                self._loop.add_writer(sock.fileno(), self._write)

        self._loop.call_soon_threadsafe(watch)

    def _on_connect(self, *arguments: Any) -> None:
        *_, flags, _, properties = arguments
        self.resumed_session = flags.session_present
        self.largest_packet = getattr(properties, "MaximumPacketSize", math.inf)
        self._window = min(getattr(properties, "ReceiveMaximum", self._window), self._window)
        # QoS 2 cannot work unless ids outlive a connection. Older brokers claim it all the same.
        self.keeps_packet_ids = self._mqtt5 and not hasattr(properties, "MaximumQoS")
        super()._on_connect(*arguments)

    def _on_disconnect(self, *arguments: Any) -> None:
        if not self._connected.done():
            hint = "it closed the connection; does it expect TLS, or a client certificate?"
            self._connected.set_exception(NotWelcomeError(hint))
        super()._on_disconnect(*arguments)

    def _on_loss(self, disconnected: asyncio.Future[None]) -> None:
        if not disconnected.cancelled():
            disconnected.exception()  # Or asyncio would log it as never retrieved.
        self._confirmed.set()
        self._on_news()

    def _on_publish(self, _client: Any, _data: Any, packet_id: int, reason: Any, *_: Any) -> None:
        publication = self.unconfirmed.pop(packet_id)
        if reason.is_failure:
            self._refused[publication] = str(reason)
        self._confirmed.set()

    def _on_message(self, client: object, userdata: object, message: MQTTMessage) -> None:
        # One byte over the limit is enough to refuse an event.
        end = limits.PAYLOAD_BYTES + 1 if self._persistent else None
        payload = self.condense(bytes(message.payload[:end]))
        flags = message.retain, message.qos, message.mid, bool(message.dup)
        self._inbox.append(Message(message.topic, payload, *flags))
        if not self._arrival.done():
            self._arrival.set_result(None)
        self._on_news()


async def _unless(interruption: asyncio.Future[None], call: Coroutine[Any, Any, T]) -> T | None:
    task = asyncio.ensure_future(call)
    watched: list[asyncio.Future[Any]] = [task, interruption]
    try:
        await asyncio.wait(watched, return_when=asyncio.FIRST_COMPLETED)
        return task.result() if task.done() else None
    finally:
        task.cancel()


class _LastError(logging.Logger):
    """paho tells of a TLS alert only in its log."""

    def __init__(self) -> None:
        super().__init__("mqtt", logging.ERROR)
        self.text = ""

    def handle(self, record: logging.LogRecord) -> None:
        self.text = record.getMessage()
