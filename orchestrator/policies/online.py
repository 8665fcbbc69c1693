"""`hca-online`: HCA's model and guarantees, for chains that come in no order and leave again.

It wakes a node only when the active ones cannot take the chain or lie too far off its route. Its
last resort is plain HCA, so it accepts every chain that HCA would. `pricing` has its choice among
nodes.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from itertools import islice
from math import inf

from orchestrator.model import Placement, processes
from orchestrator.model.sleep import awake_but_idle
from orchestrator.model.units import CORE
from orchestrator.placing import Draft
from orchestrator.placing.beam_search import beam_search
from orchestrator.placing.search_area import SearchArea
from orchestrator.policies.hca import hca
from orchestrator.policies.pricing import cheapest
from orchestrator.rules import Obstacle

# With more than `_CROWD` active nodes, only `_FEW` of each kind are priced, and they are sought
# among the nearest `_MOST_SEEN`. So a large network costs an event no more than a small one.
_CROWD = 24
_FEW = 4
_MOST_SEEN = 200
CONGESTION_WORTH_A_NODE = 1.25
_ROOMY_FOR_STATE = 0.6  # A node gets its first state only with this share of the most free cores.


def hca_online(empty: Draft) -> Placement | Obstacle:
    """Keeps far fewer nodes awake than hca, and rejects less."""
    return next(filter(None, _attempts(empty)), None) or hca(empty)


def _attempts(empty: Draft) -> Iterator[Placement | None]:
    """Yield the result of each search in turn, from the narrowest area to the whole network."""
    detour = empty.state.options.max_detour
    area = SearchArea(empty, detour, CONGESTION_WORTH_A_NODE)
    if area.lacks_bandwidth:
        return
    if empty.chain.rules.stateful and not empty.checker.fixed:
        yield from _with_state_together(area)
    elif empty.state.stateful and not empty.chain.rules.stateful:
        yield from _leaving_room_for_state(area)
    yield from _awake_first(area)
    if area.rate:
        yield beam_search(SearchArea(empty, detour))
    if detour is not None:  # Rules may force a long detour, and active nodes still come first.
        yield from (
            _awake_first(SearchArea(empty))
            if area.has_host_rules
            else [beam_search(SearchArea(empty))]
        )


def _with_state_together(area: SearchArea) -> Iterator[Placement | None]:
    """Yield placements with the stateful functions on a node that has state, or on a large one.

    No ordinary pass empties a node with state. So the fewer nodes have any, the more can sleep.
    """
    state, chain, checker = area.empty.state, area.empty.chain, area.empty.checker
    indices = [
        at for at, function in enumerate(chain.functions) if function in chain.rules.stateful
    ]
    cores, reserved = sum(chain.demands[at] for at in indices), state.network.reserved_cores

    def can_take(node: str) -> bool:
        has_room = state.loads[node].residual - reserved.get(node, 0) >= cores
        return has_room and not any(checker.check_host(at, node) for at in indices)

    near = (islice(area.nearest_first(x), _CROWD) for x in (state.active, state.idle))
    free = {node: state.loads[node].residual for some in near for node in some if can_take(node)}
    roomy, awake = max(free.values(), default=0) * _ROOMY_FOR_STATE, shortlist(area)
    with_state = [node for node in free if state.stateful[node]]
    without = [node for node in free if not state.stateful[node] and free[node] >= roomy]
    hosts = with_state[: 2 * _FEW] + without[:_FEW]

    def on(node: str, congestion: float) -> Placement | None:
        fixed = Draft.before(replace(checker, fixed=[(at, node) for at in indices]))
        there = SearchArea(fixed, state.options.max_detour, congestion)
        return placement_on(there, [*dict.fromkeys([node, *awake])])

    for node in hosts:
        if not area.rate or area.congestion_via(area.empty, node) <= area.max_congestion:
            yield on(node, CONGESTION_WORTH_A_NODE)
    if area.rate:  # Keeping state together is worth crowding the links, if nothing else will do.
        yield from (on(node, inf) for node in hosts)


def _leaving_room_for_state(area: SearchArea) -> Iterator[Placement | None]:
    """Yield placements that leave the second half of each node with state to chains with state."""
    state = area.empty.state
    loads = {node: state.loads[node] for node in shortlist(area) if state.stateful[node]}
    if kept := {node for node, load in loads.items() if 2 * load.residual < load.node.cores}:
        awake = shortlist(area, kept)
        yield placement_on(area, awake)
        idle = nearest_warm(area) or nearest_idle(area)
        yield cheapest(area, awake + idle, may_wake=True)
        yield beam_search(area, awake + idle, spare_nodes=True)


def _awake_first(area: SearchArea) -> Iterator[Placement | None]:
    """Yield placements on active nodes, then with one node woken, then with any number woken."""
    awake = shortlist(area)
    if placement := placement_on(area, awake) or placement_on(area, _roomy(area)):
        yield _on_a_thriftier_node(area, placement) or placement
    if area.empty.state.options.prefers_awake_nodes and (warm := nearest_warm(area)):
        yield cheapest(area, awake + warm, may_wake=True)
        yield cheapest(area, warm, may_wake=True)
        yield beam_search(area, awake + warm, spare_nodes=True)
    if asleep := nearest_idle(area):
        yield cheapest(area, awake + asleep, may_wake=True)
        yield cheapest(area, asleep, may_wake=True)
    if area.has_host_rules:
        yield beam_search(area, spare_nodes=True)
    yield beam_search(area)


def placement_on(area: SearchArea, nodes: list[str], *, thorough: bool = True) -> Placement | None:
    """Place a chain on these nodes by price; if that fails and `thorough`, by a beam search."""
    if not nodes:
        return None
    placement = cheapest(area, nodes, may_wake=not area.empty.state.active.issuperset(nodes))
    thorough = thorough and (len(area.empty.state.active) <= _CROWD or area.has_host_rules)
    return placement or (beam_search(area, nodes) if thorough else None)


def shortlist(area: SearchArea, avoid: Collection[str] = ()) -> list[str]:
    """Return the nearest active nodes. Among many, take a few nearest and a few with room."""
    state, demands = area.empty.state, area.empty.chain.demands

    def with_free(cores: int) -> Callable[[str], bool]:
        return lambda node: state.loads[node].residual >= cores and node not in avoid

    if len(state.active) <= _CROWD:
        return _nearest(area, state.active, _CROWD, with_free(min(demands)))
    any_kind = _nearest(area, state.active, _FEW, with_free(min(demands)))
    can_grow = _nearest(area, state.roomy(), _FEW, with_free(max(demands)))
    return [*dict.fromkeys(any_kind + can_grow)]


def nearest_idle(area: SearchArea) -> list[str]:
    state = area.empty.state
    return _nearest(area, state.idle, _CROWD if len(state.active) <= _CROWD else 2 * _FEW)


def nearest_warm(area: SearchArea) -> list[str]:
    """Return the nearest idle nodes that are still awake."""
    return _nearest(area, awake_but_idle(area.empty.state), 2 * _FEW)


def _roomy(area: SearchArea) -> list[str]:
    """Active nodes past the shortlist that could well take the whole chain."""
    state = area.empty.state
    if len(state.active) <= _CROWD:
        return []
    wanted = processes(sum(area.empty.chain.demands)) * CORE
    return _nearest(area, state.roomy(), 3 * _FEW, lambda node: state.room(node) >= wanted)


def _nearest(
    area: SearchArea,
    among: Collection[str],
    most: int,
    will_do: Callable[[str], bool] = lambda _: True,
) -> list[str]:
    return area.pick(among, lambda near: islice(filter(will_do, islice(near, _MOST_SEEN)), most))


def _on_a_thriftier_node(area: SearchArea, placement: Placement) -> Placement | None:
    """Find a placement on an idle node that would add less power than this placement does."""
    state, demands = area.empty.state, area.empty.chain.demands
    if not state.network.has_watts:
        return None
    hosts, whole = state.network.hosts, sum(demands)
    requests = zip(placement.nodes, demands, strict=True)
    added = sum(hosts[node].power_for(cores) for node, cores in requests)
    thriftier = [
        node
        for node in nearest_idle(area)
        if (hosts[node].idle_power or 0) + hosts[node].power_for(whole) < added
    ]
    return cheapest(area, thriftier, may_wake=True)
