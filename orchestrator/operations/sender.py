"""The client library as the commands use it: from asyncio, and with their settings and errors."""

import asyncio
import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Self, cast

from orchestrator import client
from orchestrator.client.sender import EncodedEvent
from orchestrator.errors import SfcdError
from orchestrator.protocol import parsing
from orchestrator.protocol.decisions import Decision
from orchestrator.protocol.topics import Topics
from orchestrator.transport.access import BrokerAccess

_compact = json.JSONEncoder(separators=(",", ":")).encode


def client_broker(access: BrokerAccess, topics: Topics) -> client.Broker:
    host, port = access.address.host, access.address.port
    return client.Broker(host, port, topics.prefix, access.user, access.password, access.tls)


@contextmanager
def client_errors() -> Iterator[None]:
    """Turn the library's errors into the one that commands show to users."""
    try:
        yield
    except client.ClientError as error:
        raise SfcdError(str(error)) from None


class Sender:
    """Sends events as they are, broken ones included, and returns their decisions.

    `patience` is how many seconds to keep trying without any receipt. `on_seen` gets every decision
    that arrives, whoever it is for. Both callbacks run on the event loop.
    """

    def __init__(
        self,
        broker: BrokerAccess,
        topics: Topics,
        patience: float,
        on_delay: Callable[[str], None] | None = None,
        on_seen: Callable[[Decision], None] | None = None,
    ) -> None:
        self.broker, self.patience = client_broker(broker, topics), patience
        self._on_delay, self._on_seen = on_delay, on_seen

    async def __aenter__(self) -> Self:
        self._sender = client.Sender(
            self.broker,
            self.patience,
            on_delay=on_this_loop(self._on_delay or (lambda cause: None)),
            on_decision=on_this_loop(self._on_seen) if self._on_seen else None,
        )
        try:
            with client_errors():
                await asyncio.to_thread(self._sender.__enter__)
        except BaseException:
            self._sender.close()
            raise
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._sender.close()

    async def send(self, payloads: Iterable[bytes]) -> list[Decision]:
        events = list(map(self._with_id, payloads))
        with client_errors():
            return cast(list[Decision], await asyncio.to_thread(self._sender.send_encoded, events))

    def _with_id(self, payload: bytes) -> EncodedEvent:
        try:
            fields = parsing.decode(payload)
            if fields.get("event_id") is None:
                payload = _compact({**fields, "event_id": self._sender.new_event_id()}).encode()
                fields = parsing.decode(payload)  # The id may have taken it over the size limit.
        except parsing.InvalidEventError:
            return EncodedEvent(payload, None)
        return EncodedEvent(payload, parsing.event_id_of(fields))


def on_this_loop(callback: Callable[[Any], None]) -> Callable[[Any], None]:
    """Wrap `callback`, so that the library's threads can have it run on the running event loop."""
    loop = asyncio.get_running_loop()

    def from_any_thread(argument: Any) -> None:
        with suppress(RuntimeError):  # The loop has closed.
            loop.call_soon_threadsafe(callback, argument)

    return from_any_thread
