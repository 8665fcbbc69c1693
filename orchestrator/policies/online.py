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
_LONG_LIST = 48


def hca_online(empty: Draft) -> Placement | Obstacle:
    """Keeps far fewer nodes awake than hca, and rejects less."""
    return on_active_nodes(empty) or _waking(empty) or hca(empty)


def on_active_nodes(
    empty: Draft, avoid: Collection[str] = (), *, thorough: bool = True
) -> Placement | None:
    state, smallest = empty.state, min(empty.chain.demands)
    active, loads = state.active, state.loads
    nearest_first = (
        node
        for node in within_reach(empty)
        if node in active and node not in avoid and loads[node].residual >= smallest
    )
    nodes = list(islice(nearest_first, _SHORTLIST))
    if not nodes:
        return None
    if (found := cheapest(empty, nodes)) or not thorough:
        return found
    return search(empty, [*nodes, *islice(nearest_first, _LONG_LIST - _SHORTLIST)])


def _waking(empty: Draft) -> Placement | None:
    active, nodes = empty.state.active, list(within_reach(empty))
    awake = [node for node in nodes if node in active][:_SHORTLIST]
    asleep = [node for node in nodes if node not in active][:_LONG_LIST]
    if not asleep:
        return search(empty, nodes) if nodes else None
    return (
        cheapest(empty, awake + asleep, wakes=1)
        or cheapest(empty, asleep, wakes=1)
        or search(empty, nodes)
    )
