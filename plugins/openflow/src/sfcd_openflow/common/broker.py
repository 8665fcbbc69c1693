"""MQTT: topics and answers in, events and queries out."""

import json
import socket
import ssl
import threading
import uuid
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple
from urllib.parse import unquote

import structlog
from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from .config import Broker, ConfigError

QOS = 1
_RESEND_SECONDS = 1.0
_REFUSED_LOGIN = "Bad user name or password", "Not authorized"

log = structlog.get_logger()


class Heard(NamedTuple):
    kind: str  # the first level of the topic; or connected, or refused
    name: str = ""
    content: Any = None  # None for a cleared topic
    is_stored: bool = False  # the broker's retained copy, rather than news


def _send_at_once(_client: Client, _data: Any, connection: Any) -> None:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def new_client(settings: Broker) -> Client:
    client = Client(CallbackAPIVersion.VERSION2, f"sfcd{uuid.uuid4().hex[:16]}")
    try:
        if settings.user:
            file = settings.password_file
            client.username_pw_set(settings.user, file.read_text().rstrip("\r\n") if file else None)
        if settings.tls:
            context = ssl.create_default_context(cafile=settings.ca)
            if settings.cert:
                context.load_cert_chain(settings.cert, settings.key, password="")
            client.tls_set_context(context)
    except OSError as error:
        raise ConfigError(f"cannot use the broker's password or certificates: {error}") from None
    client.on_socket_open = _send_at_once
    client.reconnect_delay_set(1, 5)
    client.connect_async(settings.host, settings.port, keepalive=20)
    return client


class BrokerLink:
    def __init__(
        self, settings: Broker, on_news: Callable[[Heard], None], also: Sequence[str] = ()
    ) -> None:
        """`on_news` is called from paho's thread."""
        self._prefix = settings.prefix
        self._on_news, self._also = on_news, also
        self._unanswered: deque[dict[str, object]] = deque()
        self._measured: dict[tuple[str, ...], Mapping[str, object]] = {}
        self._resend_at = 0.0
        # RabbitMQ turns a dot in an id into a level, which only `#` matches.
        self._wildcard, self._is_subscribing = "#", False
        self._client = client = new_client(settings)
        client.on_disconnect = self._disconnected
        client.on_connect = self._connected
        client.on_subscribe = self._subscribed
        client.on_connect_fail = lambda *_: log.warning(
            "cannot reach the broker", host=settings.host
        )
        # Queries have their own connection, since some brokers drop a client that may not ask.
        self._asker = new_client(settings)
        self._asker.on_connect = self._asker_connected
        self._asking = threading.Lock()
        self._query: Mapping[str, Any] | None = None  # one that waits for the connection
        self._answers_topic: str | None = None
        for each in client, self._asker:
            each.on_message = self._received
            each.loop_start()

    def ask(self, query: Mapping[str, Any]) -> None:
        with self._asking:
            self._query = query
            self._send_query()

    def tell(self, event: Mapping[str, object]) -> None:
        self._unanswered.append({"event_id": f"openflow-{uuid.uuid4().hex}", **event})

    def tell_when_idle(self, subject: tuple[str, ...], event: Mapping[str, object]) -> None:
        """For a measurement: it holds up no fault, and a newer one takes its place."""
        self._measured[subject] = event

    def call(self, query_id: str) -> None:
        """A query for others to hear. Its answer is not wanted."""
        self._asker.publish(f"{self._prefix}/queries/state", json.dumps({"id": query_id}), qos=0)

    def answered(self, decision: Mapping[str, Any]) -> None:
        if self._unanswered and decision["event_id"] == self._unanswered[0]["event_id"]:
            event, self._resend_at = self._unanswered.popleft(), 0
            reason = decision.get("reason") or {}
            write = log.warning if reason else log.info
            write("reported", **event, status=decision["status"], **reason)
            if reason.get("code") == "bad_field" and event.pop("keep_drain", False):
                # An older sfcd, for which the node must come back all the same.
                self._unanswered.appendleft(event | {"event_id": f"{event['event_id']}-plain"})

    def send_what_is_due(self, now: float) -> None:
        """One at a time and again until its decision comes, which keeps the facts in order."""
        if self._measured and not self._unanswered:
            self.tell(self._measured.pop(next(iter(self._measured))))
        if self._unanswered and now >= self._resend_at and self._client.is_connected():
            self._resend_at = now + _RESEND_SECONDS
            self._client.publish(f"{self._prefix}/events", json.dumps(self._unanswered[0]), QOS)

    def _send_query(self) -> None:
        if self._query is None or not self._asker.is_connected():
            return
        query, self._query = self._query, None
        if (topic := f"{self._prefix}/answers/state/{query['id']}") != self._answers_topic:
            if self._answers_topic:
                self._asker.unsubscribe(self._answers_topic)
            self._answers_topic = topic
            self._asker.subscribe(topic, QOS)
        # At QoS 1 paho would send a forbidden query again at each reconnection, without end.
        self._asker.publish(f"{self._prefix}/queries/state", json.dumps(query), qos=0)

    def _asker_connected(self, *_: Any) -> None:
        with self._asking:
            self._answers_topic = None
            self._send_query()

    def _connected(self, _client: Client, _data: Any, _flags: Any, reason: Any, _more: Any) -> None:
        if not reason.is_failure:
            self._subscribe()
        elif str(reason) in _REFUSED_LOGIN:
            self._on_news(Heard("refused", content=f"the login: {reason}"))
        else:
            log.warning("the broker turned the connection away; trying again", cause=str(reason))

    def _subscribe(self) -> None:
        # The status early, or it may be lost when the retained chains overflow the broker's queue.
        topics = "status", "decisions", f"nodes/{self._wildcard}", f"chains/{self._wildcard}"
        self._is_subscribing = True
        self._client.subscribe(
            [(f"{self._prefix}/{topic}", QOS) for topic in (*self._also, *topics)]
        )
        self._on_news(Heard("connected"))

    def _subscribed(self, _client: Client, _data: Any, _id: int, reasons: Any, _more: Any) -> None:
        self._is_subscribing = False
        if not any(reason.is_failure for reason in reasons):
            return
        if self._wildcard == "#":  # An ACL may allow only `+`.
            self._wildcard = "+"
            self._subscribe()
        else:
            self._on_news(Heard("refused", content=f"a subscription under {self._prefix}/"))

    def _disconnected(self, *_: Any) -> None:
        if self._is_subscribing:  # That is how some brokers refuse.
            self._wildcard, self._is_subscribing = "+" if self._wildcard == "#" else "#", False

    def _received(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        # By length, as the prefix's dots may be slashes too. A slash in an id is percent-encoded.
        kind, _, levels = message.topic[len(self._prefix) + 1 :].partition("/")
        name = unquote(levels.replace("/", "."))
        try:
            self._on_news(Heard(kind, name, json.loads(message.payload or b"null"), message.retain))
        except (ValueError, RecursionError):
            log.warning("ignored a message that is not JSON", topic=message.topic)
