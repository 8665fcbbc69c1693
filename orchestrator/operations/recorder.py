"""Records the events on a broker as a trace. It only subscribes, so the daemon is not affected."""

import asyncio
import time
from collections import OrderedDict
from collections.abc import AsyncGenerator, Callable
from contextlib import closing

from orchestrator.client.connection import Connected, Connection, Disconnected, Message, News
from orchestrator.engine.receipts import REMEMBERED
from orchestrator.operations.sender import client_broker, client_errors, on_this_loop
from orchestrator.protocol.parsing import event_id_of
from orchestrator.protocol.stamping import stamped_line, valid_fields
from orchestrator.protocol.topics import Topics
from orchestrator.transport.access import BrokerAccess


async def lines_from(
    broker: BrokerAccess, topics: Topics, tell: Callable[[str], None]
) -> AsyncGenerator[bytes, None]:
    """Yield each event as a line of a trace. `tell` gets remarks for the user."""
    news: asyncio.Queue[News] = asyncio.Queue()
    first_seen: OrderedDict[str, float] = OrderedDict()
    connection = Connection(
        client_broker(broker, topics), ["events"], on_this_loop(news.put_nowait)
    )
    with closing(connection), client_errors():
        await asyncio.to_thread(connection.wait_for_first_attempt)
        while True:
            match await news.get():
                case Message(payload=payload, is_retained=False):
                    yield _line(payload, first_seen)
                case Connected():
                    tell(f"recording {topics.events} on {broker}")
                case Disconnected() as loss:
                    loss.raise_if_refusal()
                    tell(f"the broker is away, and events may be missed: {loss.cause}")


def _line(payload: bytes, first_seen: OrderedDict[str, float]) -> bytes:
    """Stamp an event with the time. A resent one keeps its first time, so it stays a repeat."""
    now = round(time.time(), 6)
    fields = valid_fields(payload)
    if fields and (event_id := event_id_of(fields)):
        now = first_seen.setdefault(event_id, now)
        if len(first_seen) > REMEMBERED:
            first_seen.popitem(last=False)
    has_time = fields and fields.get("time") is not None
    return stamped_line(payload, fields, {} if has_time else {"time": now})
