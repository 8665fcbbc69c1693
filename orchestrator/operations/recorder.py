"""Listens to the events on a broker, without taking part."""

import asyncio
import time
from collections import OrderedDict
from collections.abc import AsyncGenerator, Callable

from aiomqtt import MqttError

from orchestrator.backoff import back_off
from orchestrator.engine.receipts import REMEMBERED
from orchestrator.errors import SfcdError
from orchestrator.protocol.parsing import event_id_of
from orchestrator.protocol.stamping import line_of, stamped
from orchestrator.protocol.topics import Topics
from orchestrator.transport.access import BrokerAccess
from orchestrator.transport.mqtt import Connection


async def lines_from(
    broker: BrokerAccess, topics: Topics, tell: Callable[[str], None]
) -> AsyncGenerator[bytes, None]:
    news, delays, has_connected = asyncio.Event(), back_off(), False
    first_seen: OrderedDict[str, float] = OrderedDict()
    while True:
        try:
            async with Connection(broker, news.set) as connection:
                await connection.listen_to(topics.events)
                tell(f"recording {topics.events} on {broker}")
                delays, has_connected = back_off(), True
                while True:
                    news.clear()
                    for message in connection.take():
                        if not message.retain:
                            yield _line(message.payload, first_seen)
                    await news.wait()
        except MqttError as error:
            if not has_connected:
                raise SfcdError(f"cannot use the broker at {broker}: {error}") from None
            tell(f"the broker is away, and events may be missed: {error}")
            await asyncio.sleep(next(delays))


def _line(payload: bytes, first_seen: OrderedDict[str, float]) -> bytes:
    """An event that is sent again keeps its first time, or it would not be a repeat."""
    now = round(time.time(), 6)
    event = stamped(payload, now)
    if isinstance(event, dict) and (event_id := event_id_of(event)):
        event = stamped(payload, first_seen.setdefault(event_id, now))
        if len(first_seen) > REMEMBERED:
            first_seen.popitem(last=False)
    return line_of(event)
