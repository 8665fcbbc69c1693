"""aiomqtt's client, with manual acknowledgement and with control over its socket.

aiomqtt acknowledges a message on receipt, so a crash would lose it, and it queues messages without
limit. Curing both takes the paho client inside it, which is private. This is the only module that
reaches in; `mqtt.py` builds the daemon's connection on it.
"""

import asyncio
import socket
import ssl
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Any, Self

import aiomqtt
from paho.mqtt.client import MQTTMessage

from orchestrator.client.tls import PahoErrors

_MESSAGES_PER_READ = 200  # After this many, the event loop's other tasks get a turn.


class ClosedEarlyError(aiomqtt.MqttError):
    """The broker closed the connection before it answered CONNECT."""


class Adapter(aiomqtt.Client, ABC):
    def __init__(self, host: str, port: int, *, manual_ack: bool, **options: Any) -> None:
        self._paho_log = PahoErrors()
        super().__init__(
            host,
            port,
            max_inflight_messages=0,  # The subclass has its own window.
            logger=self._paho_log,
            # Nagle's algorithm would add some 40 ms to each round trip.
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            **options,
        )
        self._is_paused = False
        self._messages_read = 0
        self._disconnect_reason: str | None = None  # Only MQTT 5 gives one.
        self._lost = self._disconnected
        self._lost.add_done_callback(self._on_loss)
        self._client.manual_ack_set(manual_ack)

    async def __aenter__(self) -> Self:
        try:
            await super().__aenter__()
        except aiomqtt.MqttError:
            self._client._sock_close()
            raise
        self._resume_reading()
        return self

    async def __aexit__(self, *exception: Any) -> None:
        try:
            with suppress(TimeoutError, aiomqtt.MqttError):  # A frozen broker does not answer.
                async with asyncio.timeout(1):
                    await super().__aexit__(*exception)
        finally:
            self._client._sock_close()

    @abstractmethod
    def _handle_connack(self, session_present: bool, properties: Any) -> None: ...

    @abstractmethod
    def _handle_puback(self, packet_id: int, failure: str | None) -> None: ...

    @abstractmethod
    def _handle_message(self, message: MQTTMessage) -> None: ...

    @abstractmethod
    def _handle_loss(self) -> None: ...

    @property
    def _socket_error(self) -> str:
        return self._paho_log.text

    def _send_publish(self, topic: str, payload: bytes, qos: int, retain: bool) -> int:
        """Queue a PUBLISH, and return its packet id."""
        return self._client.publish(topic, payload, qos, retain).mid

    def _send_puback(self, packet_id: int, qos: int) -> None:
        self._client.ack(packet_id, qos)

    def _pause_reading(self) -> None:
        self._is_paused = True
        if (sock := self._client.socket()) and sock.fileno() >= 0:
            self._loop.remove_reader(sock.fileno())

    def _resume_reading(self) -> None:
        self._is_paused = False
        if sock := self._client.socket():
            self._loop.add_reader(sock.fileno(), self._read)
            self._loop.call_soon(self._read)  # TLS may hold bytes that the socket no longer has.

    def _read(self) -> None:
        """Read all that has come, so that events which wait together share a commit."""
        last = self._messages_read + _MESSAGES_PER_READ
        try:
            while (sock := self._client.socket()) and not self._is_paused:
                before = self._messages_read
                self._client.loop_read()
                is_buffered = isinstance(sock, ssl.SSLSocket) and sock.pending()
                if not is_buffered and not before < self._messages_read < last:
                    return
        except Exception as error:
            self._close_with(error)

    def _write(self) -> None:
        try:
            self._client.loop_write()
        except Exception as error:
            self._close_with(error)

    def _close_with(self, error: Exception) -> None:
        self._client._sock_close()
        if not self._lost.done():
            self._lost.set_exception(error)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        def watch() -> None:
            # aiomqtt would watch a closed socket's number, which another may have by now.
            if sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), self._write)

        self._loop.call_soon_threadsafe(watch)

    def _on_connect(self, *arguments: Any) -> None:
        *_, flags, _, properties = arguments
        self._handle_connack(flags.session_present, properties)
        super()._on_connect(*arguments)

    def _on_disconnect(self, *arguments: Any) -> None:
        *_, flags, reason, _ = arguments
        if flags.is_disconnect_packet_from_server and reason.is_failure:
            self._disconnect_reason = str(reason)
        if not self._connected.done():
            self._connected.set_exception(ClosedEarlyError())
        super()._on_disconnect(*arguments)

    def _on_loss(self, lost: asyncio.Future[None]) -> None:
        if not lost.cancelled():
            lost.exception()  # Or asyncio would log the exception as never retrieved.
        self._handle_loss()

    def _on_publish(self, _client: Any, _data: Any, packet_id: int, reason: Any, *_: Any) -> None:
        self._handle_puback(packet_id, str(reason) if reason.is_failure else None)

    def _on_message(self, client: object, userdata: object, message: MQTTMessage) -> None:
        self._messages_read += 1
        self._handle_message(message)
