"""Where a carried chain is that it should not be, since a drain or a change of the network.

Such a chain is not harmed for it. It stays, and waits in the backlog until it can leave.
"""

from collections.abc import Set
from itertools import pairwise
from typing import Protocol

from orchestrator.model.chain import Chain, LiveChain
from orchestrator.model.chain_rules import NO_RULES, Apart, unmet
from orchestrator.model.network import Network
from orchestrator.model.node import Node
from orchestrator.model.topology import Hop

_NONE: Set[tuple[int, str]] = frozenset()


class Carried(Protocol):
    """The part of a `State` that says where the chains are."""

    network: Network
    chains: dict[str, LiveChain]
    groups: dict[str, set[str]]


def partners(state: Carried, chain: Chain) -> list[tuple[LiveChain, Apart]]:
    """Return the other carried chains of a chain's group, with each `apart` rule of the pair."""
    if (own := chain.rules.apart) is None:
        return []
    others = [state.chains[n] for n in sorted(state.groups.get(own.group, ())) if n != chain.id]
    return [
        (live, apart)
        for live in others
        for apart in dict.fromkeys((own, live.chain.rules.apart or own))
    ]


def beside(state: Carried, chain: Chain, node: Node) -> tuple[LiveChain, Apart] | None:
    """Return a partner from which the chain would not be apart on this node, if any."""
    nodes = state.network.topology.nodes
    for live, apart in partners(state, chain):
        if any(apart.joins(node, nodes[other]) for other in live.visits if other in nodes):
            return live, apart
    return None


def misplaced(state: Carried, live: LiveChain) -> Set[tuple[int, str]]:
    """Return the index and node of each function that new labels have put against its rules."""
    chain, nodes = live.chain, state.network.topology.nodes
    if chain.rules is NO_RULES:
        return _NONE
    return {
        (index, name)
        for index, (name, function, _) in enumerate(live.requests())
        if (node := nodes.get(name))
        and (unmet(chain.rules.requirement_of(function), node) or beside(state, chain, node))
    }


def barred_hops(state: Carried, live: LiveChain) -> list[Hop]:
    """Return the hops on which a chain crosses a drained link, or passes where none may."""
    network = state.network
    paths = live.placement.paths if network.restricted_hops else ()
    return [hop for path in paths for hop in network.barred_among(path[0], pairwise(path))]


def breaks_rules(state: Carried, live: LiveChain) -> bool:
    """Whether a chain is against `require`, `apart` or `transit: false`. A drain does not count."""
    nodes = state.network.topology.nodes
    passed = (node for path in live.placement.paths for node in path[1:-1])
    return bool(misplaced(state, live)) or any(nodes[node].transit is False for node in passed)


def should_leave(state: Carried, live: LiveChain) -> bool:
    is_on_drained = not state.network.conditions.drained_nodes.isdisjoint(live.placement.nodes)
    return is_on_drained or bool(misplaced(state, live) or barred_hops(state, live))
