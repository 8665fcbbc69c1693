"""No placed chain is slowed past its bound by a node that grows for another (eq. 25, 26)."""

from dataclasses import dataclass

from orchestrator.errors import quote
from orchestrator.model import ChainState, Loads, NodeLoad
from orchestrator.model.units import show_ms
from orchestrator.rules.base import Obstacle, Request, Rule
from orchestrator.rules.latency import is_quicker


@dataclass
class BreaksNeighbour(Obstacle):
    code = "would_break_chain"
    node: str
    chain: str
    latency: int
    bound: int

    def __str__(self) -> str:
        return (
            f"growing {self.node} would slow chain {quote(self.chain)} to {show_ms(self.latency)},"
            f" over its bound of {show_ms(self.bound)}"
        )


def _check(request: Request, trial: Loads, before: NodeLoad) -> Obstacle | None:
    node = before.node.id
    if trial[node].latency is before.latency:
        return None
    # Rechecking is the cost of a decision, so first a bound that clears most chains at once.
    state = request.state
    most_rise = max(
        max(load.rise_from(state.loads[name]).values(), default=0)
        for name, load in trial.items()
        if load.latency is not state.loads[name].latency
    )
    slack, safe = state.slack, most_rise * state.most_requests
    for _, name in sorted(
        [(slack[name], name) for name in state.residents[node] if slack[name] < safe]
    ):
        live = state.chains[name]
        latency = state.latency(live, trial)
        if latency > live.chain.bound and live.state is ChainState.PLACED:
            return BreaksNeighbour(node, name, latency, live.chain.bound)
    return None


RULE = Rule(load=_check, is_eased=is_quicker)
