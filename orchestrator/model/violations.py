"""Where a carried chain is that it should not be, since a drain or a change of the network.

Such a chain is not harmed for it. It stays, and waits in the backlog until it can leave.
"""

from collections.abc import Set
from itertools import pairwise
from operator import itemgetter
from typing import Protocol

from orchestrator.model.chain import Chain, LiveChain
from orchestrator.model.chain_rules import NO_RULES, Apart, Separation, place_of, unmet
from orchestrator.model.network import Network
from orchestrator.model.node import Node
from orchestrator.model.topology import Hop

_NONE: Set[tuple[int, str]] = frozenset()

Places = dict[str | None, dict[str | None, list[tuple[str, Separation]]]]
"""By label and then by `place_of`, the chains of a group that are there, each with its rule."""


class Carried(Protocol):
    """The part of a `State` that says where the chains are."""

    network: Network
    chains: dict[str, LiveChain]
    groups: dict[str, set[str]]
    group_places: dict[str, dict[Apart, Places]]


def partners(state: Carried, chain: Chain) -> list[tuple[LiveChain, Separation]]:
    """Return the other carried chains of a chain's group, with each separation of the pair."""
    if (own := chain.rules.apart) is None:
        return []
    others = [state.chains[n] for n in sorted(state.groups.get(own.group, ())) if n != chain.id]
    return [(live, each) for live in others for each in _separations(own, live)]


def _separations(own: Apart, partner: LiveChain) -> list[Separation]:
    """Two chains are kept apart in every way that either of them asks for."""
    return list(dict.fromkeys(own.separations + (partner.chain.rules.apart or own).separations))


def beside(state: Carried, chain: Chain, node: Node) -> tuple[LiveChain, Separation] | None:
    """Return a partner from which the chain would not be apart on this node, if any."""
    if (own := chain.rules.apart) is None or own.group not in state.groups:
        return None
    found = [
        next(
            (each for each in by_place.get(place_of(node, label), ()) if each[0] != chain.id), None
        )
        for label, by_place in _places(state, own).items()
    ]
    first = min(filter(None, found), key=itemgetter(0), default=None)
    return first and (state.chains[first[0]], first[1])


def _places(state: Carried, own: Apart) -> Places:
    """Index a group's chains, since a search asks about every node and a group may be large."""
    known, nodes = state.group_places.setdefault(own.group, {}), state.network.topology.nodes
    if own not in known:
        places: Places = {}
        for name in sorted(state.groups[own.group]):
            live = state.chains[name]
            for each in _separations(own, live):
                by_place = places.setdefault(each.label, {})
                for host in filter(None, map(nodes.get, live.visits)):
                    by_place.setdefault(place_of(host, each.label), []).append((name, each))
        known[own] = places
    return known[own]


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
