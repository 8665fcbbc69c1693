"""An MQTT connection that keeps itself open, on a thread of its own."""

import secrets
import selectors
import socket
import ssl
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from math import inf
from selectors import EVENT_READ, EVENT_WRITE
from typing import Any, NamedTuple, cast

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from .tls import PahoErrors, tls_failure

_QOS = 1
_KEEPALIVE_SECONDS = 20
_CONNECT_SECONDS = 10
_FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS = 0.1, 5
_STEADY_SECONDS = 2  # After a connection that lasted this long, the retries start afresh.
_LOGIN_REFUSALS = "Bad user name or password", "Not authorized"
_Selector = getattr(selectors, "PollSelector", selectors.SelectSelector)  # Windows has no poll.


class ClientError(Exception):
    """sfcd or its broker cannot be used. The message says why."""


class RefusedError(ClientError):
    """The login, a subscription or the prefix is refused. Trying again will not help."""


class NoAnswerError(ClientError):
    """sfcd did not answer in time. It may still carry out what it was sent."""


@dataclass(frozen=True)
class Broker:
    """Where the broker is, the prefix of sfcd's topics on it, and how to log in."""

    host: str = "127.0.0.1"
    port: int = 1883
    prefix: str = "sfc"
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


class Message(NamedTuple):
    topic: str  # Without the prefix.
    payload: bytes
    is_retained: bool  # The broker's stored copy, rather than news.


class Connected(NamedTuple):
    """The connection is open, and the broker has confirmed its subscriptions."""


class Disconnected(NamedTuple):
    """The connection has ended, or an attempt to open it has failed."""

    cause: str
    is_refusal: bool = False

    def raise_if_refusal(self) -> None:
        if self.is_refusal:
            raise RefusedError(self.cause)


News = Message | Connected | Disconnected


class Connection:
    """Connects, subscribes to `topics`, and does so again after each loss, until it is closed.

    Topics are given without the prefix. `on_news` is called from another thread. Each attempt has
    a new paho client, so nothing is resent unasked: a broker that hangs up on a message would get
    it again without end.
    """

    def __init__(
        self, broker: Broker, topics: Sequence[str], on_news: Callable[[News], None]
    ) -> None:
        if not broker.prefix.isprintable() or {"+", "#"} & {*broker.prefix}:
            raise RefusedError(f"the prefix {broker.prefix!r} should be a topic without + and #")
        self._broker, self._topics, self._on_news = broker, topics, on_news
        # RabbitMQ turns a dot in an id into a level, which only `#` matches. But an ACL may allow
        # only `+`, so that is tried after a refusal.
        self._wildcard = "#"
        self._changed = threading.Condition()
        self._client: Client | None = None  # Set while it is connected and subscribed.
        self._failure: Disconnected | None = None
        self._attempt: _Attempt | None = None
        self._closed = threading.Event()
        threading.Thread(target=self._keep_open, daemon=True).start()

    @property
    def is_connected(self) -> bool:
        return self._client is not None

    def wait_for_first_attempt(self) -> None:
        """Raise `ClientError`, and close, unless the first attempt to connect succeeds."""
        with self._changed:
            self._changed.wait_for(lambda: self._client or self._failure, _CONNECT_SECONDS)
            failure = None if self._client else self._failure or Disconnected("it does not answer")
        if failure:
            self.close()
            failure.raise_if_refusal()
            raise ClientError(f"cannot use the broker at {self._broker}: {failure.cause}")

    def wait_until_connected(self, seconds: float) -> str | None:
        """Return None once connected, or the cause of the last failure after `seconds`."""
        with self._changed:
            self._changed.wait_for(lambda: self._client or self._closed.is_set(), seconds)
            if self._closed.is_set():
                raise ClientError("the connection is closed")
            if self._client:
                return None
            failure = self._failure or Disconnected("it does not answer")
        failure.raise_if_refusal()
        return failure.cause

    def publish(self, topic: str, payload: bytes) -> None:
        """Publish at QoS 1 without waiting. While disconnected, the message is dropped."""
        if client := self._client:
            client.publish(f"{self._broker.prefix}/{topic}", payload, _QOS)

    def close(self) -> None:
        with self._changed:
            self._closed.set()
            self._changed.notify_all()
            if self._attempt:
                self._attempt.end("the connection is closed")

    def _keep_open(self) -> None:
        delay = _FIRST_RETRY_SECONDS
        while not self._closed.is_set():
            topics = [topic.replace("#", self._wildcard) for topic in self._topics]
            attempt = _Attempt(self._broker, topics, self._on_news, self._set_connected)
            with self._changed:
                if self._closed.is_set():
                    return
                self._attempt = attempt
            started, failure = time.monotonic(), attempt.run()
            if attempt.is_subscribing and any("#" in topic for topic in self._topics):
                self._wildcard = "+" if self._wildcard == "#" else "#"
                if self._wildcard == "+":
                    continue
            with self._changed:
                self._client, self._failure = None, failure
                self._changed.notify_all()
            self._on_news(failure)
            if attempt.has_received or time.monotonic() - started > _STEADY_SECONDS:
                delay = _FIRST_RETRY_SECONDS
            self._closed.wait(delay)
            delay = min(2 * delay, _LONGEST_RETRY_SECONDS)

    def _set_connected(self, client: Client) -> None:
        with self._changed:
            self._client = client
            self._changed.notify_all()
        self._on_news(Connected())


class _Attempt:
    """One paho client, from its CONNECT to the end of its connection."""

    def __init__(
        self,
        broker: Broker,
        topics: Sequence[str],
        on_message: Callable[[Message], None],
        on_ready: Callable[[Client], None],
    ) -> None:
        self._broker, self._on_message, self._on_ready = broker, on_message, on_ready
        self._filters = [f"{broker.prefix}/{topic}" for topic in topics]
        self.is_subscribing = self.has_received = self._is_logged_in = False
        self._outcome: Disconnected | None = None
        self._waker: socket.socket | None = None
        # Every broker must accept an id of 1 to 23 letters and digits, but not an empty one.
        self._client = client = Client(
            CallbackAPIVersion.VERSION2, f"sfcd{secrets.token_hex(8)}", reconnect_on_failure=False
        )
        client.max_inflight_messages = 0
        client.username_pw_set(broker.user, broker.password)
        if broker.tls:
            client.tls_set_context(broker.tls)
        client.enable_logger(errors := PahoErrors())
        self._errors = errors
        client.on_socket_open, client.on_socket_register_write = _disable_nagle, self._wake
        client.on_connect, client.on_subscribe = self._logged_in, self._subscribed
        client.on_message, client.on_disconnect = self._received, self._lost

    def run(self) -> Disconnected:
        """Block until the connection has ended, and return why it has."""
        try:
            self._client.connect(self._broker.host, self._broker.port, _KEEPALIVE_SECONDS)
        except (OSError, ValueError) as error:
            return self._failed_before_login(str(error))
        try:
            self._serve()
        except Exception as error:  # The next attempt starts afresh, and the user hears the cause.
            self.end(f"the connection failed: {error!r}")
        if connection := self._client.socket():
            connection.close()
        return self._outcome or Disconnected("the connection was lost")

    def _serve(self) -> None:
        """Read and write until the connection ends.

        paho's own loop uses `select`, and stops without a word at a descriptor above 1,023.
        """
        client, (woken, self._waker) = self._client, socket.socketpair()
        self._waker.setblocking(False)
        with woken, self._waker, _Selector() as selector:
            selector.register(woken, EVENT_READ)
            selector.register(connection := cast(socket.socket, client.socket()), EVENT_READ)
            deadline = inf
            while client.socket() and time.monotonic() < deadline:
                if self._outcome and deadline == inf:  # What is queued still goes out first.
                    deadline = time.monotonic() + _CONNECT_SECONDS
                    client.disconnect()
                selector.modify(connection, EVENT_READ | EVENT_WRITE * client.want_write())
                # TLS may hold bytes that the socket no longer has.
                has_more = isinstance(connection, ssl.SSLSocket) and connection.pending()
                ready = {key.fileobj: how for key, how in selector.select(0 if has_more else 1)}
                if woken in ready:
                    woken.recv(4096)
                if has_more or ready.get(connection, 0) & EVENT_READ:
                    client.loop_read()
                client.loop_write()
                client.loop_misc()

    def _wake(self, *_: Any) -> None:
        with suppress(OSError):  # It is closed, or has been woken already.
            if self._waker:
                self._waker.send(b".")

    def end(self, cause: str, *, is_refusal: bool = False) -> None:
        self._outcome = self._outcome or Disconnected(cause, is_refusal)
        self._wake()

    def _failed_before_login(self, cause: str) -> Disconnected:
        failure = tls_failure(cause)
        return Disconnected(f"TLS failed: {failure}" if failure else cause)

    def _logged_in(self, client: Client, _data: Any, _flags: Any, reason: Any, _more: Any) -> None:
        if str(reason) in _LOGIN_REFUSALS:
            who = f"the user {self._broker.user!r}" if self._broker.user else "us without a user"
            self.end(f"{self._broker} refused {who}: {reason}", is_refusal=True)
        elif reason.is_failure:
            self.end(f"it turned the connection away: {reason}")
        elif self._filters:
            self._is_logged_in = self.is_subscribing = True
            client.subscribe([(topic, _QOS) for topic in self._filters])
        else:
            self._is_logged_in = True
            self._on_ready(client)

    def _subscribed(self, client: Client, _data: Any, _id: int, reasons: Any, _more: Any) -> None:
        for topic, reason in zip(self._filters, reasons, strict=False):
            if reason.is_failure:
                self.end(f"{self._broker} refused the subscription to {topic}", is_refusal=True)
                return
        self.is_subscribing = False
        self._on_ready(client)

    def _received(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        self.has_received = True
        with suppress(UnicodeDecodeError):
            # The prefix is cut off by its length, since RabbitMQ turns its dots into slashes.
            topic = message.topic[len(self._broker.prefix) + 1 :]
            self._on_message(Message(topic, bytes(message.payload), message.retain))

    def _lost(self, *_: Any) -> None:
        needs = "a client certificate" if self._broker.tls else "TLS"
        if self._is_logged_in:
            self.end("the connection was lost")
        elif tls_failure(self._errors.text):
            self.end(self._failed_before_login(self._errors.text).cause)
        else:
            self.end(f"the connection ended before the login; the broker may expect {needs}")


def _disable_nagle(_client: Client, _data: Any, connection: Any) -> None:
    """Nagle's algorithm would add some 40 ms to each round trip."""
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
