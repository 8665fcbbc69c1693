"""A chain that is not served meanwhile prefers servers that are up, and then ones that are booting.

This is only a preference, which `upkeep.free_places` gives up step by step.
"""

from orchestrator.model.sleep import boot_wait, was_asleep
from orchestrator.rules.base import Obstacle, Refusal, Request, Rule, Wait

_NOT_UP = Refusal("booting", "the node's server is not up")


def _check(request: Request, _: int, node: str) -> Obstacle | None:
    state = request.state
    if not boot_wait(state, node):
        return None
    is_booting = node in state.active or not was_asleep(state, node)
    return None if is_booting and request.may_wait is Wait.FOR_BOOTING else _NOT_UP


RULE = Rule(host=_check, is_used=lambda request: request.may_wait is not Wait.FOR_ANY)
