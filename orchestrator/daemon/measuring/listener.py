"""Takes readings from the broker, on a connection of their own.

An old reading is worth nothing, so the subscription is at QoS 0 and the broker keeps none for the
daemon. Readings share the processor with decisions, so they are rationed. Merely receiving a
message costs as much as several readings do, so in a flood the listener also hangs up for a moment.
"""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from math import inf

from aiomqtt import MqttError

from orchestrator.backoff import back_off
from orchestrator.daemon.leadership import Leadership
from orchestrator.daemon.logs import log
from orchestrator.protocol.readings import Reading, entries_in, reading_of
from orchestrator.transport.access import BrokerAccess
from orchestrator.transport.mqtt import BrokerRefusedError, Connection

_BYTES_PER_SECOND = 2_000_000  # about 25,000 readings
_BYTES_AT_ONCE = 10_000_000  # the size of the token bucket, and the most that may wait
_LEAST_COST = 2_000  # bytes that any message counts for
_FLOOD_PAUSE_SECONDS = 1
_GATHER_SECONDS = 0.02  # Messages that come within this time share one turn at the state.
_SLICE = 1000  # readings, between which decisions go on
_WARN_EVERY_SECONDS = 60
_FLOOD = (
    f"over {_BYTES_PER_SECOND // _LEAST_COST:,} messages or {_BYTES_PER_SECOND // 10**6} MB came in"
    " a second; send fewer readings, and many in each message"
)


class ReadingListener:
    def __init__(self, leadership: Leadership, on_taken: Callable[[], None]) -> None:
        self._on_taken = on_taken
        self._leadership, self._readings = leadership, leadership.context.readings
        self._tokens, self._refilled_at = float(_BYTES_AT_ONCE), 0.0
        self._waiting: deque[bytes] = deque()
        self._waiting_cost = 0
        self._has_news = asyncio.Event()
        self._warned_at = -inf

    async def listen(self, broker: BrokerAccess) -> None:
        """Queue the messages that come. This never waits for the state, so floods are seen."""
        topics, wake_up, delays = self._leadership.topics, asyncio.Event(), back_off(longest=30)
        name = f"read-{topics.session}"
        while True:
            try:
                async with Connection(broker, wake_up.set, name=name) as connection:
                    await connection.listen_to(topics.measurements, qos=0)
                    while self._queue(connection):
                        await wake_up.wait()
                        wake_up.clear()
                self._warn(_FLOOD)
                await asyncio.sleep(_FLOOD_PAUSE_SECONDS)
            except (MqttError, BrokerRefusedError) as error:
                if isinstance(error, BrokerRefusedError):
                    self._warn(str(error))
                await asyncio.sleep(next(delays))

    async def take_queued(self) -> None:
        while True:
            await self._has_news.wait()
            self._has_news.clear()
            entries: list[object] = []
            while self._waiting:
                self._waiting_cost -= _cost_of(payload := self._waiting.popleft())
                try:
                    entries += entries_in(payload)
                except ValueError as error:
                    self._drop_invalid(error)
                if len(entries) >= _SLICE or not self._waiting:
                    for start in range(0, len(entries), _SLICE):
                        await self._take(entries[start : start + _SLICE])
                    entries.clear()
            self._on_taken()
            await asyncio.sleep(_GATHER_SECONDS)

    def _queue(self, connection: Connection) -> bool:
        """Queue the connection's messages, as far as the ration goes. Return False in a flood."""
        now, is_calm = time.monotonic(), True
        refill = _BYTES_PER_SECOND * (now - self._refilled_at)
        self._tokens, self._refilled_at = min(self._tokens + refill, _BYTES_AT_ONCE), now
        for message in connection.take():
            cost = _cost_of(message.payload)
            if message.retain:
                self._drop_invalid("it was retained, so its age is unknown")
            elif cost > min(self._tokens, _BYTES_AT_ONCE - self._waiting_cost):
                self._readings.results["flood"] += message.payload.count(b'"chain"') or 1
                is_calm = False
            else:
                self._tokens, self._waiting_cost = self._tokens - cost, self._waiting_cost + cost
                self._waiting.append(message.payload)
                self._has_news.set()
        return is_calm

    async def _take(self, entries: list[object]) -> None:
        leadership, readings, valid = self._leadership, self._readings, list[Reading]()
        for entry in entries:
            try:
                valid.append(reading_of(entry))
            except ValueError as error:
                self._drop_invalid(error)
        async with leadership.state_lock:
            state, seq = leadership.engine.state, leadership.engine.seq
            if not readings.in_use and any(each.chain in state.slack for each in valid):
                readings.begin(await leadership.retry_store(leadership.journal.placed_after), state)
            now = time.monotonic()
            readings.results.update([readings.take(each, state, seq, now) for each in valid])
        await asyncio.sleep(0)

    def _drop_invalid(self, cause: object) -> None:
        self._readings.results["invalid"] += 1
        self._warn(str(cause))

    def _warn(self, cause: str) -> None:
        if (now := time.monotonic()) >= self._warned_at + _WARN_EVERY_SECONDS:
            self._warned_at = now
            log.warning("readings are dropped", cause=cause)


def _cost_of(payload: bytes) -> int:
    return max(len(payload), _LEAST_COST)
