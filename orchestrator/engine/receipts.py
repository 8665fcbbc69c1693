"""The decisions of recent events, kept so that a repeated event is answered but not run.

Their number is bounded, and so is the memory of each: a daemon leaves a long decision, such as
that of a fault or a large batch, to its journal. An engine without a journal compresses it.
"""

import zlib
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from orchestrator.protocol.parsing import FINGERPRINT_BYTES

REMEMBERED = 100_000
LONGEST_KEPT = 1000  # bytes, which is more than the decision of an ordinary event has


class Receipt(NamedTuple):
    fingerprint: bytes
    decision: bytes


def only_seq_of(decision: bytes) -> bytes:
    """Cut a decision down to its first field, which is its `seq`."""
    return decision.partition(b",")[0] + b"}"


class Receipts:
    """Decisions by event id. They fill most of a daemon's memory, so each is packed as bytes."""

    def __init__(
        self, oldest_first: Iterable[tuple[str, bytes, bytes]], *, has_journal: bool
    ) -> None:
        self._shorten = only_seq_of if has_journal else zlib.compress
        self._by_id: dict[str, bytes] = {}
        self._oldest_first: deque[str] = deque()
        for receipt in oldest_first:
            self.add(*receipt)

    def find(self, event_id: str) -> Receipt | None:
        if (packed := self._by_id.get(event_id)) is None:
            return None
        kept = packed[FINGERPRINT_BYTES:]
        decision = kept if kept.startswith(b"{") else zlib.decompress(kept)
        return Receipt(packed[:FINGERPRINT_BYTES], decision)

    def add(self, event_id: str, fingerprint: bytes, decision: bytes) -> None:
        if event_id not in self._by_id:
            self._oldest_first.append(event_id)
        kept = decision if len(decision) <= LONGEST_KEPT else self._shorten(decision)
        self._by_id[event_id] = fingerprint + kept
        if len(self._by_id) > REMEMBERED:
            del self._by_id[self._oldest_first.popleft()]
