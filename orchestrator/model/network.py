"""The network as it is now: a topology, less what has failed, with what has been updated."""

from bisect import bisect_left
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise
from math import inf
from typing import Any

from orchestrator.model.routes import Routes
from orchestrator.model.topology import Hop, Path, Topology

_PATHS_KEPT = 5_000


@dataclass(frozen=True, slots=True)
class Conditions:
    """What events have said about the network, on top of the topology."""

    down_nodes: frozenset[str] = frozenset()
    drained_nodes: frozenset[str] = frozenset()
    down_hops: frozenset[Hop] = frozenset()
    latency: Mapping[Hop, int] = field(default_factory=dict)
    bandwidth: Mapping[Hop, int] = field(default_factory=dict)
    nodes: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # attributes of `Node`
    drained_hops: frozenset[Hop] = frozenset()
    fully_drained_nodes: frozenset[str] = frozenset()  # drained of passing traffic too
    server_down_nodes: frozenset[str] = frozenset()  # Their switches still forward.

    @property
    def out_of_service(self) -> frozenset[str]:
        """The nodes that may be given no function."""
        return self.down_nodes | self.drained_nodes | self.server_down_nodes


class Network:
    """An immutable network. A fault makes a new one, which inherits the routes that still hold."""

    def __init__(
        self,
        topology: Topology,
        conditions: Conditions | None = None,
        earlier: "Network | None" = None,
    ) -> None:
        self.configured = topology
        """The topology as the operator gave it. `topology` also has every `node_update`."""
        self.conditions = conditions = conditions or Conditions()
        if updates := conditions.nodes:
            updated = {name: replace(topology.nodes[name], **updates[name]) for name in updates}
            topology = replace(topology, nodes={**topology.nodes, **updated})
        self.topology = topology
        self.up = topology.nodes.keys() - conditions.down_nodes
        closed = conditions.out_of_service
        self.hosts = {
            name: node
            for name, node in sorted(topology.nodes.items())
            if node.cores and name not in closed
        }
        """The nodes that may be given functions."""

        ends = conditions.down_nodes
        down = conditions.down_hops.union(
            hop for node in ends for hop in self.configured.hops_at.get(node, ())
        )
        self.latency = {**self.configured.latency, **conditions.latency}
        """The latency of every hop that works."""
        self.bandwidth = {**self.configured.bandwidth, **conditions.bandwidth}
        """The bandwidth of every hop that works and has a limit."""
        for hop in down:
            self.latency.pop(hop, None)
            self.bandwidth.pop(hop, None)
        at_best = dict(self.configured.latency)
        at_best |= {h: delay for h, delay in conditions.latency.items() if delay < at_best[h]}
        self._path_latencies: dict[Path, int | None] = {}
        known = earlier.routes if earlier else None
        self.routes: Routes = Routes(topology.nodes.keys(), self.up, self.latency, at_best, known)

    @cached_property
    def no_transit(self) -> frozenset[str]:
        """The nodes that a path may start or end at, but not pass through."""
        nodes = self.topology.nodes
        fully = self.conditions.fully_drained_nodes.intersection(nodes)
        return fully.union(name for name, node in nodes.items() if node.transit is False)

    @cached_property
    def restricted_hops(self) -> frozenset[Hop]:
        """The drained hops, and those that leave a node of `no_transit`."""
        exits = (h for node in self.no_transit for h in self.topology.hops_at[node] if h[0] == node)
        return self.conditions.drained_hops.union(exits)

    def barred_among(self, start: str, hops: Iterable[Hop]) -> list[Hop]:
        """Return those of the hops that a path from `start` may not cross."""
        drained, restricted = self.conditions.drained_hops, self.restricted_hops
        return [hop for hop in hops if hop in restricted and (hop[0] != start or hop in drained)]

    @cached_property
    def limits_functions(self) -> bool:
        return any(node.functions is not None for node in self.topology.nodes.values())

    @cached_property
    def mended(self) -> "tuple[Network, ...]":
        """This network with nothing down or drained: with its updates, and also without them."""
        now = self.conditions
        updates = Conditions(latency=now.latency, bandwidth=now.bandwidth, nodes=now.nodes)
        choices = [updates] if updates == Conditions() else [updates, Conditions()]
        return tuple(Network(self.configured, conditions, self) for conditions in choices)

    @cached_property
    def cumulative_cores(self) -> list[int]:
        """The cores of the largest host, of the largest two together, and so on."""
        return list(accumulate(sorted((node.cores for node in self.hosts.values()), reverse=True)))

    @cached_property
    def reserved_cores(self) -> Mapping[str, int]:
        """The cores of each host that only repairs may use."""
        limited = (node for node in self.hosts.values() if node.max_utilisation)
        return {node.id: node.cores - node.usable_cores for node in limited}

    @cached_property
    def reserved_bandwidth(self) -> Mapping[Hop, int]:
        """The bandwidth of each hop that only repairs may use."""
        shares = {hop: self.configured.link_at[hop].max_utilisation for hop in self.bandwidth}
        return {hop: round(self.bandwidth[hop] * (1 - x)) for hop, x in shares.items() if x}

    @cached_property
    def usable_bandwidth(self) -> Mapping[Hop, int]:
        """The bandwidth outside the headroom, of each hop that has some."""
        return {hop: self.bandwidth[hop] - x for hop, x in self.reserved_bandwidth.items() if x}

    @cached_property
    def has_boots(self) -> bool:
        return any(node.boot_seconds for node in self.topology.nodes.values())

    def has_server(self, node: str) -> bool:
        """Whether a node's server works, even if the node is drained."""
        return node in self.up and node not in self.conditions.server_down_nodes

    @cached_property
    def has_watts(self) -> bool:
        return any(node.idle_power or node.power_per_core for node in self.topology.nodes.values())

    @cached_property
    def typical_power(self) -> tuple[float, float]:
        """The mean power of a fully loaded host, and the mean power for each core."""
        hosts = self.hosts.values()
        total = sum((node.idle_power or 0) + node.power_for(node.cores) for node in hosts) or 1
        return total / len(hosts), total / sum(node.cores for node in hosts)

    def fewest_hosts_for(self, cores: int) -> int:
        """The number of hosts that could hold these cores, ignoring overheads and bounds."""
        return bisect_left(self.cumulative_cores, cores) + 1 if cores else 0

    def distance(self, source: str, target: str) -> int | None:
        """The latency of the shortest path, if there is one."""
        route = self.routes.between(source, target)
        return route and route.latency

    def connects(self, source: str, target: str, within: float = inf) -> bool:
        """Whether some path has at most this latency. After a fault, `distance` costs more."""
        if self.routes.surely_connects(source, target, within):
            return True
        distance = self.distance(source, target)
        return distance is not None and distance <= within

    def carries(self, path: Path) -> bool:
        return path[0] in self.up and (len(path) == 1 or self._latency_of(path) is not None)

    def path_latency(self, path: Path) -> int:
        """Raises `KeyError` if a hop of the path does not work."""
        if (latency := self._latency_of(path) if len(path) > 1 else 0) is None:
            raise KeyError(path)
        return latency

    def _latency_of(self, path: Path) -> int | None:
        """Remembered, because a repair asks about the same path several times."""
        known = self._path_latencies
        if (latency := known.get(path, -1)) == -1:
            if len(known) == _PATHS_KEPT:
                known.clear()
            try:
                latency = sum(map(self.latency.__getitem__, pairwise(path)))
            except KeyError:
                latency = None
            known[path] = latency
        return latency
