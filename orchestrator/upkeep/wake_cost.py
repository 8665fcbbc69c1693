"""All that `--wake-cost` changes. Without that setting, nothing here holds anything back.

When waking a node is costly, freeing one pays only if it stays free. So the engine keeps a
`History` of each chain, plans for a chain's recent peak in place of its present size, and lets a
pass of consolidation move less. `bursts` places a chain that has outgrown its nodes.
"""

from collections.abc import Iterable
from dataclasses import replace
from math import inf, isqrt

from orchestrator.model import Chain, LiveChain, State
from orchestrator.model.units import CORE
from orchestrator.placing import ChainChange

# After a move, a chain stays for this share of the wake cost, times its recent moves. With more
# than `_RESTLESS` recent moves it stays until they fade, so it moves about ten times a day at most.
_STAY_FOR_A_MOVE = 0.05
_RESTLESS = 3.5
# Freeing a node is worth `_MOVES_FOR_A_NODE`, or one move for every `_CHAINS_FOR_A_MOVE` chains.
_MOVES_FOR_A_NODE, _CHAINS_FOR_A_MOVE = 30, 6
_ROOM_TO_STAY_FREE, _ROOM_FOR_EACH_MOVE = CORE, CORE // 20


def is_set(state: State) -> bool:
    return state.options.wake_cost > 0


def note_in_histories(state: State, changes: Iterable[ChainChange]) -> None:
    """Add the sizes and moves of a final decision to the histories of its chains."""
    for change in changes if (half_life := state.options.wake_cost) else ():
        if after := change.after:
            old, new = (change.before or after).chain.users, after.chain.users
            after.history = after.history.after(state.time, old, new, change.is_move, half_life)


def at_its_peak(state: State, live: LiveChain, chain: Chain) -> Chain:
    """Return `chain`, a form of `live`, at the size of its recent peak."""
    peak = live.history.peak_at(state.time, live.chain.users, state.options.wake_cost)
    return replace(chain, users=max(round(peak), chain.users))


def is_settling(state: State, live: LiveChain) -> bool:
    """Whether a chain has moved too recently. The more often it has, the longer it must stay."""
    if not is_set(state):
        return False
    moves = live.history.moves_at(state.time)
    stay = state.options.wake_cost * _STAY_FOR_A_MOVE * moves
    return abs(state.time - live.history.moved_at) < stay or moves > _RESTLESS


def most_moves_for_a_node(state: State) -> float:
    """The moves that freeing one node is worth. The next burst would wake a well-filled one."""
    return max(_MOVES_FOR_A_NODE, len(state.chains) // _CHAINS_FOR_A_MOVE) if is_set(state) else inf


def leaves_room(state: State, moves: int) -> bool:
    """Whether the nodes that a pass has freed will likely stay free. More moves need more room."""
    # The chains' ups and downs partly cancel, so the room for them grows with the square root.
    wanted = isqrt(len(state.active) * _ROOM_TO_STAY_FREE**2) + moves * _ROOM_FOR_EACH_MOVE
    return not is_set(state) or sum(map(state.room, state.active)) >= wanted
