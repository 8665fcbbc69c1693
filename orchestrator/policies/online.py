"""`hca-online`: HCA's model and guarantees, for chains that come in no order and leave again.

It wakes a node only when the active ones fail or lie too far off the way, and it ends with plain
HCA, so it accepts whatever that would.
"""

from collections.abc import Collection, Iterator
from itertools import filterfalse, islice

from orchestrator.model import Placement, one_more_process, processes
from orchestrator.placing import Draft
from orchestrator.policies.hca import hca
from orchestrator.policies.pricing import cheapest
from orchestrator.policies.reach import Reach
from orchestrator.policies.search import search
from orchestrator.rules import Obstacle

_SHORTLIST = 16  # Nodes considered at first, so that a large network costs no more.
_CROWD = 32  # Among more active nodes than this, another is cheaper to find than to search for.
_MOST_SEEN = 200  # nodes, in looking for a few that will do
_TOLL_WORTH_A_NODE = 1.25


def hca_online(empty: Draft) -> Placement | Obstacle:
    """Keeps far fewer nodes awake than hca, and rejects less."""
    return next(filter(None, _attempts(empty)), None) or hca(empty)


def _attempts(empty: Draft) -> Iterator[Placement | None]:
    detour = empty.state.terms.max_detour
    reach = Reach(empty, detour, _TOLL_WORTH_A_NODE)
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
    """The nearest active nodes; and where there are many, the next nearest that can still grow."""
    state, demands = reach.empty.state, reach.empty.chain.demands
    loads, smallest, largest = state.loads, min(demands), max(demands)
    most = _SHORTLIST if len(state.active) <= _CROWD else _SHORTLIST // 2
    nearest = most if len(state.active) <= most else most // 2

    def some_of(near: Iterator[str]) -> list[str]:
        nodes: list[str] = []
        for node in islice(near, _MOST_SEEN):
            load = loads[node]
            if load.residual < smallest or node in avoid:
                continue
            if len(nodes) < nearest or (
                load.residual >= largest
                and state.has_slack(node, one_more_process(load.node, len(demands)))
            ):
                nodes.append(node)
                if len(nodes) == most:
                    break
        return nodes

    return reach.pick(state.active, some_of)


def sleepers(reach: Reach) -> list[str]:
    most = 2 * _SHORTLIST if len(reach.empty.state.active) <= _CROWD else _SHORTLIST // 2
    hosts, is_active = reach.empty.state.network.hosts, reach.empty.state.active.__contains__
    return reach.pick(hosts, lambda near: islice(filterfalse(is_active, near), most))


def _roomy(reach: Reach) -> list[str]:
    """Active nodes past the shortlist that could well take the whole chain."""
    state, demands = reach.empty.state, reach.empty.chain.demands
    if len(state.active) <= _SHORTLIST:
        return []

    def is_roomy(node: str) -> bool:
        load = state.loads[node]
        rise = new_processes * one_more_process(load.node, 1)
        return load.residual >= whole and state.has_slack(node, rise)

    whole, new_processes = sum(demands), sum(map(processes, demands))
    return reach.pick(
        state.active,
        lambda near: islice(filter(is_roomy, islice(near, _MOST_SEEN)), _SHORTLIST // 2),
    )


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
