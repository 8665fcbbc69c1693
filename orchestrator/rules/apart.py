"""The carried chains of a group share no host and, if one asks, no link or value of a label."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

from orchestrator.errors import quote
from orchestrator.model import Hop
from orchestrator.model.chain_rules import BY_NODE, BY_ROUTE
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


@dataclass
class SharedLink(ClosedHop):
    code = CODE
    partner: str

    def __str__(self) -> str:
        return f"chain {quote(self.partner)} crosses the link {self.hop[0]} - {self.hop[1]}"


def _check_host(request: Request, index: int, name: str) -> Obstacle | None:
    state, node = request.state, request.state.loads[name].node
    if (found := state.beside(request.chain, node)) is None or (index, name) in request.misplaced:
        return None
    return Beside(name, found[0].chain.id, found[1].label or BY_NODE)


def _check_links(request: Request, added: Mapping[Hop, int]) -> list[ClosedHop]:
    return [
        SharedLink(hop, live.chain.id)
        for live, apart in request.state.partners(request.chain)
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
