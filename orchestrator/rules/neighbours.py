"""No placed chain is slowed past its bound by a node that grows for another (eq. 25, 26)."""

from collections.abc import Mapping
from dataclasses import dataclass

from orchestrator.errors import quote
from orchestrator.model import ChainState, Loads, NodeLoad, State
from orchestrator.model.units import UNBOUNDED, show_ms
from orchestrator.rules.base import Obstacle, Request, Rule
from orchestrator.rules.latency import is_quicker, slowing


@dataclass
class BreaksNeighbour(Obstacle):
    code = "would_break_chain"
    cause = "have a chain that would get too slow"
    node: str
    chain: str
    latency: int
    bound: int

    def __str__(self) -> str:
        return (
            f"growing {self.node} would slow chain {quote(self.chain)} to {show_ms(self.latency)},"
            f" over its bound of {show_ms(self.bound)}"
        )

    def blockers(self, state: State) -> Mapping[str, float]:
        nodes = state.chains[self.chain].placement.nodes
        return slowing(state, nodes, self.latency - self.bound) | {self.chain: 1}


def slowed(
    state: State, trial: Loads, before: NodeLoad, margin: float = 0
) -> BreaksNeighbour | None:
    """Find a chain that the node's growth slows past its bound, less a margin in percent."""
    node = before.node.id
    if trial[node].latency is before.latency:
        return None
    # Rechecking chains is most of a decision's cost, so skip those whose slack is plainly enough.
    most_rise = max(
        max(load.rise_from(state.loads[name]).values(), default=0)
        for name, load in trial.items()
        if load.latency is not state.loads[name].latency
    )
    slack, safe = state.slack, UNBOUNDED if margin else most_rise * state.most_requests
    for _, name in sorted(
        [(slack[name], name) for name in state.residents[node] if slack[name] < safe]
    ):
        live = state.chains[name]
        latency, bound = state.latency(live, trial), live.chain.bound
        if margin:  # A repair may have left the chain inside its margin; it must get no slower.
            bound = max(less_margin(bound, margin), bound - slack[name])
        if latency > bound and live.state is ChainState.PLACED:
            return BreaksNeighbour(node, name, latency, bound)
    return None


def less_margin(bound: int, percent: float) -> int:
    return bound if bound == UNBOUNDED else bound - round(bound * percent / 100)


def _check(request: Request, trial: Loads, before: NodeLoad) -> Obstacle | None:
    return slowed(request.state, trial, before)


RULE = Rule(load=_check, is_eased=is_quicker)
