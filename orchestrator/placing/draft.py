"""A placement in the making: the tool with which policies try things out."""

from collections.abc import Collection
from dataclasses import replace
from types import MappingProxyType
from typing import NamedTuple

from orchestrator.model import Chain, Loads, NodeLoad, Path, Placement, State
from orchestrator.placing.routing import Traffic, leg_between, route
from orchestrator.rules import Checker, Obstacle
from orchestrator.rules.hops import TooManyHops


class Draft(NamedTuple):
    """The first few functions of a chain, each on a node that can take it.

    Immutable, and laid over the state rather than written into it: to back out of a choice,
    drop the draft.
    """

    state: State
    chain: Chain
    checker: Checker
    nodes: tuple[str, ...] = ()
    paths: tuple[Path, ...] = ()
    link_latency: int = 0
    loads: Loads = MappingProxyType({})
    traffic: Traffic = MappingProxyType({})

    @staticmethod
    def before(checker: Checker) -> "Draft":
        """Return an empty draft for the checker's chain, which must hold nothing.

        The draft's own `chain` has the bound that is left for links and nodes, as `latency` counts.
        """
        chain, bound = checker.chain, checker.bound
        return Draft(
            checker.state, chain if bound == chain.bound else replace(chain, bound=bound), checker
        )

    @property
    def position(self) -> str:
        """The last node chosen, or else the source. The paper calls it the current node."""
        return self.nodes[-1] if self.nodes else self.chain.source

    @property
    def hosts(self) -> Collection[str]:
        """The nodes that may be given functions, in order of id."""
        return self.state.network.hosts.keys()

    @property
    def hops(self) -> int:
        """The links crossed so far."""
        return sum(map(len, self.paths)) - len(self.paths)

    def distance(self, source: str, target: str) -> int | None:
        """The latency of the shortest path, if there is one."""
        return self.state.network.distance(source, target)

    def load(self, node: str) -> NodeLoad:
        """A node as it would be with this draft on it."""
        return self.loads[node] if node in self.loads else self.state.loads[node]

    def latency(self) -> int:
        """The latency from the source to the last function so far. Extending never lowers it."""
        return self.link_latency + self.state.latency_on(
            self.nodes, self.chain.functions, self.loads
        )

    def extend(self, node: str, path: Path | None = None) -> "Draft | Obstacle":
        """Put the next function on `node`, reached by `path` if that works, else the shortest."""
        state, chain, checker, nodes, paths, link_latency, loads, traffic = self
        if obstacle := checker.check_host(index := len(nodes), node):
            return obstacle
        if checker.checks.order and (obstacle := checker.check_order((*nodes, node))):
            return obstacle
        before = loads[node] if node in loads else state.loads[node]
        loads = {**loads, node: before.scaled([(chain.functions[index], chain.demands[index])])}
        if obstacle := checker.check_load(loads, before):
            return obstacle
        start = nodes[-1] if nodes else chain.source
        if node == start:
            path = (node,)
        elif isinstance(leg := leg_between(checker, index, start, node, path, traffic), Obstacle):
            return leg
        else:
            path, link_latency, traffic = leg.path, link_latency + leg.latency, leg.traffic
        return Draft(
            state, chain, checker, (*nodes, node), (*paths, path), link_latency, loads, traffic
        )

    def finish(self, path: Path | None = None) -> Placement | Obstacle:
        """Lead on to the target, and check the chain as a whole."""
        _, chain, checker, nodes, paths, link_latency, loads, traffic = self
        leg = leg_between(checker, len(nodes), self.position, chain.target, path, traffic)
        if isinstance(leg, Obstacle):
            return leg
        placement = Placement(nodes, (*paths, leg.path))
        obstacle = checker.check_whole(placement, link_latency + leg.latency, loads)
        if isinstance(obstacle, TooManyHops) and (shorter := route(checker, nodes, by_hops=True)):
            on_links = sum(map(checker.state.network.path_latency, shorter.paths))
            return obstacle if checker.check_whole(shorter, on_links, loads) else shorter
        return obstacle or placement

    def follow(
        self, nodes: tuple[str, ...], paths: tuple[Path | None, ...] | None = None
    ) -> Placement | Obstacle:
        """Put the remaining functions on `nodes`, and finish."""
        paths = paths or (None,) * (len(nodes) + 1)
        draft = self
        for node, path in zip(nodes, paths, strict=False):
            extended = draft.extend(node, path)
            if isinstance(extended, Obstacle):
                return extended
            draft = extended
        return draft.finish(paths[-1])
