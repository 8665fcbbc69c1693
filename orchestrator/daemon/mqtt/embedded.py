"""An MQTT broker inside the daemon, on loopback, for when there is no other."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker
from amqtt.session import Session

from orchestrator.protocol.topics import Topics
from orchestrator.transport.addresses import LOOPBACK, Address, listen

_LISTENER = "default"
_BACKLOG_LIMIT = 300


class _Broker(Broker):
    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__(config)
        self._awaited: list[Session] = []
        """The clients whose acknowledgements of retained messages the broker waits for."""

    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Session
    ) -> None:
        # amqtt gives a new client the retained messages of everyone else's subscriptions.
        if any(other is session for other, _ in self.subscriptions.get(subscription[0], ())):
            self._awaited.append(session)
            try:
                await super()._publish_retained_messages_for_subscription(subscription, session)
            finally:
                self._awaited.remove(session)

    def backlog(self, subscriber: str) -> int:
        """Count the messages that are not yet passed on, or acknowledged by `subscriber`."""
        sessions = {name: session for name, (session, _) in self.sessions.items()}
        unacknowledged = len(sessions[subscriber].inflight_out) if subscriber in sessions else 0
        # While amqtt waits for a client's acknowledgement, it only queues that client's messages.
        # They must not count: a full backlog stops reading, and the wait would never end.
        senders = (session for session in sessions.values() if session not in self._awaited)
        queued = sum(session.delivered_message_queue.qsize() for session in senders)
        return self._broadcast_queue.qsize() + queued + unacknowledged


class _ThrottledReader(StreamReaderAdapter):
    """Holds a sender back while the daemon is behind; amqtt itself would queue without limit."""

    def __init__(self, reader: asyncio.StreamReader, broker: _Broker, topics: Topics) -> None:
        super().__init__(reader)
        self._broker = broker
        self._queries = topics.query("").encode()
        self._subscribers = {
            topics.events.encode(): topics.session,
            topics.reports.encode(): f"hear-{topics.session}",
            topics.measurements.encode(): f"read-{topics.session}",
            self._queries: f"ask-{topics.session}",
        }
        """The client id under which the daemon takes each topic."""

    async def read(self, n: int = -1) -> bytes:
        data = await super().read(n)
        # amqtt reads a topic's name in one call. It has no signal for an empty queue, so poll.
        subscriber = self._subscribers.get(
            self._queries if data.startswith(self._queries) else bytes(data)
        )
        while subscriber and self._broker.backlog(subscriber) > _BACKLOG_LIMIT:  # noqa: ASYNC110
            await asyncio.sleep(0.002)
        return data


@asynccontextmanager
async def embedded_broker(
    port: int, topics: Topics, *, or_any_port: bool
) -> AsyncIterator[Address]:
    # The daemon opens the socket itself, so it knows the port and can explain one that is taken.
    broker = _Broker(
        {
            "listeners": {_LISTENER: {"type": "external", "bind": LOOPBACK}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {}},
        }
    )
    clients: dict[asyncio.Task[None], asyncio.StreamWriter] = {}

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        adapters = _ThrottledReader(reader, broker, topics), StreamWriterAdapter(writer)
        task = asyncio.create_task(broker.external_connected(*adapters, _LISTENER))
        clients[task] = writer
        task.add_done_callback(lambda done: clients.pop(done).close())

    await broker.start()
    try:
        server = await listen(
            lambda address: asyncio.start_server(accept, address.host, address.port),
            Address(LOOPBACK, port),
            or_any_port=or_any_port,
            advice="use a running broker with --broker, or choose another --embedded-port",
        )
        try:
            yield Address(LOOPBACK, server.sockets[0].getsockname()[1])
        finally:
            server.close()
            for writer in clients.values():
                writer.close()
            if clients:
                await asyncio.wait(clients, timeout=1)
    finally:
        await broker.shutdown()
