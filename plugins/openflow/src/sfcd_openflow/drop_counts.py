"""Counts the packets that each chain's drop flows have taken. It waits for no switch."""

from collections import Counter, deque
from concurrent.futures import Future
from math import inf
from typing import Any, NamedTuple

from sfcd_openflow.flows import Flow, FlowId
from sfcd_openflow.tables import FlowTables

_INTERVAL_SECONDS = 1.0
_READINGS_AT_ONCE = 100  # With more drop flows than this, each is read less often.


class _Reading(NamedTuple):
    flow: Flow
    answer: Future[list[Any]]
    is_last: bool


class DropCounts:
    def __init__(self, tables: FlowTables) -> None:
        self.packets = Counter[str]()
        self._tables = tables
        self._dropping: dict[str, list[Flow]] = {}  # By chain; the one read longest ago is first.
        self._asked: deque[_Reading] = deque()
        self._counted: dict[FlowId, int] = {}
        self._chains: dict[FlowId, str] = {}  # Which chain each drop flow is counted for.
        self._ask_at = -inf
        tables.before_removing_a_drop = lambda flow: self._ask(flow, is_last=True)

    def watch(self, name: str, drops: list[Flow]) -> None:
        """Note the drop flows that take a chain's packets now, which may be none."""
        self._chains |= {flow.id: name for flow in drops}
        if drops:
            self._dropping[name] = drops
        else:
            self._dropping.pop(name, None)

    def forget(self, name: str) -> None:
        self.packets.pop(name, None)
        for flow in self._dropping.pop(name, ()):
            self._chains.pop(flow.id, None)

    def changed(self, now: float) -> set[str]:
        """Return the chains whose counts have risen since the last call."""
        risen = set()
        while self._asked and self._asked[0].answer.done():
            flow, answer, is_last = self._asked.popleft()
            earlier, name = self._counted.get(flow.id, 0), self._chains.get(flow.id)
            count = self._counted[flow.id] = earlier if answer.exception() else answer.result()[0]
            # A count that has fallen is that of a new flow, on a switch that has restarted.
            if name and (more := count - earlier if count >= earlier else count):
                self.packets[name] += more
                risen.add(name)
            if is_last:
                del self._counted[flow.id]
                if flow not in self._dropping.get(name or "", ()):
                    self._chains.pop(flow.id, None)
        if now >= self._ask_at and not self._asked:
            self._ask_at = now + _INTERVAL_SECONDS
            for name in list(self._dropping)[:_READINGS_AT_ONCE]:
                self._dropping[name] = self._dropping.pop(name)
                for flow in filter(self._tables.has, self._dropping[name]):
                    self._ask(flow, is_last=False)
        return risen

    def _ask(self, flow: Flow, *, is_last: bool) -> None:
        if flow.id in self._chains and (switch := self._tables.switches.get(flow.node)):
            self._asked.append(_Reading(flow, switch.packet_count(flow), is_last))
