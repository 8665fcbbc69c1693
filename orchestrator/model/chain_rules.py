"""What an operator may ask of a chain, beyond latency and bandwidth."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from orchestrator.model.node import Node

Requirement = Mapping[str, tuple[str, ...]]
"""By label, the values that will do."""

ANYWHERE: Requirement = MappingProxyType({})
BY_NODE, BY_ROUTE = "node", "route"


def both(one: Requirement, other: Requirement) -> Requirement:
    shared = {key: tuple(v for v in one[key] if v in other[key]) for key in one if key in other}
    return {**one, **other, **shared}


def unmet(requirement: Requirement, node: Node) -> str | None:
    """The first label in which the node falls short."""
    return next((k for k, values in requirement.items() if node.labels.get(k) not in values), None)


class Apart(NamedTuple):
    group: str
    by: str  # node, route or a label

    @property
    def label(self) -> str | None:
        return None if self.by in (BY_NODE, BY_ROUTE) else self.by

    def joins(self, one: Node, other: Node) -> bool:
        """Nodes without the label might be anywhere, so they count as being in one place."""
        if self.label is None:
            return one.id == other.id
        return one.labels.get(self.by) == other.labels.get(self.by)


class ChainRules(NamedTuple):
    require: Requirement = ANYWHERE  # of every host: its service's, and its own
    require_by_function: Mapping[str, Requirement] = MappingProxyType({})
    apart: Apart | None = None
    max_hops: int | None = None
    priority: int = 0
    stateful: tuple[str, ...] = ()  # functions
    own_require: Requirement = ANYWHERE  # the part that its arrival gave
    avoid: tuple[str, ...] = ()  # nodes on which it could not be installed

    def requirement_of(self, function: str) -> Requirement:
        own = self.require_by_function.get(function)
        return both(self.require, own) if own else self.require

    def or_none(self) -> "ChainRules":
        """So that `is NO_RULES` tells."""
        return NO_RULES if self == NO_RULES else self


NO_RULES = ChainRules()
