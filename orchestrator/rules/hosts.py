"""Functions run only on nodes that are up, have cores and are not drained (eq. 6-8)."""

from dataclasses import dataclass

from orchestrator.errors import quote
from orchestrator.rules.base import Obstacle, Request, Rule


@dataclass
class Unavailable(Obstacle):
    code = "node_unavailable"
    cause = "are down or drained"
    node: str

    def __str__(self) -> str:
        return f"node {quote(self.node)} takes no functions"


def _check(request: Request, _: int, node: str) -> Obstacle | None:
    network = request.state.network
    if node in network.hosts or (node in request.may_stay and node in network.up):
        return None
    return Unavailable(node)


RULE = Rule(host=_check, is_eased=lambda old, new: not new.hosts.keys() <= old.hosts.keys())
