"""Consolidation leaves a stateful function on its node, since it would lose its connections."""

from orchestrator.rules.base import Obstacle, Refusal, Request, Rule

_STAYS = Refusal("stateful", "a stateful function stays on its node")


def _check(request: Request, index: int, node: str) -> Obstacle | None:
    return _STAYS if any(at == index and own != node for at, own in request.fixed) else None


RULE = Rule(host=_check, is_used=lambda request: bool(request.fixed))
