"""A node has the cores for its instances and their overheads (eq. 14)."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import filterfalse

from orchestrator.model import Loads, Network, NodeLoad, State, cores_of
from orchestrator.model.units import show_cores
from orchestrator.rules.base import Obstacle, Overload, Request, Rule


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

    def blockers(self, state: State) -> Mapping[str, float]:
        shortfall, residents = self.needed - self.free, state.residents[self.node]
        return {name: cores_of(visit) / shortfall for name, visit in residents.items()}


def _check(request: Request, trial: Loads, before: NodeLoad) -> Obstacle | None:
    node = before.node.id
    if (left := trial[node].residual) >= 0:
        return None
    # The message shows the node as it was before this event, which is what the operator sees.
    load, held = request.state.loads[node], request.released
    free = (load.scaled(held.visits[node]) if held and node in held.visits else load).residual
    return NodeFull(node, free - left, free)


def has_other_hardware(old: Network, new: Network) -> bool:
    """Whether any host has changed, in its cores, costs, labels or other keys."""
    if old.topology is new.topology:
        return False
    pairs = ((old.hosts.get(name, node), node) for name, node in new.hosts.items())
    return any(was is not node and was != node for was, node in pairs)


def _overloads(state: State) -> Iterator[Overload]:
    def fits(node: str) -> bool:
        return state.loads[node].residual >= 0

    for node in filterfalse(fits, sorted(state.active)):
        yield Overload(state.chains_on(node), partial(fits, node))


RULE = Rule(load=_check, overloads=_overloads, is_eased=has_other_hardware)
