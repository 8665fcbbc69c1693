"""A chain stays off the nodes on which it could not be installed, unless a repair needs them."""

from dataclasses import dataclass

from orchestrator.rules.base import Obstacle, Request, Rule

CODE = "failed_there"


@dataclass
class FailedThere(Obstacle):
    code = CODE
    cause = "have failed it"
    node: str

    def __str__(self) -> str:
        return f"it could not be installed on {self.node}"


def _check(request: Request, _: int, node: str) -> Obstacle | None:
    return FailedThere(node) if node in request.chain.rules.avoid else None


RULE = Rule(code=CODE, host=_check, is_used=lambda request: bool(request.chain.rules.avoid))
