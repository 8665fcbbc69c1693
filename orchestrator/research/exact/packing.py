"""A lower bound from how whole requests pack into nodes, wherever those nodes are.

Each chain is granted its shortest path for free. Then equal requests need only be counted, and
equal nodes can be put in order, which lets the solver prove what it cannot in the full model.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from math import ceil
from typing import NamedTuple

from ortools.sat.python import cp_model
from ortools.sat.python.cp_model import IntVar, LinearExpr

from orchestrator.model import Chain, Node, processes
from orchestrator.research.exact.node_rules import (
    Bin,
    LinearTerms,
    add_node,
    add_request_latency,
    core_unit,
)
from orchestrator.research.exact.problem import Problem

_MOST_TIGHT_CHAINS = 8  # Only these have their latency checked, at a variable for each request.


class Packing(NamedTuple):
    lower_bound: int
    bins: list[Bin]  # the best found, if any


def pack(problem: Problem, most_nodes: int, solver: cp_model.CpSolver) -> Packing | None:
    """Pack the requests into as few nodes as possible. Return None if `most_nodes` are too few."""
    hosts, model = problem.network.hosts, cp_model.CpModel()
    tight = _tightest(problem)
    requests = {name: defaultdict[str, LinearTerms](list) for name in hosts}
    active = {name: model.new_bool_var("") for name in hosts}

    def spread(function: str, cores: int, count: int) -> dict[str, IntVar]:
        shares = {}
        for name, node in hosts.items():
            most = min(count, node.cores // cores)
            shares[name] = share = (
                model.new_int_var(0, most, "") if most > 1 else model.new_bool_var("")
            )
            model.add(share <= most * active[name])
            requests[name][function].append((share, cores))
        model.add(LinearExpr.sum(list(shares.values())) == count)
        return shares

    loose = [chain for chain in problem.chains if chain.id not in tight]
    for kind, count in Counter(kind for chain in loose for kind in _kinds(chain)).items():
        spread(*kind, count)
    stops = {
        name: [spread(*kind, 1) for kind in _kinds(chain)] for name, (chain, _) in tight.items()
    }
    unit = core_unit(problem.chains, hosts.values())
    counts = {
        name: add_node(model, node, active[name], requests[name], unit)
        for name, node in hosts.items()
    }
    for name, (chain, budget) in tight.items():
        latencies = [
            add_request_latency(model, hosts, counts, stop, function, budget)
            for stop, function in zip(stops[name], chain.functions, strict=True)
        ]
        model.add(LinearExpr.sum(latencies) <= budget)

    _put_in_order(model, hosts, active, [stop for each in stops.values() for stop in each])
    model.add_linear_constraint(LinearExpr.sum(list(active.values())), 0, most_nodes)
    model.minimize(LinearExpr.sum(list(active.values())))
    if (status := solver.solve(model)) == cp_model.INFEASIBLE:
        return None
    bins = [_bin(requests[name], solver) for name in hosts if status != cp_model.UNKNOWN]
    return Packing(ceil(solver.best_objective_bound - 1e-6), list(filter(None, bins)))


def _put_in_order(
    model: cp_model.CpModel,
    hosts: Mapping[str, Node],
    active: Mapping[str, IntVar],
    stops: list[dict[str, IntVar]],
) -> None:
    """Break the symmetry of equal nodes: the active ones come first, in order of first use."""
    alike = defaultdict(list)
    for name, node in hosts.items():
        alike[replace(node, id="", lat=None, lon=None)].append(name)
    for earlier, later in (pair for group in alike.values() for pair in pairwise(group)):
        model.add(active[earlier] >= active[later])
        for index, stop in enumerate(stops):
            model.add(stop[later] <= LinearExpr.sum([before[earlier] for before in stops[:index]]))


def _bin(requests: Mapping[str, LinearTerms], solver: cp_model.CpSolver) -> Bin:
    return Counter(
        (function, cores)
        for function, terms in requests.items()
        for count, cores in terms
        for _ in range(solver.value(count))
    )


def _kinds(chain: Chain) -> list[tuple[str, int]]:
    return list(zip(chain.functions, chain.demands, strict=True))


def _tightest(problem: Problem) -> dict[str, tuple[Chain, int]]:
    """Return the chains that full nodes could put over their bounds, with their latency budgets.

    A chain's budget is its bound less its fixed delays and the latency of its shortest path.
    """
    network = problem.network
    worst = max(
        n.sharing_latency(processes(n.cores), processes(n.cores)) for n in network.hosts.values()
    )
    budgets = [
        (chain, max(chain.budget - (network.distance(chain.source, chain.target) or 0), 0))
        for chain in problem.chains
    ]
    at_risk = [
        (chain, budget) for chain, budget in budgets if budget < worst * len(chain.functions)
    ]
    return {
        pair[0].id: pair for pair in sorted(at_risk, key=lambda pair: pair[1])[:_MOST_TIGHT_CHAINS]
    }
