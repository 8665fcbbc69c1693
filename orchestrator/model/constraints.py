"""The rules that every placement obeys (eq. 6-26). Nothing here changes the state."""

from collections.abc import Collection, Mapping
from itertools import pairwise

from orchestrator.errors import quote
from orchestrator.model.chain import Chain, ChainState, LiveChain, Placement
from orchestrator.model.load import NodeLoad
from orchestrator.model.obstacles import (
    BreaksNeighbour,
    LinkFull,
    NodeFull,
    NoRoute,
    Obstacle,
    Refusal,
    TooSlow,
)
from orchestrator.model.state import Loads, State
from orchestrator.model.topology import Hop


def check_placement(
    state: State,
    chain: Chain,
    placement: Placement,
    *,
    may_stay: Collection[str] = (),
    may_degrade: bool = False,
) -> LiveChain | Obstacle:
    """Judge a placement of a chain that holds nothing at present.

    `may_stay` names drained nodes that the chain need not leave. With `may_degrade`, a chain
    over its own bound is no obstacle.
    """
    if obstacle := _check_shape(state, chain, placement, may_stay):
        return obstacle
    link_latency = sum(map(state.network.path_latency, placement.paths))
    live = LiveChain(chain, ChainState.PLACED, placement, link_latency)

    trial: dict[str, NodeLoad] = {}
    for node, function, cores in live.requests():
        trial[node] = trial.get(node, state.loads[node]).scaled(function, cores)
    for node in trial:
        if obstacle := check_node(state, trial, state.loads[node]):
            return obstacle

    if state.network.bandwidth:
        added: dict[Hop, int] = {}
        for hop, rate in live.crossings():
            added[hop] = added.get(hop, 0) + rate
        if obstacle := check_links(state, added):
            return obstacle

    latency = state.latency(live, trial)
    if latency <= chain.bound:  # eq. 26
        return live
    if may_degrade:
        return live._replace(state=ChainState.DEGRADED)
    return TooSlow(latency, link_latency, chain.bound)


def check_node(state: State, trial: Loads, before: NodeLoad) -> Obstacle | None:
    """Whether a node may grow from `before` to its load in `trial` (eq. 14 and 26)."""
    node = before.node.id
    after = trial[node]
    if after.residual < 0:
        return NodeFull(node, before.residual - after.residual, before.residual)
    if after.latency is before.latency:
        return None
    broken = [
        (slack, name)
        for name, live in state.residents[node].items()
        if (slack := live.chain.bound - state.latency(live, trial)) < 0
        and live.state is ChainState.PLACED
    ]
    if not broken:
        return None
    slack, name = min(broken)
    bound = state.chains[name].chain.bound
    return BreaksNeighbour(node, name, bound - slack, bound)


def check_links(state: State, added: Mapping[Hop, int]) -> Obstacle | None:
    """Whether the links can carry this much more (eq. 24)."""
    limits = state.network.bandwidth
    for hop, rate in added.items():
        if hop in limits and rate > (free := limits[hop] - state.traffic[hop]):
            return LinkFull(hop, rate, free)
    return None


def check_host(state: State, node: str, may_stay: Collection[str]) -> Obstacle | None:
    """Whether a node may be given a function at all."""
    network = state.network
    if node in network.hosts or (node in may_stay and node in network.up):
        return None
    return Refusal("node_unavailable", f"node {quote(node)} takes no functions")


def _check_shape(
    state: State, chain: Chain, placement: Placement, may_stay: Collection[str]
) -> Obstacle | None:
    """Eq. 6-8 and 15-23: a host for each function, and working paths from each to the next."""
    ends = list(pairwise((chain.source, *placement.nodes, chain.target)))
    if len(placement.nodes) != len(chain.functions) or ends != [
        path[:1] + path[-1:] for path in placement.paths
    ]:
        return Refusal("policy_error", "the placement does not lead through each function in turn")
    for node in placement.nodes:
        if obstacle := check_host(state, node, may_stay):
            return obstacle
    for path in placement.paths:
        if len(path) > 1 and not state.network.carries(path):
            return NoRoute(path[0], path[-1])
    return None
