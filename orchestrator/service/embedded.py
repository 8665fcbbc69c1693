"""An MQTT broker inside the daemon, on loopback, for when there is no other."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from amqtt.broker import Broker
from amqtt.session import Session

from orchestrator.service.addresses import LOOPBACK, Address, listen

_LISTENER = "default"


class _Broker(Broker):
    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Session
    ) -> None:
        # amqtt gives a new client the retained messages of everyone else's subscriptions.
        if any(other is session for other, _ in self.subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)


@asynccontextmanager
async def embedded_broker(port: int, *, or_any_port: bool) -> AsyncIterator[Address]:
    # The socket is ours, not amqtt's, so that its port is known and a taken one is a plain error.
    broker = _Broker(
        {
            "listeners": {_LISTENER: {"type": "external", "bind": LOOPBACK}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {}},
        }
    )
    clients: dict[asyncio.Task[None], asyncio.StreamWriter] = {}

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.create_task(broker.stream_connected(reader, writer, _LISTENER))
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
