"""The decisions of recent events, kept so that a repeated event is answered but not run."""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from orchestrator.protocol.parsing import FINGERPRINT_BYTES

REMEMBERED = 100_000


class Receipt(NamedTuple):
    fingerprint: bytes
    decision: bytes


class Receipts:
    """Decisions by event id. They fill most of a daemon's memory, so each is packed as bytes."""

    def __init__(self, oldest_first: Iterable[tuple[str, bytes, bytes]] = ()) -> None:
        self._by_id: dict[str, bytes] = {}
        self._oldest_first: deque[str] = deque()
        for receipt in oldest_first:
            self.add(*receipt)

    def find(self, event_id: str) -> Receipt | None:
        if (packed := self._by_id.get(event_id)) is None:
            return None
        return Receipt(packed[:FINGERPRINT_BYTES], packed[FINGERPRINT_BYTES:])

    def add(self, event_id: str, fingerprint: bytes, decision: bytes) -> None:
        if event_id not in self._by_id:
            self._oldest_first.append(event_id)
        self._by_id[event_id] = fingerprint + decision
        if len(self._by_id) > REMEMBERED:
            del self._by_id[self._oldest_first.popleft()]
