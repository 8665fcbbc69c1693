"""Takes readings from the broker, on a connection of their own.

An old reading is worth nothing, so the subscription is at QoS 0 and the broker keeps none for the
daemon. Readings share the processor with decisions, so they are rationed, and give way to a burst
of events. Merely receiving a message costs as much as several readings do, so in a flood the
listener also hangs up for a moment.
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
_GATHER_SECONDS = 0.08  # Messages that come within this time share one turn at the state.
_SLICE = 1000  # readings, between which decisions go on
_BUSY_DECISIONS = 20  # from one slice to the next
_REST_FACTOR = 30  # While the engine is that busy, a slice is followed by a rest this much longer.
_LONGEST_WAIT_SECONDS = 5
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
        self._waiting: deque[tuple[float, bytes]] = deque()
        self._waiting_cost = 0
        self._has_news = asyncio.Event()
        self._warned_at = -inf
        self._seq = leadership.engine.seq  # at the last slice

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
            while self._waiting:
                entries = self._next_entries()
                for start in range(0, len(entries), _SLICE):
                    await self._take(entries[start : start + _SLICE])
                self._on_taken()
            await asyncio.sleep(_GATHER_SECONDS)

    def _next_entries(self) -> list[object]:
        """Unpack the oldest messages, until they have given a slice of readings."""
        entries: list[object] = []
        while self._waiting and len(entries) < _SLICE:
            came_at, payload = self._waiting.popleft()
            self._waiting_cost -= _cost_of(payload)
            if time.monotonic() > came_at + _LONGEST_WAIT_SECONDS:
                self._drop_in_flood(payload)
                continue
            try:
                entries += entries_in(payload)
            except ValueError as error:
                self._drop_invalid(error)
        return entries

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
                self._drop_in_flood(message.payload)
                is_calm = False
            else:
                self._tokens, self._waiting_cost = self._tokens - cost, self._waiting_cost + cost
                self._waiting.append((now, message.payload))
                self._has_news.set()
        return is_calm

    async def _take(self, entries: list[object]) -> None:
        leadership, readings, valid = self._leadership, self._readings, list[Reading]()
        started = time.monotonic()
        for entry in entries:
            try:
                valid.append(reading_of(entry))
            except ValueError as error:
                self._drop_invalid(error)
        seconds = time.monotonic() - started
        async with leadership.state_lock:
            state, seq = leadership.engine.state, leadership.engine.seq
            if not readings.in_use and any(name in state.slack for name, *_ in valid):
                readings.begin(await leadership.retry_store(leadership.journal.placed_after), state)
            now = time.monotonic()
            readings.results.update([readings.take(each, state, seq, now) for each in valid])
            seconds += time.monotonic() - now
        is_busy, self._seq = seq - self._seq >= _BUSY_DECISIONS, seq
        await asyncio.sleep(min(_REST_FACTOR * seconds, 1) if is_busy else 0)

    def _drop_in_flood(self, payload: bytes) -> None:
        self._readings.results["flood"] += payload.count(b'"chain"') or 1

    def _drop_invalid(self, cause: object) -> None:
        self._readings.results["invalid"] += 1
        self._warn(str(cause))

    def _warn(self, cause: str) -> None:
        if (now := time.monotonic()) >= self._warned_at + _WARN_EVERY_SECONDS:
            self._warned_at = now
            log.warning("readings are dropped", cause=cause)


def _cost_of(payload: bytes) -> int:
    return max(len(payload), _LEAST_COST)
