"""A node has the cores for its instances and their overheads (eq. 14)."""

from dataclasses import dataclass

from orchestrator.model import Loads, Network, NodeLoad
from orchestrator.model.units import show_cores
from orchestrator.rules.base import Obstacle, Request, Rule


@dataclass
class NodeFull(Obstacle):
    code = "no_capacity"
    cause = "are full"
    node: str
    needed: int
    free: int

    def __str__(self) -> str:
        return (
            f"{self.node} has {show_cores(self.free)} free"
            f" and would need {show_cores(self.needed)} with overheads"
        )


def _check(_: Request, trial: Loads, before: NodeLoad) -> Obstacle | None:
    left = trial[before.node.id].residual
    return NodeFull(before.node.id, before.residual - left, before.residual) if left < 0 else None


def has_other_hardware(old: Network, new: Network) -> bool:
    pairs = ((old.hosts.get(name, node), node) for name, node in new.hosts.items())
    return any(was is not node and was != node for was, node in pairs)


RULE = Rule(load=_check, is_eased=has_other_hardware)
