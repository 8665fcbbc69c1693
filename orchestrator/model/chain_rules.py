"""What an operator may ask of a chain, beyond latency and bandwidth."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from orchestrator.model.node import Node

Requirement = Mapping[str, tuple[str, ...]]
"""For each label, the values of which a host must have one."""

ANYWHERE: Requirement = MappingProxyType({})
BY_NODE, BY_ROUTE = "node", "route"


def both(one: Requirement, other: Requirement) -> Requirement:
    """Combine two requirements into one that only a node which meets both will meet."""
    shared = {key: tuple(v for v in one[key] if v in other[key]) for key in one if key in other}
    return {**one, **other, **shared}


def unmet(requirement: Requirement, node: Node) -> str | None:
    """Return the first label for which the node has none of the required values, if any."""
    return next((k for k, values in requirement.items() if node.labels.get(k) not in values), None)


class Separation(NamedTuple):
    """What two chains must not share: a node, a route or the value of a label."""

    by: str

    @property
    def label(self) -> str | None:
        return None if self.by in (BY_NODE, BY_ROUTE) else self.by


def place_of(node: Node, label: str | None) -> str | None:
    """Return what two chains that are apart must not share: a label's value, or else the node.

    Nodes without the label might be anywhere, so all of those count as one place.
    """
    return node.id if label is None else node.labels.get(label)


class Apart(NamedTuple):
    """A group whose chains are kept apart, in one way or in several."""

    group: str
    by: str | tuple[str, ...]

    @property
    def separations(self) -> list[Separation]:
        return list(map(Separation, [self.by] if isinstance(self.by, str) else self.by))

    def as_given(self) -> dict[str, object]:
        """Return the rule as an event has it."""
        return {"group": self.group, "by": self.by if isinstance(self.by, str) else list(self.by)}


class ChainRules(NamedTuple):
    require: Requirement = ANYWHERE  # for every host, from the service and the arrival
    require_by_function: Mapping[str, Requirement] = MappingProxyType({})
    apart: Apart | None = None
    max_hops: int | None = None
    priority: int = 0
    stateful: tuple[str, ...] = ()  # the functions that lose connections if they move
    own_require: Requirement = ANYWHERE  # the part of `require` that the arrival gave
    avoid: tuple[str, ...] = ()  # nodes on which it could not be installed
    fail_open: bool = False  # for the controller; it plays no part in placement

    def requirement_of(self, function: str) -> Requirement:
        own = self.require_by_function.get(function)
        return both(self.require, own) if own else self.require

    def or_none(self) -> "ChainRules":
        """Return the shared `NO_RULES` if no rule is set, so that callers can test by identity."""
        return NO_RULES if self == NO_RULES else self


NO_RULES = ChainRules()
