"""The paper's Heuristic Cost-aware Algorithm (Algorithm 1), for one chain.

Line numbers are the algorithm's. docs/model.md has the readings that the text leaves open.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import inf

from orchestrator.model import HOPS, Path, Placement
from orchestrator.model.units import show_cores
from orchestrator.placing import Draft
from orchestrator.policies import to_the_letter
from orchestrator.rules import NoRoute, Obstacle, Refusal
from orchestrator.rules.cores import NodeFull
from orchestrator.rules.latency import TooSlow

_MOST_LISTED = 3
MOST_PATHS = 100
"""The largest k of Phase 2's k shortest paths."""


@to_the_letter
def hca(empty: Draft) -> Placement | Obstacle:
    """The paper's algorithm, to the letter."""
    chain = empty.chain
    if empty.state.network.distance(chain.source, chain.target) is None:
        return NoRoute(chain.source, chain.target)
    first = _phase_1(empty)
    if not isinstance(first, TooSlow):  # lines 15-16 and 19-21
        return first
    second = _phase_2(empty)
    return _BothPhasesFailed(first, second) if isinstance(second, Obstacle) else second


def _phase_1(draft: Draft) -> Placement | Obstacle:
    """Lines 4-18: each request goes to the first node that can take it."""
    for function, demand in zip(draft.chain.functions, draft.chain.demands, strict=True):
        obstacles = []
        for node in _candidates(draft, function):
            extended = draft.extend(node)
            if isinstance(extended, Draft):
                draft = extended
                break
            obstacles.append(extended)
        else:
            return _NoNode(function, demand, obstacles)
    return draft.finish()


def _candidates(draft: Draft, function: str) -> Iterator[str]:
    network = draft.state.network
    number, distances = network.routes.number, network.routes.exact
    there = distances.away_from(draft.position)
    # With one-way links, a node may be in reach and yet have no way on to the target.
    onward = distances.to(draft.chain.target)
    distance = {
        node: there[at] // HOPS
        for node in network.hosts
        if there[at := number[node]] + onward[at] < inf
    }
    loads = {node: draft.load(node) for node in distance}
    # Line 7: the instances of this function, nearest first.
    running = [node for node, load in loads.items() if function in load.instances]
    yield from sorted(running, key=lambda node: (distance[node], node))
    # Line 13: the other nodes, fullest first, and the active before the inactive.
    yield from sorted(
        loads.keys() - running,
        key=lambda node: (not loads[node].instances, loads[node].residual, distance[node], node),
    )


def _phase_2(empty: Draft) -> Placement | Obstacle:
    """Lines 24-27: the whole chain on the largest inactive node of the shortest path."""
    hosts = empty.state.network.hosts
    path = _shortest_path_past_a_host(empty)
    if path is None:
        return Refusal(TooSlow.code, "no short path crosses a node with cores")
    inactive = [node for node in path if node in hosts and node not in empty.state.active]
    if not inactive:
        return Refusal(TooSlow.code, f"no node on the path {' > '.join(path)} is left to wake")
    chosen = max(inactive, key=lambda node: hosts[node].cores)
    split, count = path.index(chosen), len(empty.chain.functions)
    return empty.follow((chosen,) * count, (path[: split + 1], *[None] * (count - 1), path[split:]))


def _shortest_path_past_a_host(empty: Draft) -> Path | None:
    network, chain = empty.state.network, empty.chain
    shortest = network.routes.between(chain.source, chain.target)
    if shortest and not network.hosts.keys().isdisjoint(shortest.path):
        return shortest.path
    for path in network.routes.shortest_first(chain.source, chain.target, MOST_PATHS):
        if not network.hosts.keys().isdisjoint(path):
            return path
        if network.path_latency(path) > chain.bound:
            break
    return None


@dataclass
class _BothPhasesFailed(Obstacle):
    code = TooSlow.code
    first: Obstacle
    second: Obstacle

    def __str__(self) -> str:
        if str(self.first) == str(self.second):
            return str(self.first)
        return (
            f"where its functions fit, {self.first}; and waking a node does not help: {self.second}"
        )


@dataclass
class _NoNode(Obstacle):
    """Every node that was tried for one function had an obstacle of its own."""

    function: str
    demand: int
    obstacles: Sequence[Obstacle]

    def __post_init__(self) -> None:
        # A node that had the cores is the nearer miss, so it gives the code and is listed first.
        self.obstacles = sorted(self.obstacles, key=lambda found: isinstance(found, NodeFull))
        self.code = self.obstacles[0].code if self.obstacles else NodeFull.code

    def __str__(self) -> str:
        causes = list(dict.fromkeys(map(str, self.obstacles))) or ["none with cores is in reach"]
        if len(causes) > _MOST_LISTED:
            causes[_MOST_LISTED:] = [f"and {len(causes) - _MOST_LISTED} more"]
        return f"no node can take {self.function} ({show_cores(self.demand)}): {'; '.join(causes)}"
