"""Functions run only on nodes that are up, have cores and are not drained (eq. 6-8)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from orchestrator.errors import quote
from orchestrator.model import State
from orchestrator.rules.base import Obstacle, Overload, Request, Rule


@dataclass
class Unavailable(Obstacle):
    code = "node_unavailable"
    cause = "are down or drained"
    node: str

    def __str__(self) -> str:
        return f"node {quote(self.node)} takes no functions"


def _check(request: Request, _: int, node: str) -> Obstacle | None:
    network = request.state.network
    if node in network.hosts or (node in request.may_stay and network.has_server(node)):
        return None
    return Unavailable(node)


def _overloads(state: State) -> Iterator[Overload]:
    for node in sorted(state.network.conditions.server_down_nodes & state.active):
        yield Overload(state.chains_on(node), partial(_is_idle, state, node))


def _is_idle(state: State, node: str) -> bool:
    return node not in state.active


RULE = Rule(
    host=_check,
    overloads=_overloads,
    is_eased=lambda old, new: not new.hosts.keys() <= old.hosts.keys(),
)
