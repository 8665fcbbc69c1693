"""Places each function of a chain on the node where it is likely to cost least later.

A node stays awake until its last chain leaves, and cannot fill up while it holds a tight one.
So the price steers chains away from nodes that might empty, and keeps tight and loose chains
apart. Each weight multiplies a share of something scarce, so none has a unit.
"""

from collections.abc import Iterable
from math import inf
from typing import NamedTuple

from orchestrator.model import (
    HOPS,
    TIGHT,
    Network,
    Node,
    NodeLoad,
    Placement,
    State,
    tightness,
)
from orchestrator.model.units import CORE
from orchestrator.placing import Draft
from orchestrator.placing.search_area import SearchArea
from orchestrator.rules import Obstacle


class Weights(NamedTuple):
    """How much each term counts in a node's price.

    The values come from `python -m tests.tune_weights GENERATIONS`, an evolutionary
    search that needs the `dev` extra. Quite different values give results within one per cent.
    """

    # Paid once for each node that the chain uses.
    another_node: float = 1.4
    few_chains: float = 19  # ÷ (the node's chains + 1): a node with few may soon be empty
    central: float = 2  # a discount, × the node's remoteness from all others
    waking: float = 20
    waking_remote: float = 40  # × the node's remoteness
    waking_small: float = 7  # × the share by which the node is smaller than the largest
    # Paid for each function.
    detour: float = 46  # × the route's latency ÷ what the bound leaves beyond the direct route
    stretch: float = 0.18  # × the route's latency ÷ the direct route's
    congestion: float = 20  # × the route's congestion, as `SearchArea` defines it
    near_bound: float = 21  # × the share of the bound that the chain would use past `comfortable`
    comfortable: float = 0.74
    no_room_for_the_rest: float = 15  # if the node cannot take the chain's later functions too
    mismatch: float = 14  # × the difference in tightness between the chain and the node's chains
    forfeit: float = 5.5  # × the share of the node that the chain would keep from being used
    elbow_room: float = 4  # a discount, × the chain's tightness × the node's free share
    crowding: float = 840  # × the share of the node that it takes × the node's tightness
    large_instance: float = 8  # × its cores × the instance's × the node's tightness × κ's share
    # Paid where nodes have watts.
    energy: float = 800  # × the power that the function draws ÷ that of a typical node
    waking_hungry: float = 40  # × the node's watts for each core that is needed ÷ the typical


WEIGHTS = Weights()
_JUST_FREED = 200


class _Offer(NamedTuple):
    """What a node charges one chain."""

    node: str
    at: int  # the node's index in the distance trees
    load: NodeLoad
    entry: float
    per_function: float
    per_core: float
    per_instance: float  # for each core, times the cores that the instance has already


def cheapest(area: SearchArea, nodes: list[str], *, may_wake: bool = False) -> Placement | None:
    """Put each function in turn on the cheapest of `nodes`, waking one at most, if allowed."""
    if not nodes:
        return None
    draft, chain = area.empty, area.empty.chain
    direct = area.onward[area.number[chain.source]] // HOPS
    budget = max(chain.bound - int(direct), 1)
    offers = {node: _offer(draft.state, node, chain.demands, budget) for node in nodes}
    per_link = WEIGHTS.detour / budget + WEIGHTS.stretch / (direct + area.distances.typical_link)
    so_far = 0
    for _ in chain.functions:
        may_wake = may_wake and draft.state.active.issuperset(draft.nodes)
        untried = dict(offers)
        while node := _cheapest_node(area, draft, so_far, untried.values(), per_link, may_wake):
            extended, onward = draft.extend(node), area.onward[untried.pop(node).at]
            if isinstance(extended, Obstacle):
                continue
            if (latency := extended.latency()) * HOPS + onward < area.too_long:
                break
        else:
            return None
        # The winner is priced first next time: its low price lets most other nodes be skipped.
        draft, so_far, offers = extended, latency, {node: offers[node], **offers}
    placement = draft.finish()
    return placement if isinstance(placement, Placement) and area.admits(placement) else None


def _cheapest_node(
    area: SearchArea,
    draft: Draft,
    so_far: int,
    offers: Iterable[_Offer],
    per_link: float,
    may_wake: bool,
) -> str | None:
    """Return the cheapest node for the chain's next function, or None if no node can take it.

    Between equal prices, the node that gives the quicker route wins.
    """
    chain, in_use, here, index = draft.chain, draft.loads, draft.position, len(draft.nodes)
    function, demand, rest = chain.functions[index], chain.demands[index], chain.demands[index:]
    distance, onward, cores_left = area.distances.away_from(here), area.onward, sum(rest)
    spare_hops, spare_latency = area.max_hops - draft.hops, chain.bound - so_far
    comfortable, per_excess = (
        WEIGHTS.comfortable * chain.bound,
        WEIGHTS.near_bound / (chain.bound or 1),
    )
    least, shortest, winner = inf, inf, ""
    for node, at, load, price, per_function, per_core, per_instance in offers:
        if node in in_use:
            load, price = in_use[node], 0
        links, hops = divmod(distance[at] + onward[at], HOPS)
        on_route = per_function + per_link * links
        is_beaten = price + on_route + demand * per_core > least  # The other terms only add to it.
        if is_beaten or load.residual < demand or not (load.instances or may_wake):
            continue
        latency = load.latency_with(function, demand)
        if not (links + latency <= spare_latency and hops <= spare_hops):
            continue
        if area.rate:
            if (congestion := area.congestion_via(draft, node)) > area.max_congestion:
                continue
            price += WEIGHTS.congestion * congestion
        price += on_route
        price += demand * (per_core + per_instance * load.instances.get(function, 0))
        if (excess := so_far + links + latency * len(rest) - comfortable) > 0:
            price += per_excess * excess
        if load.residual < cores_left:
            price += WEIGHTS.no_room_for_the_rest
        if (price, links, node) < (least, shortest, winner):
            least, shortest, winner = price, links, node
    return winner or None


def _offer(state: State, name: str, demands: tuple[int, ...], budget: int) -> _Offer:
    w, load, network = WEIGHTS, state.loads[name], state.network
    node, at = load.node, network.routes.number[name]
    own = tightness(node, len(demands), budget) / TIGHT
    when_full = own * node.cores / (10 * CORE)  # From 1 up, the node cannot fill beside it.
    remoteness = network.routes.rough.remoteness[at]
    staying_awake = w.few_chains / (len(state.residents[name]) + 1)
    entry = w.another_node - w.central * remoteness
    if load.instances:
        theirs = state.tightness[name] / state.requests[name] / TIGHT
    else:
        theirs = own
        entry += w.waking + w.waking_remote * remoteness + _JUST_FREED * (name in state.just_freed)
        entry += _waking_unfit(network, node, state.demand + sum(demands))
    per_function = w.mismatch * abs(own - theirs)
    per_function -= w.elbow_room * own * min(when_full, 1) * load.residual / node.cores
    if when_full > 1:
        per_function += w.forfeit * (1 - 1 / when_full)
    per_core = w.crowding * theirs / node.cores
    upscaling = node.sharing_latency(0, 1) / (node.sharing_latency(len(demands), 1) or 1)
    per_instance = w.large_instance * theirs * upscaling / (CORE * CORE)
    if network.has_watts:
        typical, _ = network.typical_power
        staying_awake *= 2 * (node.idle_power or 0) / typical
        per_core += w.energy * (node.power_per_core or 0) / CORE / typical
    return _Offer(name, at, load, entry + staying_awake, per_function, per_core, per_instance)


def _waking_unfit(network: Network, node: Node, all_demand: int) -> float:
    """The extra price of waking a node that is small, or that draws much power for each core."""
    if not network.has_watts:
        return WEIGHTS.waking_small * (1 - node.cores / network.cumulative_cores[0])
    needed, (_, typical) = min(node.cores, all_demand), network.typical_power
    power = (node.idle_power or 0) + node.power_for(needed)
    return WEIGHTS.waking_hungry * power / needed / typical
