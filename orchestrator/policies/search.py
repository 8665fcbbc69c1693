"""A depth-first search for any placement within the bound, where greedy choices find none."""

from collections.abc import Iterator

from orchestrator.model.chain import NOWHERE, Placement
from orchestrator.model.draft import Draft
from orchestrator.model.load import NodeLoad, processes

STEPS = 400


def search(
    empty: Draft, *, keep: Placement = NOWHERE, spare_nodes: bool = False
) -> Placement | None:
    """Try the quickest nodes first; with `spare_nodes`, the active ones before all others.

    A function of `keep` stays on its node if that can still take it, and keeps its paths.
    """
    return _Search(empty, keep, spare_nodes).complete(empty)


def request_latency(load: NodeLoad, function: str, demand: int) -> int:
    """What one more request would pay on a node (eq. 1 and 3), without building its new load."""
    size = load.instances.get(function, 0)
    count = processes(size + demand)
    on_node = load.processes + count - processes(size)
    return on_node * load.node.context_switch_latency + count * load.node.upscaling_latency


class _Search:
    def __init__(self, empty: Draft, keep: Placement, spare_nodes: bool) -> None:
        network, chain = empty.state.network, empty.chain
        self._keep = keep
        self._spare_nodes = spare_nodes
        self._steps_left = STEPS
        self._onward = onward = network.routes.latency_to(chain.target)
        near = {
            node
            for node, latency in network.routes.tree(chain.source).latency.items()
            if node in network.hosts and node in onward and latency + onward[node] <= chain.bound
        }
        self._open = [set(near) for _ in chain.functions]
        """For each function, the nodes that have not yet refused it."""
        self._least_per_request = min(
            (n.context_switch_latency + n.upscaling_latency for n in network.hosts.values()),
            default=0,
        )

    def complete(self, draft: Draft) -> Placement | None:
        index = len(draft.nodes)
        if index == len(draft.chain.functions):
            whole = draft.finish(self._keep.paths[-1] if self._keep.paths else None)
            return whole if isinstance(whole, Placement) else None
        if self._keep.nodes:
            kept = draft.extend(self._keep.nodes[index], self._keep.paths[index])
            if isinstance(kept, Draft):
                return self.complete(kept)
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
                self._open[index].discard(node)
        if not self._open[index]:
            self._steps_left = 0
        return None

    def _promising(self, draft: Draft) -> Iterator[str]:
        chain, index = draft.chain, len(draft.nodes)
        function, demand = chain.functions[index], chain.demands[index]
        distance = draft.state.network.routes.tree(draft.position).latency
        later_requests = len(chain.functions) - index - 1
        spare = chain.bound - draft.latency() - later_requests * self._least_per_request
        ranked = []
        for node in list(self._open[index]):
            load = draft.load(node)
            if load.residual < demand:
                if node not in draft.loads:
                    self._open[index].discard(node)
            elif node in distance:
                cost = distance[node] + self._onward[node] + request_latency(load, function, demand)
                if cost <= spare:
                    ranked.append((self._spare_nodes and not load.instances, cost, node))
        return (node for _, _, node in sorted(ranked))
