"""Functions run only on nodes that are up, have cores and are not drained (eq. 6-8)."""

from orchestrator.errors import quote
from orchestrator.rules.base import Obstacle, Refusal, Request, Rule


def _check(request: Request, node: str) -> Obstacle | None:
    network = request.state.network
    if node in network.hosts or (node in request.may_stay and node in network.up):
        return None
    return Refusal("node_unavailable", f"node {quote(node)} takes no functions")


RULE = Rule(host=_check, is_eased=lambda old, new: not new.hosts.keys() <= old.hosts.keys())
