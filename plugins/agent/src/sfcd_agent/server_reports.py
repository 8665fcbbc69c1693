"""Keeps sfcd told whether the server has failed. No I/O.

A report gets no receipt, so it is repeated until the node's topic agrees with it. The agent ends
only a failure that it has reported itself, or one that it finds when it starts. So an operator's
own `node_down` stands, although the server passes its check.
"""

from collections.abc import Callable
from math import inf

from sfcd_agent.client import Node

_REPEAT_SECONDS = 2


class ServerReports:
    def __init__(self, send: Callable[[str | None], bool]) -> None:
        """`send` reports a failure, or None for its end, and returns whether it could."""
        self._send = send
        self.is_marked = False
        """Whether sfcd has the server as failed."""
        self._is_down: bool | None = None  # in sfcd, perhaps with its switch; None until heard
        self._is_ours = self._has_said_failed = False
        self._repeat_at = -inf

    @property
    def awaits_return(self) -> bool:
        """Whether sfcd has a failure that the agent is to end."""
        return self.is_marked and self._is_ours

    def node(self, message: Node) -> None:
        is_down, is_marked = message["state"] == "down", bool(message.get("server_only"))
        if self._is_down is None:
            self._is_ours = is_marked
        elif self._is_down and not is_down:
            self._is_ours = self._has_said_failed
        if is_marked != self.is_marked:
            self._repeat_at = -inf
        self._is_down, self.is_marked = is_down, is_marked

    def tell(self, failure: str | None, now: float, *, is_heard: bool) -> None:
        """Send a report if one is due. Repeats wait while sfcd is away, and would only pile up."""
        disagrees = not self._is_down if failure else self.awaits_return
        is_new = bool(failure) != self._has_said_failed
        if (is_new or (disagrees and is_heard and now >= self._repeat_at)) and self._send(failure):
            self._has_said_failed, self._repeat_at = bool(failure), now + _REPEAT_SECONDS
            self._is_ours |= bool(failure)
