"""Sends events to sfcd, and resends them until each has its receipt.

A broker's acknowledgement proves nothing, since the broker may still drop the event. Only the
decision is a receipt. Resending is safe, because every event goes out with an `event_id`.
"""

import json
import logging
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from itertools import count, islice
from queue import Empty, SimpleQueue
from typing import NamedTuple, Self, cast

from .connection import Broker, ClientError, Connection, Disconnected, Message, News, NoAnswerError
from .messages import Decision
from .query import Query

WINDOW = 100
"""The most events that are on their way at once: far below the 1,000 that brokers queue."""

_FIRST_RESEND_SECONDS, _LONGEST_RESEND_SECONDS = 0.5, 4
_LONGEST_FETCH_SECONDS = 15
_LARGEST_EVENT_BYTES, _LONGEST_ID = 65_536, 256


class EncodedEvent(NamedTuple):
    payload: bytes
    event_id: str | None  # None if the event is so broken that its receipt will have no id.


class Sender:
    """Sends events in order. Entering a `with` block raises if the broker cannot be reached.

    `timeout` is how many seconds to keep trying without any receipt. `on_delay` is told the cause
    whenever an event must be sent again. `on_decision` gets every decision that arrives, whoever
    it is for, on another thread. If it raises, the error is logged and the sender goes on.
    """

    def __init__(
        self,
        broker: Broker,
        timeout: float = 30,
        *,
        on_delay: Callable[[str], None] = lambda cause: None,
        on_decision: Callable[[Decision], None] | None = None,
    ) -> None:
        self._broker, self._timeout = broker, timeout
        self._on_delay, self._on_decision = on_delay, on_decision
        run = uuid.uuid4().hex[:12]
        self._ids = (f"{run}-{number}" for number in count(1))
        self._sending = threading.Lock()
        self._news: SimpleQueue[Decision | Disconnected] = SimpleQueue()
        # Until sfcd is known to listen, events go one at a time: if it subscribed halfway through
        # a burst, later events would overtake the lost ones.
        self._window = 1
        self._has_answered = False
        self._resend_seconds = _FIRST_RESEND_SECONDS
        self._connection = Connection(broker, ["decisions"], self._take)

    def __enter__(self) -> Self:
        self._connection.wait_for_first_attempt()
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()

    def new_event_id(self) -> str:
        return next(self._ids)

    def send(self, event: Mapping[str, object]) -> Decision:
        """Return the event's decision, which may be a rejection; or raise `NoAnswerError`."""
        return self.send_all([event])[0]

    def send_all(self, events: Iterable[Mapping[str, object]]) -> list[Decision]:
        """Return the decision of each event, in order. It is quicker than sending one by one."""
        return self.send_encoded(list(map(self._encoded, events)))

    def send_encoded(self, events: Iterable[EncodedEvent]) -> list[Decision]:
        """Like `send_all`, for events that must go out byte for byte, even if they are broken."""
        waiting, decisions = deque(events), list[Decision]()
        with self._sending:
            deadline = time.monotonic() + self._timeout
            while waiting:
                unanswered = len(waiting)
                problem = self._exchange(waiting, decisions)
                self._window = 1 if problem else WINDOW
                if len(waiting) < unanswered:
                    deadline = time.monotonic() + self._timeout
                elif time.monotonic() >= deadline:
                    raise NoAnswerError(
                        f"no receipt from {self._broker} in {self._timeout:g} s; {problem}."
                        " The broker may yet deliver the event, so resend it only with the same"
                        f" event_id, {waiting[0].event_id!r}"
                    )
                if problem:
                    self._on_delay(problem)
        return [self._whole(each) if "truncated" in each else each for each in decisions]

    def _encoded(self, event: Mapping[str, object]) -> EncodedEvent:
        """Raise `ValueError` for an event whose receipt could not be told from others."""
        event_id = self.new_event_id() if event.get("event_id") is None else event["event_id"]
        is_text = isinstance(event_id, str) and event_id.isprintable()
        if not (is_text and 0 < len(str(event_id)) <= _LONGEST_ID):
            raise ValueError(f"an event_id is a text of 1 to {_LONGEST_ID} printable characters")
        text = json.dumps({**event, "event_id": event_id}, allow_nan=False, ensure_ascii=False)
        if len(payload := text.encode()) > _LARGEST_EVENT_BYTES:
            raise ValueError(f"an event takes at most {_LARGEST_EVENT_BYTES:,} bytes")
        return EncodedEvent(payload, str(event_id))

    def _exchange(self, waiting: deque[EncodedEvent], decisions: list[Decision]) -> str | None:
        """Send the first few waiting events, and collect their receipts. Return what went wrong."""
        seconds = min(self._resend_seconds, self._timeout)
        if cause := self._connection.wait_until_connected(seconds):
            return f"the broker is away: {cause}"
        self._news = SimpleQueue()  # Earlier decisions are not receipts for these events.
        burst = list(islice(waiting, self._window))
        for event in burst:
            self._connection.publish("events", event.payload)
        goal, deadline = len(decisions) + len(burst), time.monotonic() + seconds
        while len(decisions) < goal:
            try:
                news = self._news.get(timeout=max(0, deadline - time.monotonic()))
            except Empty:
                self._resend_seconds = min(self._resend_seconds * 1.5, _LONGEST_RESEND_SECONDS)
                topic = f"{self._broker.prefix}/events"
                if self._has_answered:
                    return f"the daemon on {topic} is busy, or has stopped"
                return f"no daemon answers on {topic}"
            if isinstance(news, Disconnected):
                return f"the broker is away: {news.cause}"
            if _is_receipt(news, waiting[0]):
                decisions.append(news)
                waiting.popleft()
                self._has_answered = True
                self._resend_seconds = _FIRST_RESEND_SECONDS
                deadline = time.monotonic() + self._resend_seconds
        return None

    def _take(self, news: News) -> None:
        if isinstance(news, Disconnected) and self._sending.locked():
            self._news.put(news)
        elif isinstance(news, Message) and (self._on_decision or self._sending.locked()):
            with suppress(ValueError, RecursionError):  # Anyone might publish on an open broker.
                decision: Decision = json.loads(news.payload)
                if isinstance(decision, dict) and Decision.__required_keys__ <= decision.keys():
                    try:
                        if self._on_decision:
                            self._on_decision(decision)
                    except Exception:  # It must not cost the sender its receipts.
                        logging.getLogger(__name__).exception("on_decision has failed")
                    if self._sending.locked():
                        self._news.put(decision)

    def _whole(self, receipt: Decision) -> Decision:
        """Fetch what a truncated receipt lacks. If that fails, the receipt still holds."""
        timeout = min(self._timeout, _LONGEST_FETCH_SECONDS)
        with suppress(ClientError), Query(self._broker, "decision", timeout) as query:
            return cast(Decision, query.fetch(receipt["seq"]))
        return receipt


def _is_receipt(decision: Decision, event: EncodedEvent) -> bool:
    """Other senders' receipts come on the same topic."""
    return decision["event_id"] == event.event_id and (
        event.event_id is not None or decision["status"] == "invalid"
    )
