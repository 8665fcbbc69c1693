"""Removes the flows that no chain wants, once no classifier has led onto them for a while."""

from collections.abc import Callable, Hashable
from math import inf

from sfcd_openflow.flows import Flow, FlowId
from sfcd_openflow.plan import Plan
from sfcd_openflow.tables import FlowTables

_DRAIN_SECONDS = 1.0  # An old path stays this long, for the packets that are on it.
_DELETIONS_PER_PASS = 500  # So that a repair never waits long for them.


class OldPaths:
    def __init__(
        self, plan: Plan, tables: FlowTables, may_be_in_use: Callable[[Flow], bool]
    ) -> None:
        self._plan, self._tables, self._may_be_in_use = plan, tables, may_be_in_use
        self._unknown: dict[FlowId, Flow] = {}  # Found, and their chain may yet be heard of.
        self._unwanted: dict[Hashable, dict[FlowId, Flow]] = {}  # By `Flow.needed_for`.
        self._drained_at: dict[Hashable, float] = {}

    def found(self, flow: Flow) -> None:
        if not self._plan.wants(flow):
            self._unknown[flow.id] = flow

    def add(self, flow: Flow) -> None:
        if self._tables.has(flow) and not self._plan.wants(flow):
            self._unwanted.setdefault(flow.needed_for, {})[flow.id] = flow
            self._drained_at.pop(flow.needed_for, None)

    def adopt(self, classifiers: list[Flow]) -> None:
        """Note that the paths behind `classifiers` belong to a chain that has been heard of."""
        reached = classifiers if self._unknown else []
        for flow in reached:
            for behind in self._tables.flows_that_take(flow.label_out):
                if self._unknown.pop(behind.id, None):
                    self.add(behind)
                    reached.append(behind)

    def clear(self, now: float, knows_all_chains: bool) -> float:
        """Delete the flows that have drained, and return when the next will have."""
        while knows_all_chains and self._unknown:
            self.add(self._unknown.popitem()[1])
        drained: list[Flow] = []
        for need, flows in list(self._unwanted.items()):
            if self._drained_at.get(need, now) > now:
                continue
            left = [f for f in flows.values() if self._tables.has(f) and not self._plan.wants(f)]
            if not left:
                del self._unwanted[need]
                self._drained_at.pop(need, None)
            elif self._is_in_use(need, set()):
                self._drained_at.pop(need, None)
            elif need not in self._drained_at:
                self._drained_at[need] = now + _DRAIN_SECONDS
            elif len(drained) < _DELETIONS_PER_PASS:
                drained += (flow for flow in left if flow.node in self._tables.switches)
            else:
                break
        self._tables.delete(drained)
        if not all(map(self._tables.has, drained)):
            return now
        return min((moment for moment in self._drained_at.values() if moment > now), default=inf)

    def _is_in_use(self, need: Hashable, seen: set[Hashable]) -> bool:
        """Return whether packets can get from a classifier to the flows kept for `need`."""
        seen.add(need)
        return any(
            self._may_be_in_use(flow)
            if flow.is_classifier
            else flow.label_in not in seen and self._is_in_use(flow.label_in, seen)
            for flow in self._tables.flows_that_need(need)
        )
