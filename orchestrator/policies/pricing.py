"""Places each function of a chain on the node where it is likely to cost fewest nodes later.

A node stays awake until its last chain leaves, and cannot fill up while it holds a tight one.
So the price steers chains away from nodes that might empty, and keeps tight and loose chains
apart. docs/policies.md says how the weights were found.
"""

from collections.abc import Iterable
from typing import NamedTuple

from orchestrator.model import TIGHT, NodeLoad, Placement, tightness
from orchestrator.placing import Draft

# Paid once for each node that the chain uses.
_FEW_CHAINS = 7.0  # ÷ (chains + 1), which is how much longer one more keeps a node awake
_EMPTINESS = 1.0  # × (free share)³
_WAKING = 20.0
_WAKING_REMOTE = 8.0  # × how much farther from everywhere it is than the most central node
_WAKING_SMALL = 10.0  # × the share by which it is smaller than the largest
# Paid for each function.
_NODE_LATENCY = 2.0  # × its share of the latency that the bound leaves to spend
_DETOUR = 15.0  # likewise
_NEAR_BOUND = 15.0  # × the share of the bound past _COMFORTABLE, if the rest pay the same
_COMFORTABLE = 0.8
_MISMATCH = 4.5  # × the difference in tightness between the chain and the node's chains
_ELBOW_ROOM = 2.4  # a discount: × the chain's tightness × free share
_CROWDING = 380.0  # × its share of the node's cores × the tightness of the node's chains
_LARGE_INSTANCE = 620.0  # × the same share × the instance's share × κ ÷ (κ + ω)


class _Offer(NamedTuple):
    """What a node charges one chain."""

    node: str
    load: NodeLoad
    entry: float
    per_function: float
    per_core: float
    per_instance: float  # for each core, times the cores that the instance has already


def cheapest(empty: Draft, nodes: Iterable[str], *, wakes: int = 0) -> Placement | None:
    """One greedy pass over `nodes`, of which up to `wakes` inactive ones may be used."""
    state, chain = empty.state, empty.chain
    routes = state.network.routes
    onward = routes.latency_to(chain.target)
    budget = max(chain.bound - onward[chain.source], 1)
    offers = [_offer(empty, node, budget) for node in nodes]
    per_latency, per_detour = _NODE_LATENCY / budget, _DETOUR / budget
    comfortable, per_excess = _COMFORTABLE * chain.bound, _NEAR_BOUND / max(chain.bound, 1)

    draft = empty
    for function, demand in zip(chain.functions, chain.demands, strict=True):
        distance, in_use = routes.tree(draft.position).latency, draft.loads
        so_far, requests_left = draft.latency(), len(chain.functions) - len(draft.nodes)
        may_wake = wakes > len(in_use.keys() - state.active)
        ranked = []
        for node, load, price, per_function, per_core, per_instance in offers:
            if node in in_use:
                load, price = in_use[node], 0
            if load.residual < demand or node not in distance or not (load.instances or may_wake):
                continue
            links, latency = distance[node] + onward[node], load.latency_with(function, demand)
            if so_far + links + latency <= chain.bound:
                price += per_function + per_latency * latency + per_detour * links
                price += demand * (per_core + per_instance * load.instances.get(function, 0))
                excess = so_far + links + latency * requests_left - comfortable
                ranked.append((price + per_excess * excess if excess > 0 else price, links, node))
        for _, _, node in sorted(ranked):
            extended = draft.extend(node)
            if isinstance(extended, Draft) and extended.latency() + onward[node] <= chain.bound:
                draft = extended
                break
        else:
            return None
    placement = draft.finish()
    return placement if isinstance(placement, Placement) else None


def _offer(empty: Draft, node: str, budget: int) -> _Offer:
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
    upscaling, switching = load.node.upscaling_latency, load.node.context_switch_latency
    per_core = _CROWDING * theirs / cores
    per_instance = _LARGE_INSTANCE * upscaling / (upscaling + switching or 1) / cores / cores
    return _Offer(node, load, entry, per_function, per_core, per_instance)
