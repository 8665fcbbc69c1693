"""Sends the controller's events to sfcd on a thread, so that no flow waits for a receipt."""

import threading
from collections import deque
from collections.abc import Mapping
from math import inf

import structlog

from sfcd_openflow.client import Broker, ClientError, Sender

Event = Mapping[str, object]

log = structlog.get_logger()


class EventQueue:
    """Events go one at a time, each until it has its receipt, so that they stay in order."""

    def __init__(self, broker: Broker) -> None:
        self._sender = Sender(broker, timeout=inf)
        self._changed = threading.Condition()
        self._faults: deque[Event] = deque()
        self._measurements: dict[tuple[str, ...], Event] = {}
        self._is_closed = False
        threading.Thread(target=self._run, daemon=True).start()

    def close(self) -> None:
        """Drop the events that wait. Another controller leads now, and tells what it sees."""
        with self._changed:
            self._is_closed = True
            self._changed.notify()
        self._sender.close()

    def send(self, event: Event) -> None:
        with self._changed:
            self._faults.append(event)
            self._changed.notify()

    def send_when_idle(self, subject: tuple[str, ...], event: Event) -> None:
        """Send a measurement. It holds up no fault, and a newer one of `subject` replaces it."""
        with self._changed:
            self._measurements[subject] = event
            self._changed.notify()

    def _next(self) -> Event | None:
        with self._changed:
            self._changed.wait_for(lambda: self._faults or self._measurements or self._is_closed)
            if self._is_closed:
                return None
            if self._faults:
                return self._faults.popleft()
            return self._measurements.pop(next(iter(self._measurements)))

    def _run(self) -> None:
        while event := dict(self._next() or {}):
            try:
                # An older sfcd does not know `keep_drain`, and the fault must end even so.
                if self._deliver(event) == "bad_field" and event.pop("keep_drain", False):
                    self._deliver(event)
            except (ClientError, ValueError) as error:
                log.error("cannot send an event", **event, cause=str(error))

    def _deliver(self, event: Event) -> str | None:
        """Return the code of the reason, if sfcd did not accept the event."""
        decision = self._sender.send(event)
        reason = decision["reason"]
        write = log.warning if reason else log.info
        write("reported", **event, status=decision["status"], **dict(reason or {}))
        return reason["code"] if reason else None
