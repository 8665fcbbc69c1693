"""A beam search for the quickest placement, for when greedy choices find none in the bound."""

from collections.abc import Iterator
from itertools import islice

from orchestrator.model import HOPS, NOWHERE, Placement
from orchestrator.placing import Draft
from orchestrator.placing.search_area import SearchArea
from orchestrator.rules import RouteObstacle

WIDTH = 10
_MOST_NODES = 64


def beam_search(
    area: SearchArea,
    nodes: list[str] | None = None,
    *,
    width: int = WIDTH,
    keep: Placement = NOWHERE,
    spare_nodes: bool = False,
) -> Placement | None:
    """Grow the `width` quickest drafts, a function at a time, on `nodes` or on any in the area.

    A function of `keep` stays on its node if that can still take it, and keeps its paths. With
    `spare_nodes`, a draft that wakes fewer nodes comes before a quicker one.
    """
    if area.lacks_bandwidth:
        return None
    drafts, nodes = [area.empty], _with_room(area) if nodes is None else nodes
    for index in range(len(area.empty.chain.functions)):
        path = keep.paths[index] if keep.paths else None
        stay = [draft.extend(keep.nodes[index], path) for draft in drafts if keep.nodes]
        drafts = [draft for draft in stay if isinstance(draft, Draft)] or list(
            islice(_extensions(area, drafts, nodes, spare_nodes), width)
        )
        if not drafts:
            return None
    finished = (draft.finish(keep.paths[-1] if keep.paths else None) for draft in drafts)
    return next((p for p in finished if isinstance(p, Placement) and area.admits(p)), None)


def _with_room(area: SearchArea) -> list[str]:
    state, smallest = area.empty.state, min(area.empty.chain.demands)
    most = None if state.options.max_detour is None else _MOST_NODES
    return area.pick(
        state.network.hosts,
        lambda near: islice((n for n in near if state.loads[n].residual >= smallest), most),
    )


def _extensions(
    area: SearchArea, drafts: list[Draft], nodes: list[str], spare_nodes: bool
) -> Iterator[Draft]:
    """Each way to add the next function to one of the drafts, quickest first."""
    refused = set()  # A node that refuses this function alone does so for every draft.
    for _, _, number, node in sorted(_estimates(area, drafts, nodes, spare_nodes)):
        if node in refused or (
            area.rate and area.congestion_via(drafts[number], node) > area.max_congestion
        ):
            continue
        extended = drafts[number].extend(node)
        if isinstance(extended, Draft):
            if extended.latency() * HOPS + area.onward[area.number[node]] < area.too_long:
                yield extended
        elif node not in drafts[number].loads and not isinstance(extended, RouteObstacle):
            refused.add(node)


def _estimates(
    area: SearchArea, drafts: list[Draft], nodes: list[str], spare_nodes: bool
) -> Iterator[tuple[int, float, int, str]]:
    """Yield the nodes woken, the least latency to the target, the draft's index and the node."""
    state, chain, index = area.empty.state, area.empty.chain, len(drafts[0].nodes)
    function, demand, onward = chain.functions[index], chain.demands[index], area.onward
    alone = [
        (node, area.number[node], load.latency_with(function, demand))
        for node in nodes
        if (load := state.loads[node]).residual >= demand
    ]
    for number, draft in enumerate(drafts):
        distance, so_far = area.distances.away_from(draft.position), draft.latency()
        spare_hops, spare_latency = area.max_hops - draft.hops, chain.bound - so_far
        for node, at, latency in alone:
            if node in draft.loads:
                latency = draft.loads[node].latency_with(function, demand)
            links, hops = divmod(distance[at] + onward[at], HOPS)
            if links + latency <= spare_latency and hops <= spare_hops:
                woken = len({*draft.nodes, node} - state.active) if spare_nodes else 0
                yield woken, so_far + links + latency, number, node
