"""The carried chains of a group share no host and, if one asks, no link or value of a label."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise

from orchestrator.errors import quote
from orchestrator.model import Hop, LiveChain, State
from orchestrator.model.chain_rules import BY_NODE, BY_ROUTE
from orchestrator.model.violations import beside, partners
from orchestrator.rules.base import ClosedHop, Obstacle, Request, Rule
from orchestrator.rules.cores import has_other_hardware

CODE = "not_apart"


@dataclass
class Beside(Obstacle):
    code = CODE
    node: str
    partner: str
    shared: str

    def __post_init__(self) -> None:
        self.cause = f"would share a {self.shared} with chain {quote(self.partner)}"

    def __str__(self) -> str:
        return f"on {self.node} it {self.cause}"

    def blockers(self, state: State) -> Mapping[str, float]:
        return {self.partner: 1}


@dataclass
class SharedLink(ClosedHop):
    code = CODE
    partner: str

    def __str__(self) -> str:
        return f"chain {quote(self.partner)} crosses the link {self.hop[0]} - {self.hop[1]}"

    def blockers(self, state: State) -> Mapping[str, float]:
        return {self.partner: 1}


def _check_host(request: Request, index: int, name: str) -> Obstacle | None:
    state, node = request.state, request.state.loads[name].node
    if (found := beside(state, request.chain, node)) is None or (index, name) in request.misplaced:
        return None
    return Beside(name, found[0].chain.id, found[1].label or BY_NODE)


def _check_links(request: Request, added: Mapping[Hop, int]) -> list[ClosedHop]:
    return [
        SharedLink(hop, live.chain.id)
        for live, apart in partners(request.state, request.chain)
        if apart.by == BY_ROUTE
        for path in live.placement.paths
        for near, far in pairwise(path)
        for hop in ((near, far), (far, near))
        if hop in added
    ]


RULE = Rule(
    code=CODE,
    host=_check_host,
    links=_check_links,
    is_used=lambda request: request.chain.rules.apart is not None,
    is_eased=has_other_hardware,
)


def partners_by_route(request: Request) -> list[LiveChain]:
    return [live for live, apart in partners(request.state, request.chain) if apart.by == BY_ROUTE]


def _check_off_their_routes(request: Request, _: int, node: str) -> Obstacle | None:
    if node not in (request.chain.source, request.chain.target):
        for live in partners_by_route(request):
            if any(node in path for path in live.placement.paths):
                return Beside(node, live.chain.id, BY_NODE)
    return None


def _into_their_hosts(request: Request, _: str, hops: Iterable[Hop]) -> list[ClosedHop]:
    ends = request.chain.source, request.chain.target
    hosts = {n: c.chain.id for c in partners_by_route(request) for n in c.visits if n not in ends}
    return [SharedLink(hop, hosts[hop[1]]) for hop in hops if hop[1] in hosts]


PREFERENCE = Rule(
    host=_check_off_their_routes,
    barred=_into_their_hosts,
    is_used=lambda request: request.is_strict and request.chain.rules.apart is not None,
)
"""Chains that are apart by route also stay off each other's hosts, wherever they can."""
