"""A placement in the making: the tool with which policies try things out."""

from collections.abc import Collection, Mapping
from itertools import pairwise
from types import MappingProxyType
from typing import NamedTuple

from orchestrator.model.chain import Chain, Placement
from orchestrator.model.constraints import check_host, check_links, check_node
from orchestrator.model.load import NodeLoad
from orchestrator.model.obstacles import NoRoute, Obstacle, TooSlow
from orchestrator.model.state import Loads, State
from orchestrator.model.topology import Hop, Path


class _Leg(NamedTuple):
    path: Path
    latency: int
    traffic: Mapping[Hop, int]  # the draft's, with this leg added


class Draft(NamedTuple):
    """The first few functions of a chain, each on a node that can take it.

    Immutable, and laid over the state rather than written into it: to back out of a choice,
    drop the draft.
    """

    state: State
    chain: Chain
    may_stay: Collection[str] = ()  # drained nodes that the chain need not leave
    nodes: tuple[str, ...] = ()
    paths: tuple[Path, ...] = ()
    link_latency: int = 0
    loads: Loads = MappingProxyType({})
    traffic: Mapping[Hop, int] = MappingProxyType({})  # added; counted only if links have limits

    @property
    def position(self) -> str:
        """The paper's current node."""
        return self.nodes[-1] if self.nodes else self.chain.source

    @property
    def hosts(self) -> Collection[str]:
        """The nodes that may be given functions, in order of id."""
        return self.state.network.hosts.keys()

    def distance(self, source: str, target: str) -> int | None:
        """The latency of the shortest path, if there is one."""
        return self.state.network.distance(source, target)

    def load(self, node: str) -> NodeLoad:
        """A node as it would be with this draft on it."""
        return self.loads[node] if node in self.loads else self.state.loads[node]

    def latency(self) -> int:
        """From the source to the last function so far. It can only grow."""
        total = self.link_latency
        for node, function in zip(self.nodes, self.chain.functions, strict=False):
            total += self.loads[node].latency[function]
        return total

    def extend(self, node: str, path: Path | None = None) -> "Draft | Obstacle":
        """Put the next function on `node`, reached by `path` if it can be, else the shortest."""
        state, chain, may_stay, nodes, paths, link_latency, loads, traffic = self
        if obstacle := check_host(state, node, may_stay):
            return obstacle
        before, index = loads[node] if node in loads else state.loads[node], len(nodes)
        loads = {**loads, node: before.scaled([(chain.functions[index], chain.demands[index])])}
        if obstacle := check_node(state, loads, before):
            return obstacle
        if node == self.position:
            path = (node,)
        elif isinstance(leg := self._leg_to(node, path), Obstacle):
            return leg
        else:
            path, link_latency, traffic = leg.path, link_latency + leg.latency, leg.traffic
        return Draft(
            state, chain, may_stay, (*nodes, node), (*paths, path), link_latency, loads, traffic
        )

    def finish(self, path: Path | None = None) -> Placement | Obstacle:
        """Lead on to the target, and check the whole chain against its bound."""
        leg = self._leg_to(self.chain.target, path)
        if isinstance(leg, Obstacle):
            return leg
        latency = self.latency() + leg.latency
        if latency > self.chain.bound:
            return TooSlow(latency, self.link_latency + leg.latency, self.chain.bound)
        return Placement(self.nodes, (*self.paths, leg.path))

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

    def _leg_to(self, node: str, preferred: Path | None) -> _Leg | Obstacle:
        network, start = self.state.network, self.position
        if start == node and node in network.up:
            return _Leg((node,), 0, self.traffic)
        if (
            preferred
            and (preferred[0], preferred[-1]) == (start, node)
            and network.carries(preferred)
        ):
            leg = self._cross(preferred, network.path_latency(preferred))
            if isinstance(leg, _Leg):
                return leg
        tree = network.routes.tree(start)
        if node not in tree.latency:
            return NoRoute(start, node)
        leg = self._cross(tree.path_to(node), tree.latency[node])
        if isinstance(leg, _Leg):
            return leg
        tree = network.routes.detour_tree(start, self._full_hops())
        return self._cross(tree.path_to(node), tree.latency[node]) if node in tree.latency else leg

    def _cross(self, path: Path, latency: int) -> _Leg | Obstacle:
        if not self.state.network.bandwidth:
            return _Leg(path, latency, self.traffic)
        rate = self._next_rate()
        added = {hop: self.traffic.get(hop, 0) + rate for hop in pairwise(path)}
        return check_links(self.state, added) or _Leg(path, latency, {**self.traffic, **added})

    def _full_hops(self) -> frozenset[Hop]:
        rate, carried = self._next_rate(), self.state.traffic
        return frozenset(
            hop
            for hop, limit in self.state.network.bandwidth.items()
            if carried[hop] + self.traffic.get(hop, 0) + rate > limit
        )

    def _next_rate(self) -> int:
        return self.chain.bandwidth_per_user[len(self.paths)] * self.chain.users
