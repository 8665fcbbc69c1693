"""`hca-online`: HCA's model and guarantees, for chains that come in no order and leave again.

It wakes a node only when a search of the active ones fails, and it ends with plain HCA, so it
accepts whatever that would.
"""

from collections.abc import Collection
from itertools import filterfalse, islice

from orchestrator.model import Placement, processes
from orchestrator.placing import Draft
from orchestrator.policies.hca import hca
from orchestrator.policies.pricing import cheapest
from orchestrator.policies.search import search, within_reach
from orchestrator.rules import Obstacle

_SHORTLIST = 16  # Nodes considered at first, so that a large network costs no more.
_NEAREST = 8  # Of a shortlist, those that need not be able to grow.


def hca_online(empty: Draft) -> Placement | Obstacle:
    """Keeps far fewer nodes awake than hca, and rejects less."""
    awake = _shortlist(empty)
    return _on(empty, awake) or _on(empty, _roomy(empty)) or _waking(empty, awake) or hca(empty)


def on_active_nodes(empty: Draft, avoid: Collection[str], *, thorough: bool) -> Placement | None:
    return _on(empty, _shortlist(empty, avoid), thorough=thorough)


def _on(empty: Draft, nodes: list[str], *, thorough: bool = True) -> Placement | None:
    if not nodes:
        return None
    return cheapest(empty, nodes) or (search(empty, nodes) if thorough else None)


def _shortlist(empty: Draft, avoid: Collection[str] = ()) -> list[str]:
    """The nearest active nodes; and where there are many, the next nearest that can still grow."""
    state, demands = empty.state, empty.chain.demands
    loads, smallest, largest = state.loads, min(demands), max(demands)
    nearest = _NEAREST if len(state.active) > _SHORTLIST else _SHORTLIST
    nodes: list[str] = []
    for node in within_reach(state.network, empty.chain):
        load = loads[node]
        if not load.instances or load.residual < smallest or node in avoid:
            continue
        if len(nodes) < nearest or (
            load.residual >= largest and state.has_slack(node, load.node.context_switch_latency)
        ):
            nodes.append(node)
            if len(nodes) == _SHORTLIST:
                break
    return nodes


def _roomy(empty: Draft) -> list[str]:
    """Active nodes past the shortlist, however far, that could well take the whole chain."""
    state, demands = empty.state, empty.chain.demands
    if len(state.active) <= _SHORTLIST:
        return []

    def is_roomy(node: str) -> bool:
        load = state.loads[node]
        one_more_process = load.node.context_switch_latency + load.node.upscaling_latency
        return load.residual >= whole and state.has_slack(node, new_processes * one_more_process)

    whole, new_processes = sum(demands), sum(map(processes, demands))
    active = filter(state.active.__contains__, within_reach(state.network, empty.chain))
    return list(islice(filter(is_roomy, active), _NEAREST))


def _waking(empty: Draft, awake: list[str]) -> Placement | None:
    near = within_reach(empty.state.network, empty.chain)
    asleep = list(islice(filterfalse(empty.state.active.__contains__, near), 2 * _SHORTLIST))
    for nodes in (awake + asleep, asleep) if asleep else ():
        if placement := cheapest(empty, nodes, wakes=1):
            return placement
    return search(empty)
