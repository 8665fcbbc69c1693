"""Sends events to a running daemon, and resends them until each has its receipt.

A broker's acknowledgement proves nothing: it may still drop the event. Resending is safe
because every event goes out with an `event_id`.
"""

import asyncio
import json
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import AsyncExitStack, suppress
from itertools import count, islice
from typing import NamedTuple, Self

from aiomqtt import MqttError

from orchestrator.errors import SfcdError
from orchestrator.protocol import parsing
from orchestrator.protocol.decisions import Decision
from orchestrator.protocol.topics import Topics
from orchestrator.service.addresses import Address
from orchestrator.service.mqtt import Connection, Publication, back_off

WINDOW = 100
"""Events on their way at once: far below the 1,000 that Mosquitto queues by default."""
_RESEND_SECONDS = 2.0


class _Unanswered(NamedTuple):
    payload: bytes
    event_id: str | None  # None if the event is too broken to carry one


class Sender:
    def __init__(
        self,
        broker: Address,
        topics: Topics,
        patience: float,
        on_delay: Callable[[str], None] = lambda cause: None,
    ) -> None:
        """`patience` is how many seconds to go on without any receipt."""
        self._address = broker
        self._topics = topics
        self._patience = patience
        self._on_delay = on_delay
        run = uuid.uuid4().hex[:12]
        self._fresh_ids = (f"{run}-{number}" for number in count(1))
        self._news = asyncio.Event()
        self._opened = AsyncExitStack()
        self._connection: Connection | None = None
        # Until the daemon is known to listen, one event at a time: if it subscribed halfway
        # through a burst, later events would overtake the lost ones.
        self._window = 1

    async def __aenter__(self) -> Self:
        try:
            await self._connect()
        except MqttError as error:
            await self._disconnect()
            raise SfcdError(f"cannot use the broker at {self._address}: {error}") from None
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self._disconnect()

    async def send(self, payloads: Iterable[bytes]) -> list[Decision]:
        """The decision for each of these events, in order."""
        waiting = deque(map(self._with_id, payloads))
        decisions: list[Decision] = []
        delays, deadline = back_off(), time.monotonic() + self._patience
        while waiting:
            unanswered = len(waiting)
            try:
                await self._exchange(waiting, decisions)
                self._window, trouble = WINDOW, None
            except TimeoutError:
                self._window, trouble = 1, f"no daemon answers on {self._topics.events}"
            except MqttError as error:
                self._window, trouble = 1, f"the broker is away: {error}"
                await self._disconnect()
                await asyncio.sleep(next(delays))
            if len(waiting) < unanswered:
                deadline = time.monotonic() + self._patience
            elif time.monotonic() >= deadline:
                raise SfcdError(
                    f"no receipt from {self._address} in {self._patience:g} s; {trouble}"
                )
            if trouble:
                self._on_delay(trouble)
        return decisions

    def _with_id(self, payload: bytes) -> _Unanswered:
        try:
            fields = parsing.decode(payload)
            if fields.get("event_id") is None:
                payload = json.dumps({**fields, "event_id": next(self._fresh_ids)}).encode()
                fields = parsing.decode(payload)  # The id may have taken it over the size limit.
        except parsing.InvalidEventError:
            return _Unanswered(payload, None)
        return _Unanswered(payload, parsing.event_id_of(fields))

    async def _exchange(self, waiting: deque[_Unanswered], decisions: list[Decision]) -> None:
        """Send the first few that are waiting, and collect their receipts."""
        connection = self._connection or await self._connect()
        burst = list(islice(waiting, self._window))
        connection.take()  # Earlier decisions are not receipts for these.
        await connection.publish_all(Publication(self._topics.events, e.payload) for e in burst)
        goal = len(decisions) + len(burst)
        async with asyncio.timeout(min(_RESEND_SECONDS, self._patience)):
            while len(decisions) < goal:
                await self._news.wait()
                self._news.clear()
                for message in connection.take():
                    if len(decisions) < goal and (found := _receipt(message.payload, waiting[0])):
                        decisions.append(found)
                        waiting.popleft()

    async def _connect(self) -> Connection:
        connection = Connection(self._address, self._news.set)
        await self._opened.enter_async_context(connection)
        await connection.listen_to(self._topics.decisions)
        self._connection = connection
        return connection

    async def _disconnect(self) -> None:
        self._connection = None
        with suppress(MqttError):
            await self._opened.aclose()


def _receipt(payload: bytes, event: _Unanswered) -> Decision | None:
    """The decision in a message, if it is this event's. Other senders share the topic."""
    try:
        decision: Decision = json.loads(payload)
        if decision["event_id"] == event.event_id and (
            event.event_id is not None or decision["status"] == "invalid"
        ):
            return decision
    except (ValueError, TypeError, KeyError):
        pass
    return None
