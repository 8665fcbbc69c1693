"""How far a consolidated network is from the exact model's best, on networks of each kind."""

from statistics import mean

from orchestrator.model import PAPER_CATALOGUE
from orchestrator.model.units import WATT
from orchestrator.research.bench.common import Table
from orchestrator.research.bench.kinds import Case
from orchestrator.research.exact import require_solver
from orchestrator.research.exact.problem import problem_of
from orchestrator.research.replay.runs import STANDARD_MODES, Run

_NETWORK, _LIVE = "internet2", 40  # so small that the solver gets far in seconds
_CASES = (
    Case(_NETWORK, "paper", _LIVE, 60),
    Case(_NETWORK, "mixed", _LIVE, 60),
    Case(_NETWORK, "fast", _LIVE, 300),
    Case(_NETWORK, "narrow", _LIVE, 60),
    Case(_NETWORK, "watts", _LIVE, 60),
)


def measure(*, quick: bool) -> Table:
    require_solver()
    seeds, arrivals, seconds = (range(1), 3, 0.1) if quick else (range(1, 6), 5 * _LIVE, 6)
    table: Table = [("kind", "in", "consolidated", "best found", "lower bound")]
    for case in _CASES:
        columns = zip(*(_costs(case, arrivals, seed, seconds) for seed in seeds), strict=True)
        unit = "watts" if case.kind == "watts" else "nodes"
        table.append([case.kind, unit, *(f"{mean(column):,.1f}" for column in columns)])
    return table


def _costs(case: Case, arrivals: int, seed: int, seconds: float) -> tuple[float, float, float]:
    from orchestrator.research.exact.solver import solve

    run = Run(STANDARD_MODES[-1], case.topology(seed), PAPER_CATALOGUE)
    for event in case.events(arrivals, seed):
        run.play(event)
    run.play({"type": "consolidate"})
    state = run.engine.state
    _, best, nodes, power = solve(problem_of(state), seconds)
    assert best is not None, "the present placement is one"
    if case.kind == "watts":
        return state.power() / WATT, best.power() / WATT, (power or 0) / WATT
    return len(state.active), len(best.active), nodes or 0
