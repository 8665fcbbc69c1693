"""A function runs only on a node with the labels that it, its service and its chain require."""

from dataclasses import dataclass

from orchestrator.model.chain_rules import unmet
from orchestrator.rules.base import Obstacle, Request, Rule
from orchestrator.rules.cores import has_other_hardware

CODE = "no_matching_node"


@dataclass
class Lacks(Obstacle):
    code = CODE
    node: str
    function: str
    label: str
    values: tuple[str, ...]

    def __post_init__(self) -> None:
        self._wanted = f"{self.label}={'|'.join(self.values)}"
        self.cause = f"lack {self._wanted}"

    def __str__(self) -> str:
        return f"{self.node} lacks {self._wanted}, which {self.function} requires"


def _check(request: Request, index: int, node: str) -> Obstacle | None:
    function = request.chain.functions[index]
    requirement = request.chain.rules.requirement_of(function)
    label = unmet(requirement, request.state.loads[node].node)
    if label is None or (index, node) in request.misplaced:
        return None
    return Lacks(node, function, label, requirement[label])


def _is_used(request: Request) -> bool:
    return bool(request.chain.rules.require or request.chain.rules.require_by_function)


RULE = Rule(code=CODE, host=_check, is_used=_is_used, is_eased=has_other_hardware)
