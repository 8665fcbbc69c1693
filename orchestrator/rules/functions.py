"""A node with the key `functions` runs only those, and each only for so many visits of chains."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from math import inf

from orchestrator.model import Loads, Node, Placement, State
from orchestrator.rules.base import Obstacle, Overload, Request, Rule
from orchestrator.rules.cores import has_other_hardware

CODE = "function_unavailable"


@dataclass
class NoFunction(Obstacle):
    code = CODE
    node: str
    function: str
    limit: float  # of visits

    def __post_init__(self) -> None:
        name = self.function
        self.cause = f"have no visit of {name} left" if self.limit else f"do not run {name}"

    def __str__(self) -> str:
        if not self.limit:
            return f"{self.node} does not run {self.function}"
        return f"{self.function} on {self.node} takes only {self.limit:g} visits"

    def blockers(self, state: State) -> Mapping[str, float]:
        return _visits(state, self.node, self.function) if self.limit else {}


def max_visits(node: Node, function: str) -> float:
    if (functions := node.functions) is None:
        return inf
    return functions[function].get("max_visits", inf) if function in functions else 0


def _visits(state: State, node: str, function: str) -> Counter[str]:
    """Count how often each chain passes through one instance."""
    residents = state.residents[node].items()
    return Counter(name for name, visit in residents for own, _ in visit if own == function)


def _check(request: Request, node: str, function: str, wanted: int) -> Obstacle | None:
    if (limit := max_visits(request.state.loads[node].node, function)) == inf:
        return None
    visits = _visits(request.state, node, function)
    others = visits.total() - visits[request.chain.id]
    return NoFunction(node, function, limit) if others + wanted > limit else None


def _check_host(request: Request, index: int, node: str) -> Obstacle | None:
    return _check(request, node, request.chain.functions[index], 1)


def _check_repeats(request: Request, nodes: tuple[str, ...]) -> Obstacle | None:
    """Check the instances that the chain itself visits more than once."""
    counts = Counter(zip(nodes, request.chain.functions, strict=False))
    found = (_check(request, *instance, count) for instance, count in counts.items() if count > 1)
    return next(filter(None, found), None)


def _check_whole(request: Request, placement: Placement, _: int, __: Loads) -> Obstacle | None:
    return _check_repeats(request, placement.nodes)


def _overloads(state: State) -> Iterator[Overload]:
    def fits(node: str, function: str) -> bool:
        limit = max_visits(state.loads[node].node, function)
        return limit == inf or _visits(state, node, function).total() <= limit

    for node in sorted(state.active) if state.network.limits_functions else ():
        for function in sorted(state.loads[node].instances):
            if not fits(node, function):
                lives = [state.chains[name] for name in _visits(state, node, function)]
                yield Overload(lives, partial(fits, node, function))


RULE = Rule(
    code=CODE,
    host=_check_host,
    order=_check_repeats,
    whole=_check_whole,
    overloads=_overloads,
    is_used=lambda request: request.state.network.limits_functions,
    is_eased=has_other_hardware,
)
