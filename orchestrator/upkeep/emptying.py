"""Empties nodes: wholly and at a saving, or not at all."""

from collections.abc import Set

from orchestrator.model import LiveChain, State
from orchestrator.upkeep.moves import Moves


def empty(moves: Moves, nodes: Set[str], most_moves: float, spare: str | None = None) -> bool:
    """Make at most `most_moves`. The chains with least latency to spend choose first."""
    state, start, saving = moves.state, len(moves), moves.saving
    names = {name for node in nodes for name in state.residents[node]}
    waiting = sorted(
        (state.chains[name] for name in names), key=lambda c: _latency_to_spend(state, c)
    )
    for done, live in enumerate(waiting, start=1):
        moved = moves.make(live, nodes, spare) or moves.make_with_room(live, nodes)
        if not moved:
            moves.stuck |= dict.fromkeys(nodes & live.visits.keys(), live.chain.id)
        if not moved or len(moves) - start + len(waiting) - done > most_moves:
            moves.take_back(start)
            return False
    if moves.saving <= saving:
        moves.take_back(start)
    return len(moves) > start


def _latency_to_spend(state: State, live: LiveChain) -> tuple[int, str]:
    chain = live.chain
    return chain.budget - (state.network.distance(chain.source, chain.target) or 0), chain.id
