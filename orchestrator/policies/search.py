"""A beam search for the quickest placement, for when greedy choices find none in the bound."""

from collections.abc import Iterable, Iterator
from itertools import islice

from orchestrator.model import NOWHERE, Chain, Network, Placement
from orchestrator.model.units import UNBOUNDED
from orchestrator.placing import Draft
from orchestrator.rules import ClosedHop

WIDTH = 10


def within_reach(network: Network, chain: Chain) -> Iterator[str]:
    """The hosts that the links alone do not put over the bound, nearest to the source first."""
    hosts, onward = network.hosts, network.routes.latency_to(chain.target)
    for node, latency in network.routes.tree(chain.source).latency.items():
        if node in hosts and node in onward and latency + onward[node] <= chain.bound:
            yield node


def search(
    empty: Draft,
    nodes: Iterable[str] | None = None,
    *,
    width: int = WIDTH,
    keep: Placement = NOWHERE,
    spare_nodes: bool = False,
) -> Placement | None:
    """Grow the `width` quickest drafts, a function at a time, on `nodes` or on any in reach.

    A function of `keep` stays on its node if that can still take it, and keeps its paths.
    With `spare_nodes`, a draft that wakes fewer nodes comes before a quicker one.
    """
    nodes = list(within_reach(empty.state.network, empty.chain) if nodes is None else nodes)
    drafts = [empty]
    for index in range(len(empty.chain.functions)):
        stay = [
            draft.extend(keep.nodes[index], keep.paths[index]) for draft in drafts if keep.nodes
        ]
        drafts = [draft for draft in stay if isinstance(draft, Draft)] or list(
            islice(_extensions(drafts, nodes, spare_nodes), width)
        )
        if not drafts:
            return None
    finished = (draft.finish(keep.paths[-1] if keep.paths else None) for draft in drafts)
    return next((found for found in finished if isinstance(found, Placement)), None)


def _extensions(drafts: list[Draft], nodes: list[str], spare_nodes: bool) -> Iterator[Draft]:
    """Each way to add the next function to one of the drafts, quickest first."""
    chain = drafts[0].chain
    onward = drafts[0].state.network.routes.latency_to(chain.target)
    refused = set()  # A node that refuses this function alone does so for every draft.
    for _, _, number, node in sorted(_estimates(drafts, nodes, spare_nodes)):
        if node in refused:
            continue
        extended = drafts[number].extend(node)
        if isinstance(extended, Draft):
            if extended.latency() + onward[node] <= chain.bound:
                yield extended
        elif node not in drafts[number].loads and not isinstance(extended, ClosedHop):
            refused.add(node)


def _estimates(
    drafts: list[Draft], nodes: list[str], spare_nodes: bool
) -> Iterator[tuple[int, int, int, str]]:
    """Nodes woken, the least latency to the target, the number of the draft, and the node."""
    state, chain, index = drafts[0].state, drafts[0].chain, len(drafts[0].nodes)
    function, demand = chain.functions[index], chain.demands[index]
    onward = state.network.routes.latency_to(chain.target)
    alone = {
        node: load.latency_with(function, demand)
        for node in nodes
        if (load := state.loads[node]).residual >= demand
    }
    for number, draft in enumerate(drafts):
        distance, so_far = state.network.routes.tree(draft.position).latency, draft.latency()
        for node, latency in alone.items():
            if node in draft.loads:
                latency = draft.loads[node].latency_with(function, demand)
            total = so_far + distance.get(node, UNBOUNDED + 1) + latency + onward[node]
            if total <= chain.bound:
                woken = len({*draft.nodes, node} - state.active) if spare_nodes else 0
                yield woken, total, number, node
