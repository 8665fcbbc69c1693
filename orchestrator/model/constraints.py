"""The rules that every placement obeys (eq. 6-26). Nothing here changes the state."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace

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
from orchestrator.model.topology import Hop, Path

_MALFORMED = Refusal("policy_error", "the placement does not lead through each function in turn")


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
    link_latency = _link_latency(state, chain, placement)
    if isinstance(link_latency, Obstacle):
        return link_latency
    live = LiveChain(chain, ChainState.PLACED, placement, link_latency)

    trial: dict[str, NodeLoad] = {}
    for node, visit in live.visits.items():
        if obstacle := check_host(state, node, may_stay):
            return obstacle
        trial[node] = state.loads[node].scaled(visit)
    for node in trial:
        if obstacle := check_node(state, trial, state.loads[node]):
            return obstacle

    if state.network.bandwidth and (obstacle := check_links(state, _traffic_of(live))):
        return obstacle

    latency = state.latency(live, trial)
    if latency <= chain.bound:  # eq. 26
        return live
    if may_degrade:
        return replace(live, state=ChainState.DEGRADED)
    return TooSlow(latency, link_latency, chain.bound)


def check_reroute(
    state: State, live: LiveChain, paths: tuple[Path, ...], may_stay: Collection[str]
) -> LiveChain | Obstacle:
    """Judge new paths for a carried chain. No load changes, so no other chain is slowed."""
    chain, placement = live.chain, Placement(live.placement.nodes, paths)
    for node in live.visits:
        if obstacle := check_host(state, node, may_stay):
            return obstacle
    link_latency = _link_latency(state, chain, placement)
    if isinstance(link_latency, Obstacle):
        return link_latency
    rerouted = LiveChain(chain, ChainState.PLACED, placement, link_latency)
    if state.network.bandwidth:
        added = _traffic_of(rerouted)
        added.subtract(_traffic_of(live))
        if obstacle := check_links(state, added):
            return obstacle
    latency = state.latency(rerouted)
    return rerouted if latency <= chain.bound else TooSlow(latency, link_latency, chain.bound)


def check_node(state: State, trial: Loads, before: NodeLoad) -> Obstacle | None:
    """Whether a node may grow from `before` to its load in `trial` (eq. 14 and 26)."""
    node = before.node.id
    after = trial[node]
    if after.residual < 0:
        return NodeFull(node, before.residual - after.residual, before.residual)
    if after.latency is before.latency:
        return None
    # Rechecking is the cost of a decision, so first a bound that clears most chains at once.
    most_rise = max(
        max(load.rise_from(state.loads[name]).values(), default=0)
        for name, load in trial.items()
        if load.latency is not state.loads[name].latency
    )
    slack, safe = state.slack, most_rise * state.most_requests
    for _, name in sorted(
        [(slack[name], name) for name in state.residents[node] if slack[name] < safe]
    ):
        live = state.chains[name]
        latency = state.latency(live, trial)
        if latency > live.chain.bound and live.state is ChainState.PLACED:
            return BreaksNeighbour(node, name, latency, live.chain.bound)
    return None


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


def _traffic_of(live: LiveChain) -> Counter[Hop]:
    traffic = Counter[Hop]()
    for hop, rate in live.crossings():
        traffic[hop] += rate
    return traffic


def _link_latency(state: State, chain: Chain, placement: Placement) -> int | Obstacle:
    """Eq. 6-8 and 15-23: a node for each function, and working paths from each to the next."""
    nodes, paths = placement
    if len(nodes) != len(chain.functions) or len(paths) != len(nodes) + 1:
        return _MALFORMED
    total, start = 0, chain.source
    for path, end in zip(paths, (*nodes, chain.target), strict=True):
        if not path or path[0] != start or path[-1] != end:
            return _MALFORMED
        if len(path) > 1:
            try:
                total += state.network.path_latency(path)
            except KeyError:
                return NoRoute(start, end)
        start = end
    return total
