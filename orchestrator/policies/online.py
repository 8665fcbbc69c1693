"""`hca-online`: HCA's model and guarantees, for chains that come in no order and leave again.

It wakes a node only when the active ones fail or lie too far off the way, and it ends with plain
HCA, so it accepts whatever that would.
"""

from collections.abc import Callable, Collection, Iterator
from itertools import islice

from orchestrator.model import Placement, processes
from orchestrator.model.units import CORE
from orchestrator.placing import Draft
from orchestrator.policies.hca import hca
from orchestrator.policies.pricing import cheapest
from orchestrator.policies.reach import Reach
from orchestrator.policies.search import search
from orchestrator.rules import Obstacle

_CROWD = 24  # Among more active nodes than this, another is cheaper to find than to search for.
_FEW = 4  # of each kind are then considered, so that a large network costs no more
_MOST_SEEN = 200  # nodes, in looking for a few that will do
_TOLL_WORTH_A_NODE = 1.25


def hca_online(empty: Draft) -> Placement | Obstacle:
    """Keeps far fewer nodes awake than hca, and rejects less."""
    return next(filter(None, _attempts(empty)), None) or hca(empty)


def _attempts(empty: Draft) -> Iterator[Placement | None]:
    detour = empty.state.terms.max_detour
    reach = Reach(empty, detour, _TOLL_WORTH_A_NODE)
    if reach.is_cut_off:
        return
    yield from _awake_first(reach)
    if reach.rate:
        yield search(Reach(empty, detour))
    if detour is not None:  # Where rules make the way long, there are still nodes to save.
        yield from _awake_first(Reach(empty)) if reach.is_choosy else [search(Reach(empty))]


def _awake_first(reach: Reach) -> Iterator[Placement | None]:
    awake = shortlist(reach)
    if placement := on(reach, awake) or on(reach, _roomy(reach)):
        yield _on_a_thriftier_node(reach, placement) or placement
    if asleep := sleepers(reach):
        yield cheapest(reach, awake + asleep, may_wake=True)
        yield cheapest(reach, asleep, may_wake=True)
    if reach.is_choosy:
        yield search(reach, spare_nodes=True)
    yield search(reach)


def on(reach: Reach, nodes: list[str], *, thorough: bool = True) -> Placement | None:
    if not nodes:
        return None
    placement = cheapest(reach, nodes, may_wake=not reach.empty.state.active.issuperset(nodes))
    thorough = thorough and (len(reach.empty.state.active) <= _CROWD or reach.is_choosy)
    return placement or (search(reach, nodes) if thorough else None)


def shortlist(reach: Reach, avoid: Collection[str] = ()) -> list[str]:
    """The nearest active nodes; where there are many, a few of those and a few that can grow."""
    state, demands = reach.empty.state, reach.empty.chain.demands

    def with_free(cores: int) -> Callable[[str], bool]:
        return lambda node: state.loads[node].residual >= cores and node not in avoid

    if len(state.active) <= _CROWD:
        return _nearest(reach, state.active, _CROWD, with_free(min(demands)))
    any_kind = _nearest(reach, state.active, _FEW, with_free(min(demands)))
    can_grow = _nearest(reach, state.roomy(), _FEW, with_free(max(demands)))
    return [*dict.fromkeys(any_kind + can_grow)]


def sleepers(reach: Reach) -> list[str]:
    state = reach.empty.state
    return _nearest(reach, state.idle, _CROWD if len(state.active) <= _CROWD else 2 * _FEW)


def _roomy(reach: Reach) -> list[str]:
    """Active nodes past the shortlist that could well take the whole chain."""
    state = reach.empty.state
    if len(state.active) <= _CROWD:
        return []
    wanted = processes(sum(reach.empty.chain.demands)) * CORE
    return _nearest(reach, state.roomy(), 3 * _FEW, lambda node: state.room(node) >= wanted)


def _nearest(
    reach: Reach, among: Collection[str], most: int, will_do: Callable[[str], bool] = lambda _: True
) -> list[str]:
    return reach.pick(among, lambda near: islice(filter(will_do, islice(near, _MOST_SEEN)), most))


def _on_a_thriftier_node(reach: Reach, placement: Placement) -> Placement | None:
    """One that is asleep, and would draw less in all than the active ones would in addition."""
    state, demands = reach.empty.state, reach.empty.chain.demands
    if not state.network.has_watts:
        return None
    hosts, whole = state.network.hosts, sum(demands)
    requests = zip(placement.nodes, demands, strict=True)
    added = sum(hosts[node].power_for(cores) for node, cores in requests)
    thriftier = [
        node
        for node in sleepers(reach)
        if (hosts[node].idle_power or 0) + hosts[node].power_for(whole) < added
    ]
    return cheapest(reach, thriftier, may_wake=True)
