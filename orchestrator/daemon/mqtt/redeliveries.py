"""Tells an event that the broker delivers again from a new event with the same content.

Without an `event_id`, only the packet id differs. But a broker that is restored from a backup gives
old packet ids to new messages. So a packet id is trusted on its own connection and at the start of
the next, and never later. In doubt a message counts as new, since it is better to run an event
twice than not at all.
"""

from collections import OrderedDict
from collections.abc import Iterable

from orchestrator.store.database import Row
from orchestrator.store.journal import DELIVERIES_KEPT
from orchestrator.transport.mqtt import Message


class RedeliveryFilter:
    """Recognises redeliveries on one connection, to a broker that keeps packet ids."""

    def __init__(self, earlier: Iterable[Row]) -> None:
        """`earlier` are the packet ids and events that were stored from the last connection."""
        self._earlier = {packet_id: hash(event) for packet_id, event in earlier}
        self._lately: OrderedDict[int, int] = OrderedDict()

    def is_repeat(self, message: Message) -> bool:
        packet_id, content = message.packet_id, hash(message.payload)
        known = self._lately.pop(packet_id, None), self._earlier.get(packet_id)
        self._lately[packet_id] = content
        if len(self._lately) > DELIVERIES_KEPT:
            self._lately.popitem(last=False)
        if message.is_redelivery and content in known:
            return True
        self._earlier.clear()  # Redeliveries come before new messages, so no more will come.
        return False
