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


def _check(request: Request, trial: Loads, before: NodeLoad) -> Obstacle | None:
    node = before.node.id
    if (left := trial[node].residual) >= 0:
        return None
    # As the operator sees the node: without the draft's earlier functions, and with what it held.
    load, held = request.state.loads[node], request.released
    free = (load.scaled(held.visits[node]) if held and node in held.visits else load).residual
    return NodeFull(node, free - left, free)


def has_other_hardware(old: Network, new: Network) -> bool:
    pairs = ((old.hosts.get(name, node), node) for name, node in new.hosts.items())
    return any(was is not node and was != node for was, node in pairs)


RULE = Rule(load=_check, is_eased=has_other_hardware)
