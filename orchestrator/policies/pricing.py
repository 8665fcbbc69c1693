"""Places each function of a chain on the node where it is likely to cost fewest nodes later.

A node stays awake until its last chain leaves, and cannot fill up while it holds a tight one.
So the price steers chains away from nodes that might empty, and keeps tight and loose chains
apart. docs/policies.md says how the weights were found.
"""

from collections.abc import Iterable

from orchestrator.model.chain import Placement
from orchestrator.model.draft import Draft
from orchestrator.model.load import TIGHT, NodeLoad, tightness

# Paid once for each node that the chain uses.
_FEW_CHAINS = 9.0  # ÷ (chains + 1), which is how much longer one more keeps a node awake
_EMPTINESS = 1.5  # × (free share)³
_WAKING = 20.0
_WAKING_REMOTE = 7.0  # × how much farther from everywhere it is than the most central node
_WAKING_SMALL = 10.0  # × the share by which it is smaller than the largest
# Paid for each function.
_NODE_LATENCY = 5.0  # × its share of the latency that the bound leaves to spend
_DETOUR = 14.0  # likewise
_MISMATCH = 3.5  # × the difference in tightness between the chain and the node's chains
_CROWDING = 380.0  # × its share of the node's cores × the tightness of the node's chains
_ELBOW_ROOM = 1.8  # a discount: × the chain's tightness × free share


def cheapest(empty: Draft, nodes: Iterable[str], *, wakes: int = 0) -> Placement | None:
    """One greedy pass over `nodes`, of which up to `wakes` inactive ones may be used."""
    state, chain = empty.state, empty.chain
    routes = state.network.routes
    onward = routes.latency_to(chain.target)
    budget = max(chain.bound - onward[chain.source], 1)
    offers = [_offer(empty, node, budget) for node in nodes]
    per_latency, per_detour = _NODE_LATENCY / budget, _DETOUR / budget

    draft = empty
    for function, demand in zip(chain.functions, chain.demands, strict=True):
        distance, in_use = routes.tree(draft.position).latency, draft.loads
        spare = chain.bound - draft.latency()
        may_wake = wakes > len(in_use.keys() - state.active)
        ranked = []
        for node, load, entry, per_function, per_core in offers:
            if node in in_use:
                load, entry = in_use[node], 0
            elif not (load.instances or may_wake):
                continue
            if load.residual >= demand and node in distance:
                links, latency = distance[node] + onward[node], load.latency_with(function, demand)
                if links + latency <= spare:
                    price = entry + per_function + per_core * demand
                    ranked.append((price + per_latency * latency + per_detour * links, links, node))
        for _, _, node in sorted(ranked):
            extended = draft.extend(node)
            if isinstance(extended, Draft) and extended.latency() + onward[node] <= chain.bound:
                draft = extended
                break
        else:
            return None
    placement = draft.finish()
    return placement if isinstance(placement, Placement) else None


def _offer(empty: Draft, node: str, budget: int) -> tuple[str, NodeLoad, float, float, float]:
    """A node, its load, and its price: for using it at all, for each function, for each core."""
    state = empty.state
    load = state.loads[node]
    cores = load.node.cores
    free = load.residual / cores
    own = tightness(load.node, len(empty.chain.functions), budget) / TIGHT
    entry = _FEW_CHAINS / (len(state.residents[node]) + 1) + _EMPTINESS * free * free * free
    if load.instances:
        theirs = state.tightness[node] / state.requests[node] / TIGHT
    else:
        theirs, network = own, state.network
        entry += _WAKING + _WAKING_REMOTE * network.remoteness[node]
        entry += _WAKING_SMALL * (1 - cores / network.cumulative_cores[0])
    per_function = _MISMATCH * abs(own - theirs) - _ELBOW_ROOM * own * free
    return node, load, entry, per_function, _CROWDING * theirs / cores
