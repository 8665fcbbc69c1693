"""One of the daemon's connections to the broker: subscribe, take, acknowledge and publish."""

import asyncio
import math
import secrets
from collections import deque
from collections.abc import Callable, Coroutine, Iterable
from contextlib import suppress
from typing import Any, NamedTuple, Self, TypeVar, cast

import aiomqtt
from aiomqtt.exceptions import MqttConnectError
from paho.mqtt.client import MQTTMessage

from orchestrator.client.tls import tls_failure
from orchestrator.errors import SfcdError
from orchestrator.protocol import limits
from orchestrator.transport.access import BrokerAccess
from orchestrator.transport.adapter import Adapter, ClosedEarlyError

T = TypeVar("T")

_QOS = 1
_KEEPALIVE_SECONDS = 20
_PUBLISH_WINDOW = 500
_INBOX_LIMIT = 1000
_ANSWER_SECONDS = 30
_HEADER_BYTES = 10  # The most that a PUBLISH takes beside its topic and payload.
_UNUSED_TOPIC = "unused"

# MQTT's reason codes, as paho words them.
_LOGIN_REFUSALS = ("Bad user name or password", "Not authorized")
_BUSY = ("Quota exceeded", "Server busy", "Message rate too high", "Server shutting down")
_TEMPORARY_REFUSALS = (*_BUSY, "Unspecified error", "Packet identifier in use")


class BrokerRefusedError(SfcdError):
    """The broker refused a login, a certificate or a subscription. Trying again will not help."""


class NotWelcomeError(aiomqtt.MqttError):
    """The broker did not accept CONNECT, perhaps because of its protocol version."""


class SilenceError(aiomqtt.MqttError):
    """The broker accepted the TCP connection, and did not answer CONNECT."""


class ConnectionLostError(aiomqtt.MqttError):
    """The connection has ended. `reason` is the broker's, if it gave one."""

    def __init__(self, reason: str | None) -> None:
        super().__init__(f"it disconnected us: {reason}" if reason else "the connection was lost")
        self.may_be_takeover = reason in (None, "Session taken over")
        """Whether another client may have connected under the same client id."""


class BrokerBusyError(aiomqtt.MqttError):
    """The broker takes no messages for now, as when a quota is used up."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"it takes no messages now: {reason}")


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


class Connection(Adapter):
    """A connection at QoS 1. Enter it with `async with`, once; it does not reconnect.

    `on_news` is called for each message, and when the connection is lost. `name` is the client id.
    If the connection is `persistent`, the broker keeps each message until `acknowledge`, also while
    we are away, and reading pauses when too many wait. Such a connection must not publish, since a
    pause would hold up the broker's acknowledgements too.
    """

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
        super().__init__(
            broker.address.host,
            broker.address.port,
            manual_ack=persistent,
            username=broker.user,
            password=broker.password,
            tls_context=broker.tls,
            # Every broker must accept an id of 1 to 23 letters and digits, but not an empty one.
            identifier=name or f"sfcd{secrets.token_hex(8)}",
            protocol=aiomqtt.ProtocolVersion.V5 if mqtt5 else aiomqtt.ProtocolVersion.V311,
            clean_session=None if mqtt5 else not persistent,
            will=aiomqtt.Will(will.topic, will.payload, _QOS, will.retain) if will else None,
            keepalive=_KEEPALIVE_SECONDS,
        )
        self.is_mqtt5 = mqtt5
        self.resumed_session = False
        self.largest_packet = math.inf
        self.keeps_packet_ids = False
        """Whether a message that is delivered again is sure to have the id that it had."""
        self.unconfirmed: dict[int, Publication] = {}
        self.condense: Callable[[bytes], bytes] = bytes
        """Applied to each payload on arrival, for a reader that needs only a part or a digest."""
        self._window = _PUBLISH_WINDOW
        self._broker = broker
        self._persistent = persistent
        self._on_news = on_news
        self._inbox: deque[Message] = deque()
        self._arrival: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._retained_count = 0
        self._publishing = asyncio.Lock()
        self._refused: dict[Publication, str] = {}
        self._confirmed = asyncio.Event()

    async def __aenter__(self) -> Self:
        try:
            return await super().__aenter__()
        except aiomqtt.MqttError as error:
            raise self._explained(error) from None

    async def listen_to(self, topic: str, qos: int = _QOS) -> None:
        """Subscribe. The SUBACK may come behind a backlog, so keep calling `take` meanwhile."""
        timeout = math.inf if self._persistent else _ANSWER_SECONDS
        (granted,) = await self._unless_lost(self.subscribe(topic, qos, timeout=timeout))
        if str(granted) in _BUSY:
            raise BrokerBusyError(str(granted))
        if getattr(granted, "is_failure", False):
            raise BrokerRefusedError(f"{self._broker} refused the subscription to {topic}")

    async def is_drained(self, other_topic: str) -> bool:
        """Return whether the broker has read all that we sent, and has nothing more for us.

        The round trip is an UNSUBSCRIBE from `other_topic`, to which we must not be subscribed.
        """
        if not self._inbox:
            # The UNSUBACK may come behind a backlog, so the first message ends the wait.
            self._arrival = asyncio.get_running_loop().create_future()
            await _unless(self._arrival, self._stop_listening_to(other_topic))
        return not self._inbox

    async def retained(self, *filters: str, quiet_seconds: float) -> dict[str, bytes]:
        """Return the retained messages by topic. The connection must listen to nothing else.

        MQTT does not mark the last retained message. Many brokers send them all before they answer
        the next request, but others send them later, and stop at an UNSUBSCRIBE. So this stays
        subscribed until each topic has come, or until none has come for `quiet_seconds`.
        """
        self.take()
        for topic in filters:
            await self.listen_to(topic, qos=0)
        await self._unsubscribe_behind_backlog(f"{filters[0].rstrip('+#/')}/{_UNUSED_TOPIC}")
        held: dict[str, bytes] = {}
        with suppress(TimeoutError):
            async with asyncio.timeout(quiet_seconds) as quiet:
                while True:
                    if news := {each.topic: each.payload for each in self.take() if each.retain}:
                        held |= news
                        quiet.reschedule(asyncio.get_running_loop().time() + quiet_seconds)
                    if all(topic in held for topic in filters):
                        break
                    self._arrival = asyncio.get_running_loop().create_future()
                    await asyncio.wait(
                        [self._arrival, self._lost], return_when=asyncio.FIRST_COMPLETED
                    )
        for topic in filters:
            await self._unsubscribe_behind_backlog(topic)
        return held | {each.topic: each.payload for each in self.take() if each.retain}

    @property
    def waiting(self) -> int:
        return len(self._inbox)

    def take(self, most: int | None = None) -> list[Message]:
        """Return the messages that have come in, oldest first, without waiting."""
        self.raise_if_lost()
        count = len(self._inbox) if most is None else min(most, len(self._inbox))
        messages = [self._inbox.popleft() for _ in range(count)]
        if self._is_paused and len(self._inbox) < _INBOX_LIMIT // 2:
            self._resume_reading()
        return messages

    def acknowledge(self, messages: Iterable[Message]) -> None:
        for message in messages:
            self._send_puback(message.packet_id, message.qos)

    async def publish_all(self, publications: Iterable[Publication]) -> dict[Publication, str]:
        """Publish in order, many at a time, and return once the broker has answered for all.

        The result has those that the broker refused, each with the cause. Only MQTT 5 can tell.
        """
        async with self._publishing:
            self.raise_if_lost()
            self._refused = {}
            for publication in publications:
                await self._until_unconfirmed_under(self._window)
                topic, payload, retain = publication
                self.unconfirmed[self._send_publish(topic, payload, _QOS, retain)] = publication
            await self._until_unconfirmed_under(1)
            for cause in set(self._refused.values()).intersection(_TEMPORARY_REFUSALS):
                raise BrokerBusyError(cause)
            return self._refused

    @property
    def is_lost(self) -> bool:
        return self._lost.done()

    def raise_if_lost(self) -> None:
        if self._disconnect_reason in _BUSY:
            raise BrokerBusyError(self._disconnect_reason)
        if self.is_lost:
            raise ConnectionLostError(self._disconnect_reason)

    def _explained(self, error: aiomqtt.MqttError) -> Exception:
        """Turn a failure to connect into an error that says whether to try again."""
        broker, cause = self._broker, self._socket_error or str(error)
        code = str(error.rc) if isinstance(error, MqttConnectError) else ""
        if code in _LOGIN_REFUSALS:
            who = f"the user {broker.user!r}" if broker.user else "us without a user"
            return BrokerRefusedError(f"{broker} refused {who}: {code}")
        if code == "Client identifier not valid":
            return BrokerRefusedError(f"{broker} refused the client id {self.identifier!r}")
        if code == "Retain not supported":
            return BrokerRefusedError(f"{broker} keeps no retained messages")
        if failure := tls_failure(cause):
            return BrokerRefusedError(f"TLS with {broker} failed: {failure}")
        if isinstance(error, ClosedEarlyError):
            needs = "a client certificate" if broker.tls else "TLS"
            return NotWelcomeError(
                f"it closed the connection before the login; it may expect {needs},"
                f" or refuse the client id {self.identifier!r}"
            )
        if "protocol" in code.lower():
            return NotWelcomeError(str(error))
        return SilenceError("it does not answer") if str(error) == "Operation timed out" else error

    async def _unsubscribe_behind_backlog(self, topic: str) -> None:
        """Wait for the UNSUBACK however long it takes, so long as retained messages keep coming."""
        answered, count = asyncio.ensure_future(self._stop_listening_to(topic, math.inf)), -1
        try:
            while not answered.done():
                if count == (count := self._retained_count):
                    raise aiomqtt.MqttError("it does not answer")
                await asyncio.wait([answered], timeout=_ANSWER_SECONDS)
            answered.result()
        finally:
            answered.cancel()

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
        """Await `call`, but fail as soon as the connection is lost, which aiomqtt would not."""
        result = await _unless(self._lost, call)
        self.raise_if_lost()
        return cast(T, result)

    def _handle_connack(self, session_present: bool, properties: Any) -> None:
        self.resumed_session = session_present
        self.largest_packet = getattr(properties, "MaximumPacketSize", math.inf)
        self._window = min(getattr(properties, "ReceiveMaximum", self._window), self._window)
        # QoS 2 cannot work unless ids outlive a connection. Older brokers claim it all the same.
        self.keeps_packet_ids = self.is_mqtt5 and not hasattr(properties, "MaximumQoS")

    def _handle_puback(self, packet_id: int, failure: str | None) -> None:
        publication = self.unconfirmed.pop(packet_id)
        if failure:
            self._refused[publication] = failure
        self._confirmed.set()

    def _handle_message(self, message: MQTTMessage) -> None:
        # One byte over the limit is enough to refuse an event.
        end = limits.PAYLOAD_BYTES + 1 if self._persistent else None
        payload = self.condense(bytes(message.payload[:end]))
        flags = message.retain, message.qos, message.mid, bool(message.dup)
        self._inbox.append(Message(message.topic, payload, *flags))
        self._retained_count += message.retain
        if self._persistent and len(self._inbox) >= _INBOX_LIMIT:
            self._pause_reading()
        if not self._arrival.done():
            self._arrival.set_result(None)
        self._on_news()

    def _handle_loss(self) -> None:
        self._confirmed.set()
        self._on_news()


async def _unless(interruption: asyncio.Future[None], call: Coroutine[Any, Any, T]) -> T | None:
    """Return the result of `call`, or cancel it and return None if `interruption` comes first."""
    task = asyncio.ensure_future(call)
    watched: list[asyncio.Future[Any]] = [task, interruption]
    try:
        await asyncio.wait(watched, return_when=asyncio.FIRST_COMPLETED)
        return task.result() if task.done() else None
    finally:
        task.cancel()
