"""A beam search for the quickest placement, for when greedy choices find none in the bound."""

from collections.abc import Iterator
from itertools import islice

from orchestrator.model import HOPS, NOWHERE, Placement
from orchestrator.placing import Draft
from orchestrator.policies.reach import Reach
from orchestrator.rules import OnTheWay

WIDTH = 10
_MOST_NODES = 64


def search(
    reach: Reach,
    nodes: list[str] | None = None,
    *,
    width: int = WIDTH,
    keep: Placement = NOWHERE,
    spare_nodes: bool = False,
) -> Placement | None:
    """Grow the `width` quickest drafts, a function at a time, on `nodes` or on any in reach.

    A function of `keep` stays on its node if that can still take it, and keeps its paths.
    With `spare_nodes`, a draft that wakes fewer nodes comes before a quicker one.
    """
    if reach.is_cut_off:
        return None
    drafts, nodes = [reach.empty], _with_room(reach) if nodes is None else nodes
    for index in range(len(reach.empty.chain.functions)):
        stay = [
            draft.extend(keep.nodes[index], keep.paths[index]) for draft in drafts if keep.nodes
        ]
        drafts = [draft for draft in stay if isinstance(draft, Draft)] or list(
            islice(_extensions(reach, drafts, nodes, spare_nodes), width)
        )
        if not drafts:
            return None
    finished = (draft.finish(keep.paths[-1] if keep.paths else None) for draft in drafts)
    return next((p for p in finished if isinstance(p, Placement) and reach.admits(p)), None)


def _with_room(reach: Reach) -> list[str]:
    state, smallest = reach.empty.state, min(reach.empty.chain.demands)
    most = None if state.terms.max_detour is None else _MOST_NODES
    return reach.pick(
        state.network.hosts,
        lambda near: islice((n for n in near if state.loads[n].residual >= smallest), most),
    )


def _extensions(
    reach: Reach, drafts: list[Draft], nodes: list[str], spare_nodes: bool
) -> Iterator[Draft]:
    """Each way to add the next function to one of the drafts, quickest first."""
    refused = set()  # A node that refuses this function alone does so for every draft.
    for _, _, number, node in sorted(_estimates(reach, drafts, nodes, spare_nodes)):
        if node in refused or (
            reach.rate and reach.toll_by(drafts[number], node) > reach.most_toll
        ):
            continue
        extended = drafts[number].extend(node)
        if isinstance(extended, Draft):
            if extended.latency() * HOPS + reach.onward[reach.number[node]] < reach.too_long:
                yield extended
        elif node not in drafts[number].loads and not isinstance(extended, OnTheWay):
            refused.add(node)


def _estimates(
    reach: Reach, drafts: list[Draft], nodes: list[str], spare_nodes: bool
) -> Iterator[tuple[int, float, int, str]]:
    """Nodes woken, the least latency to the target, the number of the draft, and the node."""
    state, chain, index = reach.empty.state, reach.empty.chain, len(drafts[0].nodes)
    function, demand, onward = chain.functions[index], chain.demands[index], reach.onward
    alone = [
        (node, reach.number[node], load.latency_with(function, demand))
        for node in nodes
        if (load := state.loads[node]).residual >= demand
    ]
    for number, draft in enumerate(drafts):
        distance, so_far = reach.distances.away_from(draft.position), draft.latency()
        spare_hops, spare_latency = reach.most_hops - draft.hops, chain.bound - so_far
        for node, at, latency in alone:
            if node in draft.loads:
                latency = draft.loads[node].latency_with(function, demand)
            links, hops = divmod(distance[at] + onward[at], HOPS)
            if links + latency <= spare_latency and hops <= spare_hops:
                woken = len({*draft.nodes, node} - state.active) if spare_nodes else 0
                yield woken, so_far + links + latency, number, node
