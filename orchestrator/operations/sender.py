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
from typing import NamedTuple, Self, cast

from aiomqtt import MqttError

from orchestrator.backoff import back_off
from orchestrator.errors import SfcdError, quote
from orchestrator.operations.asker import Asker
from orchestrator.protocol import parsing
from orchestrator.protocol.decisions import Decision
from orchestrator.protocol.topics import Topics
from orchestrator.transport.access import BrokerAccess
from orchestrator.transport.mqtt import Connection, Publication

WINDOW = 100
"""Events on their way at once: far below the 1,000 that Mosquitto queues by default."""
_QUIET_SECONDS = 0.5  # without a receipt, before sending again
_LONGEST_QUIET_SECONDS = 4
_LONGEST_FETCH_SECONDS = 15


class _Unanswered(NamedTuple):
    payload: bytes
    event_id: str | None  # None if the event is too broken to carry one


class Sender:
    def __init__(
        self,
        broker: BrokerAccess,
        topics: Topics,
        patience: float,
        on_delay: Callable[[str], None] = lambda cause: None,
        on_seen: Callable[[Decision], None] = lambda decision: None,
    ) -> None:
        """`patience` is how many seconds to go on without any receipt. `on_seen` gets every
        decision that comes by, whoever it is for.
        """
        self._address = broker
        self._topics = topics
        self._patience = patience
        self._on_delay = on_delay
        self._on_seen = on_seen
        run = uuid.uuid4().hex[:12]
        self._fresh_ids = (f"{run}-{number}" for number in count(1))
        self._news = asyncio.Event()
        self._opened = AsyncExitStack()
        self._connection: Connection | None = None
        # Until the daemon is known to listen, one event at a time: if it subscribed halfway
        # through a burst, later events would overtake the lost ones.
        self._window = 1
        self._quiet = _QUIET_SECONDS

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
                self._quiet = min(self._quiet * 1.5, _LONGEST_QUIET_SECONDS)
            except MqttError as error:
                self._window, trouble = 1, f"the broker is away: {error}"
                await self._disconnect()
                await asyncio.sleep(next(delays))
            if len(waiting) < unanswered:
                deadline = time.monotonic() + self._patience
            elif time.monotonic() >= deadline:
                raise SfcdError(
                    f"no receipt from {self._address} in {self._patience:g} s; {trouble}."
                    " The broker may yet deliver the event, so resend it only with the same"
                    f" event_id, {quote(waiting[0].event_id)}"
                )
            if trouble:
                self._on_delay(trouble)
        return [await self._whole(each) if "truncated" in each else each for each in decisions]

    async def _whole(self, receipt: Decision) -> Decision:
        """Or the receipt as it is: the event is decided, whether or not the rest can be had."""
        patience = min(self._patience, _LONGEST_FETCH_SECONDS)
        with suppress(SfcdError):
            async with Asker(self._address, self._topics, "decision", patience) as asker:
                return cast(Decision, await asker.fetch(receipt["seq"]))
        return receipt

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
        self._heard(connection)  # Earlier decisions are not receipts for these.
        await connection.publish_all(Publication(self._topics.events, e.payload) for e in burst)
        goal, loop = len(decisions) + len(burst), asyncio.get_running_loop()
        async with asyncio.timeout(min(self._quiet, self._patience)) as timeout:
            while len(decisions) < goal:
                await self._news.wait()
                self._news.clear()
                for decision in self._heard(connection):
                    if len(decisions) < goal and _answers(decision, waiting[0]):
                        decisions.append(decision)
                        waiting.popleft()
                        self._quiet = _QUIET_SECONDS
                        timeout.reschedule(loop.time() + self._quiet)

    def _heard(self, connection: Connection) -> list[Decision]:
        decisions = []
        for message in connection.take():
            with suppress(ValueError, RecursionError):  # Anyone might publish on an open broker.
                decision: Decision = json.loads(message.payload)
                if isinstance(decision, dict) and Decision.__required_keys__ <= decision.keys():
                    self._on_seen(decision)
                    decisions.append(decision)
        return decisions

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


def _answers(decision: Decision, event: _Unanswered) -> bool:
    """Other senders share the topic."""
    return decision["event_id"] == event.event_id and (
        event.event_id is not None or decision["status"] == "invalid"
    )
