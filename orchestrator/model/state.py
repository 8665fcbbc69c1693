"""The live chains and everything that follows from them.

`chains` and `network` are the truth. The rest is kept in step by `put` and `use`, and
depends on nothing else: not on the order of past events, so a restored state decides just as
the original would have. Only a `Transaction` and recovery call those two; policies only read.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Literal

from orchestrator.model.backlog import Backlog
from orchestrator.model.chain import LiveChain
from orchestrator.model.load import NodeLoad, tightness
from orchestrator.model.network import Network
from orchestrator.model.topology import Hop

NodeState = Literal["up", "draining", "drained", "down"]
Loads = Mapping[str, NodeLoad]
_NO_TRIAL: Loads = MappingProxyType({})


class State:
    def __init__(self, network: Network, chains: Iterable[LiveChain] = ()) -> None:
        self.chains: dict[str, LiveChain] = {}
        self.loads: dict[str, NodeLoad] = {}
        self.active: set[str] = set()
        self.residents: defaultdict[str, dict[str, LiveChain]] = defaultdict(dict)
        """The chains with a function on each node."""
        self.riders: defaultdict[Hop, set[str]] = defaultdict(set)
        """The chains that cross each hop."""
        self.traffic: defaultdict[Hop, int] = defaultdict(int)
        self.demand = 0
        """The cores of all instances."""
        self.requests: defaultdict[str, int] = defaultdict(int)
        self.tightness: defaultdict[str, int] = defaultdict(int)
        """Summed over the requests on each node."""
        self.use(network)
        for live in chains:
            self.put(live.chain.id, live)

    def latency(self, live: LiveChain, trial: Loads = _NO_TRIAL) -> int:
        """End to end (eq. 25, 26), with the loads in `trial` in place of the present ones."""
        total, loads = live.link_latency, self.loads
        for node, function in zip(live.placement.nodes, live.chain.functions, strict=False):
            total += (trial[node] if node in trial else loads[node]).latency[function]
        return total

    def floor(self) -> int:
        """The fewest nodes that could hold the instances, were there no overheads or bounds."""
        return self.network.fewest_hosts_for(self.demand)

    def node_state(self, node: str) -> NodeState:
        conditions = self.network.conditions
        if node in conditions.down_nodes:
            return "down"
        if node in conditions.drained_nodes:
            return "draining" if node in self.active else "drained"
        return "up"

    def use(self, network: Network) -> None:
        """Switch networks. A removed node keeps its load until its chains have been moved."""
        self.network = network
        for name, node in network.topology.nodes.items():
            load = self.loads.get(name)
            if load is None or load.node != node:
                for live in self.residents[name].values():
                    self._weigh(live, -1)
                self.loads[name] = NodeLoad.of(node, load.instances if load else {})
                for live in self.residents[name].values():
                    self._weigh(live, +1)
        self.backlog = Backlog(network)
        for live in self.chains.values():
            self.backlog.note(live)

    def put(self, name: str, live: LiveChain | None) -> LiveChain | None:
        """Add, replace or remove a chain, unchecked, and return what it was."""
        before = self.chains.pop(name, None)
        if before is not None:
            self._release(before)
            self.backlog.forget(name)
        if live is not None:
            self.chains[name] = live
            self._hold(live)
            self.backlog.note(live)
        return before

    def _hold(self, live: LiveChain) -> None:
        name = live.chain.id
        for node, function, cores in live.requests():
            self.loads[node] = self.loads[node].scaled(function, cores)
            self.residents[node][name] = live
        self._weigh(live, +1)
        self.active.update(live.placement.nodes)
        for hop, rate in live.crossings():
            self.traffic[hop] += rate
            self.riders[hop].add(name)

    def _release(self, live: LiveChain) -> None:
        name = live.chain.id
        for node, function, cores in live.requests():
            load = self.loads[node] = self.loads[node].scaled(function, -cores)
            self.residents[node].pop(name, None)
            if not load.instances:
                self.active.discard(node)
        self._weigh(live, -1)
        for hop, rate in live.crossings():
            self.traffic[hop] -= rate
            self.riders[hop].discard(name)

    def _weigh(self, live: LiveChain, sign: int) -> None:
        nodes, budget = live.placement.nodes, live.chain.bound - live.link_latency
        for node in set(nodes):
            requests = sign * nodes.count(node)
            self.requests[node] += requests
            self.tightness[node] += requests * tightness(self.loads[node].node, len(nodes), budget)
        if nodes:
            self.demand += sign * sum(live.chain.demands)
