"""The controller's side of MQTT: retained topics in, facts out."""

import json
import socket
import ssl
import uuid
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple
from urllib.parse import unquote

import structlog
from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from sfcd_openflow.config import Broker, ConfigError

_QOS = 1
_RESEND_SECONDS = 1.0

log = structlog.get_logger()


class Heard(NamedTuple):
    kind: str  # chains, nodes, status or decisions; or connected, or refused
    name: str = ""
    content: Any = None  # None for a cleared topic


def _send_at_once(_client: Client, _data: Any, connection: Any) -> None:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


class BrokerLink:
    def __init__(self, settings: Broker, on_news: Callable[[Heard], None]) -> None:
        """`on_news` is called from paho's thread."""
        self._prefix = settings.prefix
        self._on_news = on_news
        self._unanswered: deque[dict[str, str]] = deque()
        self._resend_at = 0.0
        self._client = client = Client(CallbackAPIVersion.VERSION2)
        try:
            if settings.user:
                file = settings.password_file
                client.username_pw_set(
                    settings.user, file.read_text().rstrip("\r\n") if file else None
                )
            if settings.tls:
                context = ssl.create_default_context(cafile=settings.ca)
                if settings.cert:
                    context.load_cert_chain(settings.cert, settings.key, password="")
                client.tls_set_context(context)
        except OSError as error:
            raise ConfigError(
                f"cannot use the broker's password or certificates: {error}"
            ) from None
        client.on_socket_open = _send_at_once
        client.on_connect = self._connected
        client.on_subscribe = self._subscribed
        client.on_connect_fail = lambda *_: log.warning(
            "cannot reach the broker", host=settings.host
        )
        client.on_message = self._received
        client.reconnect_delay_set(1, 5)
        client.connect_async(settings.host, settings.port, keepalive=20)
        client.loop_start()

    def tell(self, event: Mapping[str, str]) -> None:
        self._unanswered.append({"event_id": f"openflow-{uuid.uuid4().hex}", **event})

    def answered(self, decision: Mapping[str, Any]) -> None:
        if self._unanswered and decision["event_id"] == self._unanswered[0]["event_id"]:
            event, self._resend_at = self._unanswered.popleft(), 0
            write = log.warning if decision["reason"] else log.info
            write("reported", **event, status=decision["status"], **decision["reason"] or {})

    def send_what_is_due(self, now: float) -> None:
        """One at a time and again until its decision comes, which keeps the facts in order."""
        if self._unanswered and now >= self._resend_at and self._client.is_connected():
            self._resend_at = now + _RESEND_SECONDS
            self._client.publish(f"{self._prefix}/events", json.dumps(self._unanswered[0]), _QOS)

    def _connected(self, client: Client, _data: Any, _flags: Any, reason: Any, _more: Any) -> None:
        if reason.is_failure:
            self._on_news(Heard("refused", content=f"the login: {reason}"))
            return
        self._on_news(Heard("connected"))
        # The status last: once it says online, every retained chain has come before it.
        topics = "chains/+", "nodes/+", "decisions", "status"
        client.subscribe([(f"{self._prefix}/{topic}", _QOS) for topic in topics])

    def _subscribed(self, _client: Client, _data: Any, _id: int, reasons: Any, _more: Any) -> None:
        if any(reason.is_failure for reason in reasons):
            self._on_news(Heard("refused", content=f"a subscription under {self._prefix}/"))

    def _received(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        kind, _, name = message.topic.removeprefix(f"{self._prefix}/").partition("/")
        try:
            self._on_news(Heard(kind, unquote(name), json.loads(message.payload or b"null")))
        except (ValueError, RecursionError):
            log.warning("ignored a message that is not JSON", topic=message.topic)
