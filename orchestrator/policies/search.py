"""A depth-first search for any placement within the bound, where greedy choices find none."""

from collections.abc import Iterable, Iterator

from orchestrator.model.chain import NOWHERE, Placement
from orchestrator.model.draft import Draft

STEPS = 400


def within_reach(empty: Draft) -> Iterator[str]:
    """The hosts that the links alone do not put over the bound, nearest to the source first."""
    network, chain = empty.state.network, empty.chain
    hosts, onward = network.hosts, network.routes.latency_to(chain.target)
    for node, latency in network.routes.tree(chain.source).latency.items():
        if node in hosts and node in onward and latency + onward[node] <= chain.bound:
            yield node


def search(
    empty: Draft,
    nodes: Iterable[str] | None = None,
    *,
    steps: int = STEPS,
    keep: Placement = NOWHERE,
    spare_nodes: bool = False,
) -> Placement | None:
    """Try the quickest of `nodes` first; with `spare_nodes`, the active ones before all others.

    A function of `keep` stays on its node if that can still take it, and keeps its paths.
    """
    nodes = list(within_reach(empty) if nodes is None else nodes)
    return _Search(empty, nodes, steps, keep, spare_nodes).complete(empty)


class _Search:
    def __init__(
        self, empty: Draft, nodes: list[str], steps: int, keep: Placement, spare_nodes: bool
    ) -> None:
        chain = empty.chain
        self._keep = keep
        self._spare_nodes = spare_nodes
        self._steps_left = steps
        self._onward = empty.state.network.routes.latency_to(chain.target)
        loads = [empty.load(node) for node in nodes]
        self._open = [
            {
                load.node.id: load.latency_with(function, demand)
                for load in loads
                if load.residual >= demand
            }
            for function, demand in zip(chain.functions, chain.demands, strict=True)
        ]
        """For each function, the nodes that have not refused it, and the least it pays there."""

    def complete(self, draft: Draft) -> Placement | None:
        index = len(draft.nodes)
        if index == len(draft.chain.functions):
            whole = draft.finish(self._keep.paths[-1] if self._keep.paths else None)
            return whole if isinstance(whole, Placement) else None
        if self._keep.nodes:
            kept = draft.extend(self._keep.nodes[index], self._keep.paths[index])
            if isinstance(kept, Draft):
                return self.complete(kept)
        elif not all(self._open[index:]):
            return None
        for node in self._promising(draft):
            if self._steps_left <= 0:
                break
            self._steps_left -= 1
            extended = draft.extend(node)
            if isinstance(extended, Draft):
                if found := self.complete(extended):
                    return found
            elif node not in draft.loads:
                # It refused this function alone, so other choices before it will not help.
                self._open[index].pop(node, None)
        return None

    def _promising(self, draft: Draft) -> list[str]:
        chain, index = draft.chain, len(draft.nodes)
        function, demand = chain.functions[index], chain.demands[index]
        distance = draft.state.network.routes.tree(draft.position).latency
        spare = chain.bound - draft.latency()
        if not self._keep.nodes:
            spare -= sum([min(later.values()) for later in self._open[index + 1 :]])
        ranked = []
        for node, latency in self._open[index].items():
            if node in draft.loads:
                latency = draft.loads[node].latency_with(function, demand)
            if (
                node in distance
                and (cost := distance[node] + self._onward[node] + latency) <= spare
            ):
                ranked.append((self._spare_nodes and not draft.load(node).instances, cost, node))
        return [node for _, _, node in sorted(ranked)]
