"""The live chains and everything that follows from them.

`chains` and `network` are the truth. The rest is kept in step by `put` and `use`, and
depends on nothing else: not on the order of past events, so a restored state decides just as
the original would have. Only a `Transaction` and recovery call those two; policies only read.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence, Set
from itertools import filterfalse, pairwise
from types import MappingProxyType
from typing import Literal, NamedTuple

from orchestrator.model.backlog import Backlog
from orchestrator.model.chain import Chain, ChainState, LiveChain, Visit
from orchestrator.model.chain_rules import Apart
from orchestrator.model.load import NodeLoad, one_more_process, tightness
from orchestrator.model.matches import MatchIndex
from orchestrator.model.network import Network
from orchestrator.model.node import Node
from orchestrator.model.options import PlacementOptions
from orchestrator.model.times import Moment, Readiness
from orchestrator.model.topology import Hop, Path
from orchestrator.model.transit_index import TransitIndex
from orchestrator.model.units import CORE, UNBOUNDED
from orchestrator.model.violations import Places, breaks_rules, partners, should_leave

NodeState = Literal["up", "draining", "drained", "down"]
Loads = Mapping[str, NodeLoad]
_NO_TRIAL: Loads = MappingProxyType({})


class Usage(NamedTuple):
    """What one tenant's live chains ask for together, stranded ones included."""

    cores: int = 0
    chains: int = 0


class State:
    def __init__(
        self,
        network: Network,
        chains: Iterable[LiveChain] = (),
        options: PlacementOptions | None = None,
    ) -> None:
        self.options = options or PlacementOptions()
        self.just_freed: frozenset[str] = frozenset()
        """The nodes that consolidation has just freed. Others are woken before them."""
        self.idle_since: dict[str, Moment] = {}
        """When each node that has ever been active last lost its last instance."""
        self.readiness = Readiness()
        self.time = 0.0
        """The time of the event that is being decided, on the engine's `Timeline`."""
        self.reset(network, chains)
        self.was_active = set(self.active)
        """The nodes that were active before the event that is being decided."""

    def reset(self, network: Network, chains: Iterable[LiveChain]) -> None:
        """Build every index from scratch."""
        self.is_consistent = True
        """False during `put` and `use`, and so after an exception has interrupted either."""
        self.chains: dict[str, LiveChain] = {}
        self.loads: dict[str, NodeLoad] = {}
        self.active: set[str] = set()
        self.idle: set[str] = set()
        """The nodes of the topology that run no instance."""
        self.demand = 0
        """The cores of all instances."""
        self.slack: dict[str, int] = {}
        """The latency that each carried chain can still take. A degraded one has no limit."""
        self.residents: defaultdict[str, dict[str, Visit]] = defaultdict(dict)
        """The chains on each node, with their requests there."""
        self.requests: defaultdict[str, int] = defaultdict(int)
        self.tightness: defaultdict[str, int] = defaultdict(int)
        """The sum of `load.tightness` over the requests on each node."""
        self.stateful = Counter[str]()
        """The number of requests for stateful functions on each node that has any."""
        self.groups: dict[str, set[str]] = {}
        """The carried chains of each group that is to be kept apart."""
        self.cores_by_priority: dict[int, int] = {}
        """The cores that the carried chains of each priority hold."""
        self.tenants: dict[str, Usage] = {}
        self.traffic: defaultdict[Hop, int] = defaultdict(int)
        self.unserved: set[str] = set()
        """The ids of the degraded and stranded chains."""
        self.matches = MatchIndex()
        self._transit_index = TransitIndex()
        # Shortcuts, which do depend on the past but change no result.
        self.most_requests = 0
        """An upper bound on the number of functions in any one chain."""
        self.group_places: dict[str, dict[Apart, Places]] = {}
        """What `violations.beside` has worked out since each group last changed."""
        self._has_had_replies = False
        self._roomy: set[str] = set()
        self._stale: set[str] | None = None  # nodes to recheck for `roomy`; None means all
        self.network = network
        self.backlog = Backlog(network)
        self._take_on(network.topology.nodes)
        self._fill(list(chains))

    def latency(self, live: LiveChain, trial: Loads = _NO_TRIAL) -> int:
        """A chain's latency (eq. 25, 26), with the loads in `trial` replacing the present ones."""
        chain, nodes = live.chain, live.placement.nodes
        return live.link_latency + chain.delay + self.latency_on(nodes, chain.functions, trial)

    def latency_on(self, nodes: Iterable[str], functions: Sequence[str], trial: Loads) -> int:
        total, loads = 0, self.loads
        for index, node in enumerate(nodes):  # This is hot, and `zip(strict=...)` is slow to call.
            total += (trial[node] if node in trial else loads[node]).latency[functions[index]]
        return total

    def roomy(self) -> Set[str]:
        """Return the active nodes that have `room` for at least one more core."""
        stale = self.active if self._stale is None else self._stale
        for node in stale:
            is_roomy = node in self.active and self.room(node) >= CORE
            (self._roomy.add if is_roomy else self._roomy.discard)(node)
        self._stale = set()
        return self._roomy

    def room(self, node: str) -> int:
        """Estimate the cores that a node can add before it is full or makes a chain too slow."""
        load, residents = self.loads[node], self.residents[node]
        if not residents:
            return load.residual
        slack, tightest = min(zip(map(self.slack.__getitem__, residents), residents, strict=True))
        rise = one_more_process(load.node, len(self.chains[tightest].chain.functions))
        return min(load.residual, slack * CORE // rise) if rise else load.residual

    def chains_on(self, node: str) -> list[LiveChain]:
        return [self.chains[name] for name in self.residents[node]]

    def chains_across(self, hops: Set[Hop]) -> list[LiveChain]:
        starts = {start for start, _ in hops}

        def crosses(live: LiveChain) -> bool:
            near = filterfalse(starts.isdisjoint, live.placement.paths)
            return not all(map(hops.isdisjoint, map(pairwise, near)))

        lives = map(self.chains.__getitem__, sorted(self._transit_index.leaving(starts)))
        return list(filter(crosses, lives))

    def chains_loading(self, hop: Hop) -> list[LiveChain]:
        """Return the chains that reserve bandwidth on a hop, for requests or for replies."""
        if not self._has_had_replies:
            return self.chains_across({hop})
        return [live for live in self.chains_across({hop, hop[::-1]}) if hop in live.added_to({})]

    def chains_through(self, node: str) -> list[LiveChain]:
        """Return every chain that would lose something with the node, be it only a path's end."""
        hops = set(self.network.topology.hops_at.get(node, ()))
        names = {live.chain.id for live in self.chains_across(hops)}.union(self.residents[node])
        return [self.chains[name] for name in sorted(names)]

    def cores_below(self, priority: int) -> int:
        """The cores that carried chains of a lower priority hold."""
        return sum(cores for own, cores in self.cores_by_priority.items() if own < priority)

    def is_waiting(self, live: LiveChain) -> bool:
        """Whether a chain is degraded or stranded, or waits to leave where it should not be."""
        return live.state is not ChainState.PLACED or live.chain.id in self.backlog

    def breaking_rules(self) -> list[str]:
        """Return the ids of the carried chains that a change has put against their rules."""
        suspects = self.unserved.union(key[-1] for key in self.backlog.tightest_first)
        return sorted(name for name in suspects if breaks_rules(self, self.chains[name]))

    def floor(self) -> int:
        """The fewest nodes that could hold the instances, were there no overheads or bounds."""
        return self.network.fewest_hosts_for(self.demand)

    def power(self) -> int:
        return sum(self.loads[node].power for node in self.active)

    def cost(self) -> tuple[int, int]:
        """What placement minimises: first power, if nodes have watts, and then active nodes."""
        return self.power() if self.network.has_watts else 0, len(self.active)

    def node_state(self, node: str) -> NodeState:
        conditions = self.network.conditions
        if node in conditions.down_nodes or node in conditions.server_down_nodes:
            return "down"
        if node in conditions.drained_nodes:
            is_passed = node in conditions.fully_drained_nodes and self.chains_through(node)
            return "draining" if node in self.active or is_passed else "drained"
        return "up"

    def use(self, network: Network) -> None:
        """Switch networks. A removed node keeps its load until its chains have been moved."""
        self.is_consistent = False
        old, new = self.network.topology.nodes, network.topology.nodes
        changed = {} if new is old else {n: node for n, node in new.items() if node != old.get(n)}
        suspects = {key[-1] for key in self.backlog.tightest_first} | self.unserved
        for node in *changed, *network.conditions.drained_nodes:
            suspects.update(self.residents[node])
        for name in list(suspects):
            suspects.update(live.chain.id for live, _ in partners(self, self.chains[name].chain))
        if network.no_transit or network.conditions.drained_hops:
            newly = network.restricted_hops - self.network.restricted_hops
            newly |= network.conditions.drained_hops - self.network.conditions.drained_hops
            suspects.update(live.chain.id for live in self.chains_across(newly))
        self.network, self.backlog, self.group_places = network, Backlog(network), {}
        for name in suspects:
            self._note(self.chains[name])
        self._take_on(changed)
        if new is not old:
            self._forget_removed()
        self.is_consistent = True

    def _forget_removed(self) -> None:
        """Drop the unused nodes and links that the topology no longer has, as a restart would."""
        topology = self.network.topology
        self.idle = topology.nodes.keys() - self.active
        for node in self.loads.keys() - self.idle - self.active:
            for index in self.loads, self.residents, self.requests, self.tightness:
                index.pop(node, None)
        for hop in self.traffic.keys() - topology.link_at.keys():
            if not self.traffic[hop]:
                del self.traffic[hop]

    def _take_on(self, nodes: Mapping[str, Node]) -> None:
        """Give new and changed nodes their loads."""
        for name, node in nodes.items():
            if name not in self.loads:
                self.loads[name] = NodeLoad.of(node, {})
                self.idle.add(name)
            elif self.loads[name].node != node:
                residents = self.chains_on(name)
                for live in residents:
                    self._unlist(live)
                self.loads[name] = NodeLoad.of(node, self.loads[name].instances)
                for live in residents:
                    self._list(live)

    def put(self, name: str, live: LiveChain | None) -> None:
        """Add, replace or remove a chain, unchecked."""
        self.is_consistent = False
        before = self.chains.get(name)
        if before and live and live.stays_on_hosts_of(before):
            self._reroute(before, live)
            self.is_consistent = True
            return
        old, new = before.chain if before else None, live.chain if live else None
        if old is not new:
            self.matches.replace(old, new)
        keeps_its_cores = before is not None and live is not None and before.visits == live.visits
        if before is not None:
            del self.chains[name]
            self._unlist(before)
            for node, visit in () if keeps_its_cores else before.visits.items():
                self._scale(node, visit, -1)
        if live is not None:
            self.chains[name] = live
            for node, visit in () if keeps_its_cores else live.visits.items():
                self._scale(node, visit, +1)
            self._list(live)
        self.is_consistent = True

    def _reroute(self, before: LiveChain, live: LiveChain) -> None:
        """Do what `_unlist` and `_list` would for a chain of which only the paths or state change.

        That is most of the work of a fault. An index that depends on either belongs here too.
        """
        chain, name = live.chain, live.chain.id
        self.chains[name] = live
        if live.link_latency != before.link_latency:
            length, bound = len(chain.functions), chain.budget
            for node, visit in live.visits.items():
                host = self.loads[node].node
                was = tightness(host, length, bound - before.link_latency)
                now = tightness(host, length, bound - live.link_latency)
                self.tightness[node] += len(visit) * (now - was)
        if live.placement is not before.placement:
            self._move_traffic(chain, before.placement.paths, live.placement.paths)
            self._transit_index.reroute(name, before.placement.paths, live.placement.paths)
        is_placed = live.state is ChainState.PLACED
        self.slack[name] = chain.bound - self.latency(live) if is_placed else UNBOUNDED
        (self.unserved.discard if is_placed else self.unserved.add)(name)
        if self._stale is not None:
            self._stale.update(live.visits)
        self.backlog.forget(name)
        self._note(live)

    def _move_traffic(self, chain: Chain, old: Sequence[Path], new: Sequence[Path]) -> None:
        traffic = self.traffic
        for (was, rate), (now, _) in zip(chain.rates_on(old), chain.rates_on(new), strict=False):
            if was != now:
                amount = rate * chain.users
                for hop in pairwise(was):
                    traffic[hop] -= amount
                for hop in pairwise(now):
                    traffic[hop] += amount

    def _fill(self, chains: list[LiveChain]) -> None:
        """Add all chains as `put` would, but scale each node only once."""
        self.chains = {live.chain.id: live for live in chains}
        instances: defaultdict[str, Counter[str]] = defaultdict(Counter)
        for live in chains:
            for node, function, cores in live.requests():
                instances[node][function] += cores
        for node, sizes in instances.items():
            self._scale(node, list(sizes.items()), +1)
        for live in chains:
            self._list(live)
            self.matches.replace(None, live.chain)

    def _scale(self, node: str, visit: Visit, sign: int) -> None:
        """Resize a node's instances, and pass any change of latency on to its chains."""
        before = self.loads[node]
        self.loads[node] = after = before.scaled(visit, sign)
        if after.latency is not before.latency:
            rise, slack = after.rise_from(before), self.slack
            for name, theirs in self.residents[node].items():
                for function, _ in theirs:
                    slack[name] -= rise[function]
            (self.active.add if after.instances else self.active.discard)(node)
            is_idle = not after.instances and node in self.network.topology.nodes
            (self.idle.add if is_idle else self.idle.discard)(node)
            if self._stale is not None:
                self._stale.update(*[self.chains[name].visits for name in self.residents[node]])
        for _, cores in visit:
            self.demand += sign * cores

    def _list(self, live: LiveChain) -> None:
        """Enter a chain in every index. Its cores are in the loads already."""
        chain = live.chain
        name, length, budget = chain.id, len(chain.functions), chain.budget - live.link_latency
        for node, visit in live.visits.items():
            self.residents[node][name] = visit
            self.requests[node] += len(visit)
            self.tightness[node] += len(visit) * tightness(self.loads[node].node, length, budget)
        if live.visits:
            self.most_requests = max(self.most_requests, length)
            is_placed = live.state is ChainState.PLACED
            self.slack[name] = chain.bound - self.latency(live) if is_placed else UNBOUNDED
        live.added_to(self.traffic)
        if chain.reply_per_user:
            self._has_had_replies = True
        self._transit_index.add(name, live.placement.paths)
        if self._stale is not None:
            self._stale.update(live.visits)
        if live.state is not ChainState.PLACED:
            self.unserved.add(name)
        self._note(live)
        self._count(live, +1)
        if chain.rules.apart and live.visits:
            self.groups.setdefault(chain.rules.apart.group, set()).add(name)
            self._note_partners_of(live, chain.rules.apart.group)

    def _unlist(self, live: LiveChain) -> None:
        chain = live.chain
        name, length, budget = chain.id, len(chain.functions), chain.budget - live.link_latency
        for node, visit in live.visits.items():
            del self.residents[node][name]
            self.requests[node] -= len(visit)
            self.tightness[node] -= len(visit) * tightness(self.loads[node].node, length, budget)
        self.slack.pop(name, None)
        live.added_to(self.traffic, -1)
        self._transit_index.remove(name)
        if self._stale is not None:
            self._stale.update(live.visits)
        self.unserved.discard(name)
        self.backlog.forget(name)
        self._count(live, -1)
        if chain.rules.apart and live.visits:
            self.groups[group := chain.rules.apart.group].remove(name)
            if not self.groups[group]:
                del self.groups[group]
            self._note_partners_of(live, group)

    def _count(self, live: LiveChain, sign: int) -> None:
        chain, totals = live.chain, self.cores_by_priority
        cores, priority = sign * sum(chain.demands), chain.rules.priority
        for _, node in live.stateful_places():
            if count := self.stateful.pop(node, 0) + sign:
                self.stateful[node] = count
        if live.visits and (total := totals.pop(priority, 0) + cores):
            totals[priority] = total
        if chain.tenant is not None:
            used = self.tenants.pop(chain.tenant, Usage())
            if used.chains + sign:
                self.tenants[chain.tenant] = Usage(used.cores + cores, used.chains + sign)

    def _note(self, live: LiveChain) -> None:
        self.backlog.note(live, should_leave=should_leave(self, live))

    def _note_partners_of(self, live: LiveChain, group: str) -> None:
        """Recheck the partners that this chain's coming or going may put against their rules."""
        self.group_places.pop(group, None)
        for partner, apart in partners(self, live.chain):
            if apart.label or not live.visits.keys().isdisjoint(partner.visits):
                self.backlog.forget(partner.chain.id)
                self._note(partner)
