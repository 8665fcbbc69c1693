"""Eq. 5-28 as a CP-SAT model. `node_rules` has the equations about nodes.

It departs from the paper's form in three ways that change no result:

- An instance's size is the sum of its requests, so eq. 9-12 need no variable or flag.
- The objective implies eq. 28.
- Where no link can fill, routing (eq. 15-23) is left out, since shortest paths then lose nothing.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

from ortools.sat.python.cp_model import CpModel, CpSolver, IntVar, LinearExpr, LinearExprT

from orchestrator.model import Chain, Distances, Hop, Network, Placement, State, processes
from orchestrator.model.chain_rules import BY_ROUTE, Separation, unmet
from orchestrator.model.units import UNBOUNDED
from orchestrator.research.exact.chain_rules import add_rules
from orchestrator.research.exact.node_rules import (
    Bin,
    LinearTerms,
    add_node,
    add_request_latency,
    core_unit,
)
from orchestrator.research.exact.problem import Problem
from orchestrator.rules.functions import max_visits

Stop = Mapping[str, IntVar]
"""For each node that a request or end point could be on, whether it is: the paper's m."""


def needs_routing(problem: Problem) -> bool:
    """Whether the model must choose paths, because a link could fill or a rule limits routes.

    Otherwise shortest paths lose nothing. A virtual link crosses any hop at most once.
    """
    traffic = sum(sum(c.bandwidth_per_user + c.reply_per_user) * c.users for c in problem.chains)
    rules = [chain.rules for chain in problem.chains]
    if problem.network.restricted_hops:
        return True
    return any(limit < traffic for limit in _limits(problem.network).values()) or any(
        each.max_hops is not None or (each.apart and Separation(BY_ROUTE) in each.apart.separations)
        for each in rules
    )


def _limits(network: Network) -> dict[Hop, int]:
    return {h: rate - network.reserved_bandwidth.get(h, 0) for h, rate in network.bandwidth.items()}


class ExactModel:
    def __init__(self, problem: Problem) -> None:
        self.model = model = CpModel()
        self._network, self._chains = problem.network, problem.chains
        self._active = {node: model.new_bool_var("") for node in self._network.hosts}
        self.active_nodes = LinearExpr.sum(list(self._active.values()))

        self._stops = {chain.id: self._add_stops(chain) for chain in self._chains}
        self._processes = self._add_nodes()
        self.cost = self._power() if self._network.has_watts else self.active_nodes  # eq. 5
        model.minimize(self.cost)
        self._crosses = self._add_routing() if needs_routing(problem) else None
        add_rules(model, problem, self._stops, self._crosses or {})
        for chain in self._chains:
            on_links = list(self._link_latencies(chain))
            if chain.bound != UNBOUNDED:
                model.add(
                    LinearExpr.sum([*on_links, *self._node_latencies(chain)]) <= chain.budget
                )  # eq. 26

    def start_from(self, state: State) -> None:
        for node, active in self._active.items():
            self.model.add_hint(active, node in state.active)
            for function, count in self._processes[node].items():
                self.model.add_hint(count, processes(state.loads[node].instances.get(function, 0)))
        for name, stops in self._stops.items():
            for stop, chosen in zip(stops[1:-1], state.chains[name].placement.nodes, strict=True):
                for node, is_there in stop.items():
                    self.model.add_hint(is_there, node == chosen)

    def fill_nodes_as(self, bins: Sequence[Bin]) -> None:
        """Fix the nodes' contents to `bins`.

        The solver then only chooses which node gets which bin, and which chains' requests fill it.
        """
        holds = {node: [self.model.new_bool_var("") for _ in bins] for node in self._active}
        for column in zip(*holds.values(), strict=True):
            self.model.add_exactly_one(column)
        for node, choices in holds.items():
            self.model.add(LinearExpr.sum(choices) == self._active[node])
            for function, cores in sorted({kind for contents in bins for kind in contents}):
                present = [count for count, size in self._requests[node][function] if size == cores]
                wanted = [contents[function, cores] for contents in bins]
                self.model.add(LinearExpr.sum(present) == LinearExpr.weighted_sum(choices, wanted))

    def placement_of(self, chain: Chain, solver: CpSolver) -> Placement:
        stops = [
            next(n for n, is_there in stop.items() if solver.value(is_there))
            for stop in self._stops[chain.id]
        ]
        paths = []
        for leg, (start, end) in enumerate(pairwise(stops)):
            distances = self._network.routes.exact
            if self._crosses:  # The flow may contain needless loops, which a shortest path drops.
                chosen = [
                    hop
                    for hop, crosses in self._crosses[chain.id][leg].items()
                    if solver.value(crosses)
                ]
                distances = Distances(distances.number, {h: distances.latency[h] for h in chosen})
            paths.append((start, *(far for _, far in distances.steps(start, end))))
        return Placement(tuple(stops[1:-1]), tuple(paths))

    def _add_stops(self, chain: Chain) -> list[Stop]:
        model, hosts = self.model, self._network.hosts
        near, stops = [n for n in hosts if self._is_within_reach(chain, n)], list[Stop]()
        for function, demand in zip(chain.functions, chain.demands, strict=True):
            requirement = chain.rules.requirement_of(function)
            fit = [n for n in near if demand <= hosts[n].cores and not unmet(requirement, hosts[n])]
            fit = [n for n in fit if max_visits(hosts[n], function)]
            stop = {node: model.new_bool_var("") for node in fit}
            model.add_exactly_one(stop.values())  # eq. 8
            for node, is_there in stop.items():
                model.add_implication(is_there, self._active[node])  # eq. 27
            stops.append(stop)
        fixed = model.new_constant(1)  # eq. 6 and 7
        return [{chain.source: fixed}, *stops, {chain.target: fixed}]

    def _is_within_reach(self, chain: Chain, node: str) -> bool:
        there = self._network.distance(chain.source, node)
        onward = self._network.distance(node, chain.target)
        return there is not None and onward is not None and there + onward <= chain.budget

    def _power(self) -> LinearExpr:
        terms: LinearTerms = []
        for name, node in self._network.hosts.items():
            terms.append((self._active[name], node.idle_power or 0))
            for requests in self._requests[name].values():
                terms += [(is_there, node.power_for(cores)) for is_there, cores in requests]
        return LinearExpr.weighted_sum([used for used, _ in terms], [power for _, power in terms])

    def _add_nodes(self) -> dict[str, dict[str, IntVar]]:
        hosts = self._network.hosts
        self._requests = requests = {node: defaultdict[str, LinearTerms](list) for node in hosts}
        for chain in self._chains:
            for stop, function, demand in zip(
                self._stops[chain.id][1:-1], chain.functions, chain.demands, strict=True
            ):
                for node, is_there in stop.items():
                    requests[node][function].append((is_there, demand))
        for name, host in hosts.items():
            for function, visits in requests[name].items():
                if (most := max_visits(host, function)) < len(visits):
                    self.model.add(
                        LinearExpr.sum([is_there for is_there, _ in visits]) <= int(most)
                    )
        unit = core_unit(self._chains, hosts.values())
        return {
            name: add_node(self.model, node, self._active[name], requests[name], unit)
            for name, node in hosts.items()
        }

    def _add_routing(self) -> dict[str, list[dict[Hop, IntVar]]]:
        """Eq. 15-23, as one unit of flow from each stop to the next; and eq. 24."""
        model, graph = self.model, self._network.routes.exact.graph
        crosses: dict[str, list[dict[Hop, IntVar]]] = defaultdict(list)
        traffic: dict[Hop, list[LinearExprT]] = defaultdict(list)
        limits = _limits(self._network)
        for chain in self._chains:
            legs = pairwise(self._stops[chain.id])
            replies = chain.reply_per_user or [0] * len(chain.bandwidth_per_user)
            for (start, end), rate, reply in zip(
                legs, chain.bandwidth_per_user, replies, strict=True
            ):
                flow = {hop: model.new_bool_var("") for hop in self._network.latency}
                crosses[chain.id].append(flow)
                for node in graph:
                    leaving = LinearExpr.sum([flow[hop] for hop in graph.out_edges(node)])
                    entering = LinearExpr.sum([flow[hop] for hop in graph.in_edges(node)])
                    model.add(leaving - entering == start.get(node, 0) - end.get(node, 0))
                for hop in self._network.restricted_hops.intersection(flow):
                    is_drained = hop in self._network.conditions.drained_hops
                    model.add(flow[hop] <= (0 if is_drained else start.get(hop[0], 0)))
                for hop, limit in self._network.bandwidth.items():
                    traffic[hop].append(flow[hop] * min(rate * chain.users, limit + 1))
                    if reply and (back := hop[::-1]) in flow:
                        traffic[hop].append(flow[back] * min(reply * chain.users, limit + 1))
        for hop, rates in traffic.items():
            model.add(LinearExpr.sum(rates) <= limits[hop])
        return crosses

    def _link_latencies(self, chain: Chain) -> Iterator[LinearExprT]:
        network, model = self._network, self.model
        if self._crosses:
            for flow in self._crosses[chain.id]:
                yield LinearExpr.weighted_sum(
                    list(flow.values()), [network.latency[hop] for hop in flow]
                )
            return
        longest = min(chain.bound, sum(network.latency.values()))
        for start, end in pairwise(self._stops[chain.id]):
            latency = model.new_int_var(0, longest, "")
            for node, is_there in start.items():
                distances = [network.distance(node, far) for far in end]
                # Where no route leads, a distance that `latency` cannot reach.
                onward = LinearExpr.weighted_sum(
                    list(end.values()), [longest + 1 if d is None else d for d in distances]
                )
                model.add(latency >= onward).only_enforce_if(is_there)
            yield latency

    def _node_latencies(self, chain: Chain) -> Iterator[IntVar]:
        hosts, counts = self._network.hosts, self._processes
        for stop, function in zip(self._stops[chain.id][1:-1], chain.functions, strict=True):
            yield add_request_latency(self.model, hosts, counts, stop, function, chain.bound)
