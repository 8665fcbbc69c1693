"""The baseline for the daemon: a bare aiomqtt client that answers each event and decides nothing.

Its arguments are the port, and the mean number of retained messages for an event.
"""

import asyncio
import json
import socket
import sys

import aiomqtt

from orchestrator.transport.addresses import LOOPBACK


async def main(port: int, retained: float) -> None:
    no_delay = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    empty = {
        "seq": 0,
        "status": "accepted",
        "reason": None,
        "chains": [],
        "instances": [],
        "active_nodes": 0,
    }
    async with aiomqtt.Client(LOOPBACK, port, socket_options=no_delay) as client:
        client.pending_calls_threshold = 100
        await client.subscribe("sfc/events", 1)
        print('"online"', flush=True)
        owed = 0.0
        async for message in client.messages:
            count, owed = divmod(owed + retained, 1)
            receipt = json.dumps(empty | {"event_id": json.loads(message.payload)["event_id"]})
            await asyncio.gather(
                *(
                    client.publish(f"sfc/nodes/{n}", message.payload, 1, retain=True)
                    for n in range(int(count))
                ),
                client.publish("sfc/decisions", receipt, 1),
            )


if __name__ == "__main__":
    asyncio.run(main(int(sys.argv[1]), float(sys.argv[2])))
