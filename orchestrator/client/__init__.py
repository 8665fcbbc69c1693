"""The client library: send events to sfcd, follow its state, and report on chains.

    with Sender(Broker("127.0.0.1")) as sender:
        decision = sender.send({"type": "departure", "chain": "c1"})

`Sender` sends an event and waits for its receipt, `Follower` keeps a copy of every chain and node
and sends reports and readings, and `Query` fetches one text. Their methods block; from asyncio,
call them with `asyncio.to_thread`. All three are built on `connection.py`, which has the only
reconnect loop. docs/client.md has a whole example.

The controller's and the agent's packages each carry a copy of this folder, so that they install
alone. It must therefore use relative imports, and import nothing else from `orchestrator`.
"""

from .connection import Broker, ClientError, NoAnswerError, RefusedError
from .follower import Changes, Follower
from .messages import Chain, Decision, Drops, Node, Reading, Report
from .query import Query
from .sender import Sender

__all__ = [
    "Broker",
    "Chain",
    "Changes",
    "ClientError",
    "Decision",
    "Drops",
    "Follower",
    "NoAnswerError",
    "Node",
    "Query",
    "Reading",
    "RefusedError",
    "Report",
    "Sender",
]
