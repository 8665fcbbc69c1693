"""Brings the switches to the plan, in an order that drops and misleads no packet on the way."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import groupby
from math import inf
from operator import attrgetter

from sfcd_openflow.fabric import Fabric
from sfcd_openflow.flows import Entrance, Flow
from sfcd_openflow.plan import Plan, Version

_DRAIN_SECONDS = 1.0  # An old path stays this long, for the packets that are on it.


class Steering:
    def __init__(
        self,
        plan: Plan,
        fabric: Fabric,
        clock: Callable[[], float],
        functions_are_up: Callable[[Version], bool] = lambda _: True,
    ) -> None:
        self._functions_are_up = functions_are_up
        self._plan, self._fabric, self._clock = plan, fabric, clock
        self._owners: dict[Entrance, str] = {}  # the chain that each classifier is known to serve
        self._accounted: set[Flow] = set()  # flows on the paths of chains that were heard of
        self._drained_at: dict[Flow, float] = {}

    def reconcile(self, *, knows_all_chains: bool, knows_all_switches: bool) -> float:
        """Returns when there is more to do, even if nothing happens."""
        started = self._clock()
        self._plan.avoid(self._fabric.would_overwrite)
        self._fabric.add(self._plan.paths())
        any_left = self._classify(knows_all_chains)
        if knows_all_switches:
            self._clear_paths(knows_all_chains)
        draining = (moment for moment in self._drained_at.values() if moment > started)
        retries = self._fabric.retries_after(started)
        return started if any_left else min([*draining, *retries], default=inf)

    def _classify(self, knows_all_chains: bool) -> bool:
        """Returns whether a classifier was removed, after which the others may rank otherwise."""
        present = {flow.entrance: flow for flow in self._classifiers()}
        chosen: set[Entrance] = set()

        def classifier_of(version: Version, new: Flow) -> Flow | None:
            flow = self._safe_classifier(version, new, present.get(new.entrance))
            if flow:
                chosen.add(flow.entrance)
            return flow

        # The highest first, so that those of unknown chains keep their order.
        others = [replace(f, chain=self._owners.get(at, "")) for at, f in reversed(present.items())]
        wanted = {
            flow.entrance: flow
            for flows in self._plan.flows(classifier_of, others).values()
            for flow in flows.values()
            if flow.is_classifier
        }
        self._lead(wanted)
        leaving = [
            flow
            for flow in self._classifiers()
            if flow.entrance not in chosen and (knows_all_chains or flow.entrance in self._owners)
        ]
        for level in _levels(leaving):
            self._fabric.delete(level)
        installed = {flow.entrance for flow in self._classifiers()}
        self._owners = {at: name for at, name in self._owners.items() if at in installed}
        self._owners |= {
            at: flow.chain for at, flow in wanted.items() if at in chosen and self._fabric.has(flow)
        }
        return not all(map(self._fabric.has, leaving))

    def _safe_classifier(self, version: Version, new: Flow, present: Flow | None) -> Flow | None:
        """The new one once its whole path is confirmed and up. Until then the old one stays."""
        name = version.chain.id
        is_its_own = present is not None and self._owners.setdefault(present.entrance, name) == name
        if all(map(self._fabric.has, version.path)) and self._functions_are_up(version):
            return new
        if present is None or not is_its_own:
            return None
        is_same_path = present.actions == new.actions
        if is_same_path and any(map(self._fabric.refused, version.path)):
            return None
        return replace(present, chain=name)

    def _lead(self, wanted: dict[Entrance, Flow]) -> None:
        """Adding from the top down, and deleting from the bottom up, keeps the order throughout."""
        fabric = self._fabric
        present = [flow for flow in self._classifiers() if flow.entrance in wanted]
        self._accounted |= self._reached_from(f for f in present if f.entrance in self._owners)
        stuck: set[str] = set()  # switches on which the next step would break the order
        for level in reversed(_levels({wanted[flow.entrance] for flow in present})):
            fabric.add(flow for flow in level if flow.node not in stuck)
            stuck |= {flow.node for flow in level if not fabric.has(flow)}
        copies = (f for f in self._classifiers() if f.slot != wanted.get(f.entrance, f).slot)
        for level in _levels(copies):
            fabric.delete(flow for flow in level if flow.node not in stuck)
            stuck |= {flow.node for flow in level if fabric.has(flow)}
        for level in reversed(_levels(wanted.values())):
            fabric.add(flow for flow in level if flow.node not in stuck)
        # There a chain can still move at the priority that it has, which needs no room.
        fabric.add(
            replace(wanted[flow.entrance], priority=flow.priority)
            for flow in self._classifiers()
            if flow.actions != wanted.get(flow.entrance, flow).actions
        )

    def _clear_paths(self, knows_all_chains: bool) -> None:
        """Removes those that no chain wants, and onto which no classifier has led for a while."""
        planned = set(self._plan.paths())
        installed = {flow for flow in self._fabric.flows() if not flow.is_classifier}
        self._accounted = (self._accounted | planned) & installed
        idle = (installed if knows_all_chains else self._accounted) - planned
        if idle:
            idle -= self._reached_from(filter(self._may_be_in_use, self._classifiers()))
        now = self._clock()
        self._drained_at = {flow: self._drained_at.get(flow, now + _DRAIN_SECONDS) for flow in idle}
        self._fabric.delete(flow for flow, moment in self._drained_at.items() if moment <= now)

    def _may_be_in_use(self, classifier: Flow) -> bool:
        """One on a switch that is away cannot be removed, but its path can once its chain left."""
        owner = self._owners.get(classifier.entrance)
        return classifier.node in self._fabric.switches or owner in self._plan.versions or not owner

    def _reached_from(self, classifiers: Iterable[Flow]) -> set[Flow]:
        by_label = defaultdict(list)
        for flow in self._fabric.flows():
            if flow.label_in is not None:
                by_label[flow.label_in].append(flow)
        reached = list(classifiers)
        for flow in reached:
            reached += by_label.pop(flow.label_out or -1, ())
        return set(reached)

    def _classifiers(self) -> list[Flow]:
        """Of two copies of one, the higher comes last."""
        flows = (flow for flow in self._fabric.flows() if flow.is_classifier)
        return sorted(flows, key=attrgetter("priority"))


def _levels(flows: Iterable[Flow]) -> list[list[Flow]]:
    """By priority, the lowest first. A switch may reorder whatever no barrier keeps apart."""
    priority = attrgetter("priority")
    return [list(level) for _, level in groupby(sorted(flows, key=priority), priority)]
