"""The experiments that need the exact model: Table VI, and how far online placement is from it."""

import time
from collections.abc import Callable, Iterator
from itertools import product
from statistics import fmean

from orchestrator.formats.topology import load_topology
from orchestrator.model import PAPER_CATALOGUE
from orchestrator.research.batch import place_batch
from orchestrator.research.exact.problem import Problem, nodes_in, problem_of
from orchestrator.research.exact.solver import solve
from orchestrator.research.paper.estimates import Row, estimate
from orchestrator.research.paper.instances import TABLE_COLUMNS, TABLE_COSTS, Scenario
from orchestrator.research.replay.runs import STANDARD_MODES, Run
from orchestrator.research.workload import PAPER_MIX, Workload

_LIVE_CHAINS = (20, 50, 100)
_WARM_UP = 5  # lifetimes


def table_size(share: float) -> int:
    return len(TABLE_COSTS) * sum(_scaled(instances, share) for _, _, instances in TABLE_COLUMNS)


def table_vi(share: float, seed: int, seconds: float, advance: Callable[[], None]) -> Iterator[Row]:
    """`share` of the paper's numbers of instances."""
    for (chains, users, instances), (omega, kappa) in product(TABLE_COLUMNS, TABLE_COSTS):
        scenario = Scenario(chains, users, omega, kappa)
        runs: dict[str, list[tuple[str, int | None, float]]] = {"hca": [], "exact": []}
        for iteration in range(_scaled(instances, share)):
            problem = Problem(scenario.network, scenario.draw(seed, iteration))
            started = time.perf_counter()
            state = place_batch(problem.network, problem.chains)
            between = time.perf_counter()
            answer = solve(problem, seconds)
            runs["hca"].append(
                ("feasible" if state else "infeasible", nodes_in(state), between - started)
            )
            runs["exact"].append(
                (answer.status, nodes_in(answer.state), time.perf_counter() - between)
            )
            advance()
        for method, results in runs.items():
            statuses, nodes, times = zip(*results, strict=True)
            unproved = statuses.count("feasible") + statuses.count("unknown")
            yield {
                "chains": chains,
                "users": users,
                "omega_ms": omega,
                "kappa_ms": kappa,
                "method": method,
                **estimate([count for count in nodes if count]),
                "infeasible_percent": round(100 * statuses.count("infeasible") / len(results), 1),
                "unproved": unproved if method == "exact" else None,
                "mean_seconds": round(fmean(times), 5),
                "most_seconds": round(max(times), 5),
                "instances": len(results),
            }


def gap_size(states: int) -> int:
    return len(_LIVE_CHAINS) * len(STANDARD_MODES) * states


def online_gap(
    states: int, seed: int, seconds: float, advance: Callable[[], None]
) -> Iterator[Row]:
    """Each state is the end of a run of its own, and is solved for the chains that it holds."""
    topology = load_topology("internet2")
    for live, mode in product(_LIVE_CHAINS, STANDARD_MODES):
        results = []
        for number in range(states):
            run = Run(mode, topology, PAPER_CATALOGUE)
            workload = Workload(
                sorted(topology.nodes), PAPER_MIX, 1, live, (5, 35), 1000 * seed + number
            )
            # The ends fall all over the consolidation period, not just after a pass.
            end = _WARM_UP * live + 15 * (number + 0.5) / states
            for event in workload.events():
                if float(event["time"]) >= end:
                    break
                run.play(event)
            state = run.engine.state
            _, best, bound, _ = solve(problem_of(state), seconds)
            results.append((len(state.active), len((best or state).active), bound or 0))
            advance()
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


def _scaled(instances: int, share: float) -> int:
    return max(round(instances * share), 2)
