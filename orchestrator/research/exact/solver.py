"""Finds the fewest nodes or watts: by a heuristic, a packing bound, then the full model."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from math import ceil

from ortools.sat.python import cp_model

from orchestrator.errors import SfcdError, quote
from orchestrator.model import State, sharing
from orchestrator.placing import Transaction
from orchestrator.research.exact.model import ExactModel, needs_routing
from orchestrator.research.exact.packing import pack
from orchestrator.research.exact.problem import Answer, Problem, best_heuristic, nodes_in
from orchestrator.rules import Checker

Progress = Callable[[int | None, int], None]
"""Takes the least cost so far, and the lower bound: in microwatts if nodes have any, else nodes."""

_WORKERS = 8  # Each has a strategy of its own, so they pay even on fewer cores.
_PACKING_SHARE = 0.4  # of the time
_MOST_VARIABLES = 200_000  # A larger model takes longer to build than anyone will wait.
_INFEASIBLE = Answer("infeasible", None, None)


def solve(problem: Problem, seconds: float, report: Progress = lambda best, bound: None) -> Answer:
    deadline, (network, chains, _) = time.monotonic() + seconds, problem
    for node in network.hosts.values():
        if node.model is not sharing:
            raise SfcdError(
                f"the exact model knows only `sharing` nodes, not {quote(node.model_name)}"
            )
    demand = sum(sum(chain.demands) for chain in chains)
    if demand > sum(node.cores for node in network.hosts.values()) or any(
        network.distance(chain.source, chain.target) is None for chain in chains
    ):
        return _INFEASIBLE

    search = _Search(
        problem, deadline, report, best_heuristic(problem), network.fewest_hosts_for(demand)
    )
    for step in (search.pack, search.solve_whole) if not is_too_large(problem) else ():
        if search.is_open and not step():
            return _INFEASIBLE
    bounds = search.fewest_nodes, search.bound if network.has_watts else None
    if search.best is None:
        return Answer("unknown", None, *bounds)
    return Answer("feasible" if search.is_open else "optimal", search.best, *bounds)


def is_feasible(problem: Problem, seconds: float) -> bool | None:
    """Whether all chains of a small problem have a place. None if the time runs out first."""
    model, solver = ExactModel(problem).model, cp_model.CpSolver()
    model.minimize(0)
    solver.parameters.max_time_in_seconds, solver.parameters.num_workers = seconds, 1
    return {cp_model.OPTIMAL: True, cp_model.INFEASIBLE: False}.get(solver.solve(model))


def is_too_large(problem: Problem) -> bool:
    network = problem.network
    each = len(network.hosts) + (len(network.latency) if needs_routing(problem) else 0)
    return each * sum(len(chain.functions) for chain in problem.chains) > _MOST_VARIABLES


@dataclass
class _Search:
    """The best placement and the bound so far.

    `pack` and `solve_whole` each return False if they prove that there is no placement.
    """

    problem: Problem
    deadline: float
    report: Progress
    best: State | None
    fewest_nodes: int
    _proved: int = 0  # the solver's lower bound on the cost

    @property
    def cost(self) -> int | None:
        if self.best is None or not self.problem.network.has_watts:
            return nodes_in(self.best)
        hosts = self.problem.network.hosts  # Rounded for each request, as in the model.
        return sum(hosts[node].idle_power or 0 for node in self.best.active) + sum(
            hosts[node].power_for(cores)
            for live in self.best.chains.values()
            for node, _, cores in live.requests()
        )

    @property
    def bound(self) -> int:
        network, chains, _ = self.problem
        if not (network.has_watts and chains):
            return max(self._proved, self.fewest_nodes)
        hosts = network.hosts.values()
        idle = sorted(node.idle_power or 0 for node in hosts)[: self.fewest_nodes]
        thriftiest = min(hosts, key=lambda node: node.power_per_core or 0)
        running = (thriftiest.power_for(cores) for chain in chains for cores in chain.demands)
        return max(self._proved, sum(idle) + sum(running))

    @property
    def is_open(self) -> bool:
        return self.cost != self.bound

    def pack(self) -> bool:
        self.report(self.cost, self.bound)
        most_nodes = len(self.best.active) - 1 if self.best else len(self.problem.network.hosts)
        if (packing := pack(self.problem, most_nodes, self._solver(_PACKING_SHARE))) is None:
            self.fewest_nodes = most_nodes + 1
            return self.best is not None
        self.fewest_nodes = max(self.fewest_nodes, packing.lower_bound)
        # When nodes are nearly full, the packing is the hard part: try to build on the one found.
        if packing.bins:
            exact = ExactModel(self.problem)
            exact.fill_nodes_as(packing.bins)
            self._run(exact, self._solver(_PACKING_SHARE))
        return True

    def solve_whole(self) -> bool:
        self.report(self.cost, self.bound)
        exact = ExactModel(self.problem)
        exact.model.add(exact.active_nodes >= self.fewest_nodes)
        if self.best and self.cost is not None:
            exact.start_from(self.best)
            exact.model.add(exact.cost <= self.cost)
        solver, watcher = self._solver(1), _Watcher(self.cost, self.bound, self.report)
        solver.best_bound_callback = watcher.on_bound
        if not self._run(exact, solver, watcher):
            assert self.best is None, "the model refuses a placement that the engine accepts"
            return False
        self._proved = ceil(solver.best_objective_bound - 1e-6)
        if not self.problem.network.has_watts:
            self.fewest_nodes = self.bound
        return True

    def _run(
        self, exact: ExactModel, solver: cp_model.CpSolver, watcher: "_Watcher | None" = None
    ) -> bool:
        if problem := exact.model.validate():
            raise SfcdError(f"the numbers are too large for the solver: {problem.splitlines()[0]}")
        status = solver.solve(exact.model, watcher)
        if status in (cp_model.OPTIMAL, cp_model.FEASIBLE):
            transaction = Transaction(State(self.problem.network))
            for chain in self.problem.chains:
                checker = Checker(transaction.state, chain)
                if obstacle := transaction.place(checker, [exact.placement_of(chain, solver)]):
                    raise AssertionError(f"the engine refuses the solver's answer: {obstacle}")
            self.best = min(filter(None, (transaction.state, self.best)), key=State.cost)
        return status != cp_model.INFEASIBLE

    def _solver(self, share_of_time_left: float) -> cp_model.CpSolver:
        solver = cp_model.CpSolver()
        solver.parameters.max_time_in_seconds = (
            max(self.deadline - time.monotonic(), 0) * share_of_time_left
        )
        solver.parameters.num_workers = max(_WORKERS, os.cpu_count() or 1)
        return solver


class _Watcher(cp_model.CpSolverSolutionCallback):
    def __init__(self, best: int | None, bound: int, report: Progress) -> None:
        super().__init__()
        self._best, self._bound, self._report = best, bound, report

    def on_solution_callback(self) -> None:
        self._best = round(self.objective_value)
        self._report(self._best, self._bound)

    def on_bound(self, bound: float) -> None:
        self._bound = max(self._bound, ceil(bound - 1e-6))
        self._report(self._best, self._bound)
