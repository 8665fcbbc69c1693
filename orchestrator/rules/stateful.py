"""A function that is `fixed` stays on its node. A stateful one would lose its connections."""

from orchestrator.rules.base import Obstacle, Refusal, Request, RouteObstacle, Rule

_STAYS = Refusal("stateful", "a stateful function stays on its node")


class _NeedsTheRoom(Refusal, RouteObstacle):
    """The earlier functions take the cores that a later, fixed one needs."""


def _check(request: Request, index: int, node: str) -> Obstacle | None:
    return _STAYS if any(at == index and own != node for at, own in request.fixed) else None


def _check_order(request: Request, nodes: tuple[str, ...]) -> Obstacle | None:
    chain, node = request.chain, nodes[-1]
    if later := [at for at, own in request.fixed if own == node and at >= len(nodes)]:
        indices = [at for at, own in enumerate(nodes) if own == node] + later
        visit = [(chain.functions[at], chain.demands[at]) for at in indices]
        if request.state.loads[node].scaled(visit).residual < 0:
            return _NeedsTheRoom(_STAYS.code, _STAYS.message)
    return None


RULE = Rule(host=_check, order=_check_order, is_used=lambda request: bool(request.fixed))
