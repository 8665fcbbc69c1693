"""The decisions of recent events, kept so that a repeated event is answered but not run."""

from collections import OrderedDict
from collections.abc import Iterable
from typing import NamedTuple

REMEMBERED = 100_000


class Receipt(NamedTuple):
    fingerprint: bytes
    decision: bytes


class Receipts:
    def __init__(self, oldest_first: Iterable[tuple[str, Receipt]] = ()) -> None:
        self._by_id: OrderedDict[str, Receipt] = OrderedDict(oldest_first)

    def find(self, event_id: str) -> Receipt | None:
        return self._by_id.get(event_id)

    def add(self, event_id: str, receipt: Receipt) -> None:
        self._by_id[event_id] = receipt
        if len(self._by_id) > REMEMBERED:
            self._by_id.popitem(last=False)
