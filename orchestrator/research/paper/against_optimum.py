"""The experiments that need the exact model: Table VI, and how far online placement is from it."""

import time
from collections.abc import Callable, Iterator
from itertools import islice, product
from statistics import fmean

from orchestrator.formats.topology import load_topology
from orchestrator.model import PAPER_CATALOGUE
from orchestrator.research.batch import place_batch
from orchestrator.research.exact.problem import Problem, nodes_in, problem_of
from orchestrator.research.exact.solver import solve
from orchestrator.research.paper.estimates import Row, estimate
from orchestrator.research.paper.instances import TABLE_COLUMNS, TABLE_COSTS, Scenario
from orchestrator.research.replay.runs import STANDARD_MODES, Mode, Run
from orchestrator.research.workload import PAPER_MIX, Workload
from orchestrator.workers import Job, Workers, run

_LIVE_CHAINS = (20, 50, 100)
_WARM_UP = 5  # lifetimes

_Attempt = tuple[
    str, int | None, float
]  # its status, its active nodes, and the seconds that it took


def table_size(share: float) -> int:
    return len(TABLE_COSTS) * sum(_scaled(instances, share) for _, _, instances in TABLE_COLUMNS)


def table_vi(
    share: float, seed: int, seconds: float, workers: Workers, advance: Callable[[], None]
) -> Iterator[Row]:
    """Yield the rows of Table VI, from this `share` of the paper's numbers of instances."""
    cases = {
        Scenario(chains, users, *costs): _scaled(instances, share)
        for (chains, users, instances), costs in product(TABLE_COLUMNS, TABLE_COSTS)
    }
    pieces = [(scenario, number) for scenario, count in cases.items() for number in range(count)]
    solved = iter(run(Job(_solve_instance, (seed, seconds)), pieces, workers, lambda _: advance()))
    for scenario, count in cases.items():
        runs = dict(zip(("hca", "exact"), zip(*islice(solved, count), strict=True), strict=True))
        for method, results in runs.items():
            statuses, nodes, times = zip(*results, strict=True)
            unproved = statuses.count("feasible") + statuses.count("unknown")
            yield {
                "chains": scenario.chains,
                "users": scenario.users,
                "omega_ms": scenario.omega,
                "kappa_ms": scenario.kappa,
                "method": method,
                **estimate([count for count in nodes if count]),
                "infeasible_percent": round(100 * statuses.count("infeasible") / len(results), 1),
                "unproved": unproved if method == "exact" else None,
                "mean_seconds": round(fmean(times), 5),
                "most_seconds": round(max(times), 5),
                "instances": len(results),
            }


def _solve_instance(
    limits: tuple[int, float], case: tuple[Scenario, int]
) -> tuple[_Attempt, _Attempt]:
    """Solve one instance with HCA, and then with the exact model."""
    (seed, seconds), (scenario, number) = limits, case
    problem = Problem(scenario.network, scenario.draw(seed, number))
    started = time.perf_counter()
    state = place_batch(problem.network, problem.chains)
    between = time.perf_counter()
    answer = solve(problem, seconds)
    return (
        ("feasible" if state else "infeasible", nodes_in(state), between - started),
        (answer.status, nodes_in(answer.state), time.perf_counter() - between),
    )


def gap_size(states: int) -> int:
    return len(_LIVE_CHAINS) * len(STANDARD_MODES) * states


def online_gap(
    states: int, seed: int, seconds: float, workers: Workers, advance: Callable[[], None]
) -> Iterator[Row]:
    """Compare online placement with the optimum, at the ends of `states` runs of each policy."""
    pieces = list(product(_LIVE_CHAINS, STANDARD_MODES, range(states)))
    job = Job(_solve_state, (states, seed, seconds))
    solved = iter(run(job, pieces, workers, lambda _: advance()))
    for live, mode in product(_LIVE_CHAINS, STANDARD_MODES):
        results = list(islice(solved, states))
        online, best_known, bounds = zip(*results, strict=True)
        yield {
            "live_chains": live,
            "policy": str(mode),
            **estimate(online),
            "best_known": round(fmean(best_known), 2),
            "lower_bound": round(fmean(bounds), 2),
            "proved_optimal": sum(best == bound for _, best, bound in results),
            "states": states,
        }


def _solve_state(
    limits: tuple[int, int, float], case: tuple[int, Mode, int]
) -> tuple[int, int, int]:
    """Return a run's active nodes at its end, the fewest that the solver finds, and its bound."""
    (states, seed, seconds), (live, mode, number) = limits, case
    topology = load_topology("internet2")
    replay = Run(mode, topology, PAPER_CATALOGUE)
    workload = Workload(sorted(topology.nodes), PAPER_MIX, 1, live, (5, 35), 1000 * seed + number)
    # The runs end all over the consolidation period, not just after a pass.
    end = _WARM_UP * live + 15 * (number + 0.5) / states
    for event in workload.events():
        if float(event["time"]) >= end:
            break
        replay.play(event)
    state = replay.engine.state
    _, best, bound, _ = solve(problem_of(state), seconds)
    return len(state.active), len((best or state).active), bound or 0


def _scaled(instances: int, share: float) -> int:
    return max(round(instances * share), 2)
