"""`hca-online`: HCA's model and guarantees, for chains that come in no order and leave again.

It wakes a node only when a search of the active ones fails, and it ends with plain HCA, so it
accepts whatever that would.
"""

from collections.abc import Collection
from itertools import islice

from orchestrator.model.chain import Placement
from orchestrator.model.draft import Draft
from orchestrator.model.obstacles import Obstacle
from orchestrator.policies.hca import hca
from orchestrator.policies.pricing import cheapest
from orchestrator.policies.search import search, within_reach

_SHORTLIST = 16  # Nodes considered at first, so that a large network costs no more.
_NEAREST = 4  # Of a shortlist, those that need not be able to grow.


def hca_online(empty: Draft) -> Placement | Obstacle:
    """Keeps far fewer nodes awake than hca, and rejects less."""
    awake = _shortlist(empty)
    return _on(empty, awake) or _waking(empty, awake) or hca(empty)


def on_active_nodes(empty: Draft, avoid: Collection[str], *, thorough: bool) -> Placement | None:
    return _on(empty, _shortlist(empty, avoid), thorough=thorough)


def _on(empty: Draft, nodes: list[str], *, thorough: bool = True) -> Placement | None:
    if not nodes:
        return None
    return cheapest(empty, nodes) or (search(empty, nodes) if thorough else None)


def _shortlist(empty: Draft, avoid: Collection[str] = ()) -> list[str]:
    """The nearest active nodes. Where there are many, mostly those that can still grow."""
    state, demands = empty.state, empty.chain.demands
    active, loads, smallest = state.active, state.loads, min(demands)
    nearest_first = (
        node
        for node in within_reach(empty)
        if node in active and loads[node].residual >= smallest and node not in avoid
    )
    if len(active) <= _SHORTLIST:
        return list(nearest_first)
    largest = max(demands)
    nearest = list(islice(nearest_first, _NEAREST))
    growing = (
        node
        for node in nearest_first
        if (load := loads[node]).residual >= largest
        and state.has_slack(node, len(demands) * load.node.context_switch_latency)
    )
    return [*nearest, *islice(growing, _SHORTLIST - _NEAREST)]


def _waking(empty: Draft, awake: list[str]) -> Placement | None:
    active = empty.state.active
    asleep = list(
        islice((node for node in within_reach(empty) if node not in active), 2 * _SHORTLIST)
    )
    return (
        (
            cheapest(empty, awake + asleep, wakes=1)
            or cheapest(empty, asleep, wakes=1)
            or search(empty)
        )
        if asleep
        else search(empty)
    )
