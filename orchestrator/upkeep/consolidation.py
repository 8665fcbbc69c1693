"""A pass of consolidation, in three steps.

1. It empties nodes, starting with those that have the fewest chains.
2. Unless there is a wake cost, it wakes one node to empty two, or one that draws more power.
3. If a node was freed, it moves tight chains that keep cores from being used.

Every step saves watts, or nodes at no more watts, so a later pass cannot undo this one. A pass that
saves nothing moves nothing.
"""

from collections.abc import Iterator
from itertools import accumulate, combinations
from math import inf

from orchestrator.model import State
from orchestrator.model.units import CORE
from orchestrator.policies.online import nearest_idle
from orchestrator.upkeep import effort, wake_cost
from orchestrator.upkeep.emptying import empty
from orchestrator.upkeep.moves import Moves
from orchestrator.upkeep.rotation import rotated

_MOVES_WORTH_A_NODE = 30  # More are allowed only if the other nodes clearly have the room.
_FRUGAL_MOVES = 10
_LAST_ASLEEP = 2  # With fewer idle hosts, a freed node would be the next to be woken.
_PERCENT_WORTH_ANY_SWAP = 40  # A swap must save 2% of the power for each move, or this much.
_MOVES_TO_SPREAD = 8  # tight chains moved for each freed node
_TIGHTEST_MOVED = 3  # tight chains moved from any one node
_ROOM_WORTH_A_MOVE = 3 * CORE // 10


def consolidate(moves: Moves, turn: int = 0, *, frugal: bool = False) -> None:
    """Run a pass. A `frugal` one only empties nodes with few chains."""
    state = moves.state
    if moves.with_state:
        _empty_together(moves)
        return
    most = min(_FRUGAL_MOVES if frugal else inf, wake_cost.most_moves_for_a_node(state))
    _empty_nodes(moves, turn, most)
    if not frugal:
        if not wake_cost.is_set(state):
            _swap_nodes(moves, turn)
        _spread_tight_chains(moves)
    if moves and not wake_cost.leaves_room(state, len(moves)):
        moves.take_back(0)


def _empty_nodes(moves: Moves, turn: int, most_for_one: float) -> None:
    easiest_first = _easiest_first(moves.state)
    untried, failures, wasted = list(easiest_first), 0, 0
    most_failures = effort.PASS.failed_nodes + len(untried) // effort.PASS.nodes_for_a_failure
    while untried and moves.attempts < effort.PASS.attempts:
        if failures >= most_failures and wasted >= effort.PASS.wasted_attempts:
            return
        # Every third try is in rotation, so that nodes which cannot be emptied hide no others.
        (node,) = rotated(untried, turn + failures, 1) if failures % 3 == 2 else untried[:1]
        untried.remove(node)
        is_cheap = len(moves.state.residents[node]) <= most_for_one
        if most_moves := is_cheap and _moves_worth(moves, node, easiest_first):
            attempts = moves.attempts
            if not empty(moves, {node}, min(most_moves, most_for_one)):
                failures, wasted = failures + 1, wasted + moves.attempts - attempts


def _empty_together(moves: Moves) -> None:
    """Empty as many nodes as will go, those with the fewest stateful functions first.

    No chain moves twice in a pass, so a node that takes chains could not be emptied after them.
    Each further node is therefore tried from the start, together with those that have succeeded.
    """
    state, chosen = moves.state, set[str]()
    nodes = sorted(filter(moves.may_empty, _easiest_first(state)), key=state.stateful.__getitem__)
    for node in nodes:
        if moves.attempts >= effort.PASS.attempts_with_state:
            break
        if _moves_worth(moves, node, sorted(state.active - chosen)) and empty(
            moves, chosen | {node}, inf
        ):
            chosen.add(node)
            moves.take_back(0)
    if chosen:
        empty(moves, chosen, inf)


def _easiest_first(state: State) -> list[str]:
    """Sort the active nodes by the moves that it takes to save each one, or each of its watts."""

    def moves_for_a_watt(node: str) -> tuple[float, str]:
        return len(state.residents[node]) / (state.loads[node].node.idle_power or 1), node

    return sorted(state.active, key=moves_for_a_watt)


def _moves_worth(moves: Moves, node: str, others: list[str]) -> int:
    """Return the most moves that emptying a node is worth, or 0 if the others lack the room."""
    state = moves.state
    chains, used = len(state.residents[node]), _used(state, node)
    if not 0 < chains <= moves.left or not moves.may_empty(node):
        return 0

    def add_up_to(wanted: int, free: Iterator[int]) -> bool:
        return any(total >= wanted for total in accumulate(free))

    def hosts() -> Iterator[str]:
        return (n for n in others if n != node and n in state.active and n in state.network.hosts)

    if not add_up_to(used, (state.loads[other].residual for other in hosts())):
        return 0
    # `State.room` underestimates, so a third is enough, unless a failure would cost much.
    is_among_the_last = len(state.network.hosts) - len(state.active) < _LAST_ASLEEP
    wanted = used if chains > _MOVES_WORTH_A_NODE or is_among_the_last else used // 3
    return max(chains, _MOVES_WORTH_A_NODE) if add_up_to(wanted, map(state.room, hosts())) else 0


def _swap_nodes(moves: Moves, turn: int) -> None:
    """Wake one node to empty two, or to empty one that draws more."""
    state = moves.state
    nodes = [n for n in _easiest_first(state) if len(state.residents[n]) <= moves.left]
    nodes = nodes[:3] + rotated(nodes[3:], turn, 3)
    swaps = sorted(_swaps(moves, list(filter(moves.may_empty, nodes))))
    # Try the best swap, and then one in rotation if that failed at little cost.
    enough = min(moves.attempts + effort.PASS.cheap_swap, effort.PASS.attempts)
    for *_, emptied, spare in swaps[:1] + rotated(swaps[1:], turn, 1):
        most_moves = max(_MOVES_WORTH_A_NODE, len(state.residents[emptied[0]]))
        if moves.attempts >= enough or empty(moves, set(emptied), most_moves, spare):
            return


def _swaps(moves: Moves, nodes: list[str]) -> Iterator[tuple[int, int, tuple[str, ...], str]]:
    """Yield each swap that may work: two sort keys, the nodes to empty and the one to wake."""
    state, hosts = moves.state, moves.state.network.hosts
    groups: list[tuple[str, ...]] = [(node,) for node in nodes if state.loads[node].power]
    groups += [
        (a, b)
        for a, b in combinations(nodes, 2)
        if len(state.residents[a].keys() | state.residents[b]) <= _MOVES_WORTH_A_NODE
    ]
    areas = {
        node: [moves.area_of(live) for live in state.chains_on(node)]
        for node in {node for group in groups for node in group}
    }
    for group in groups:
        theirs = [area for node in group for area in areas[node]]
        used = sum(_used(state, node) for node in group)
        power = sum(state.loads[node].power for node in group)
        for spare in nearest_idle(min(theirs, key=lambda area: area.empty.chain.urgency)):
            host = hosts[spare]
            saving = power - (host.idle_power or 0) - host.power_for(used)
            is_worth_it = 100 * saving >= power * min(2 * len(theirs), _PERCENT_WORTH_ANY_SWAP)
            is_free = host.cores >= used and spare not in state.just_freed
            if is_worth_it and is_free and all(area.includes(spare) for area in theirs):
                yield -saving, len(theirs) * CORE**2 // host.cores, group, spare


def _spread_tight_chains(moves: Moves) -> None:
    """Move the tight chains that keep cores from being used, so that freed nodes stay free."""
    if not moves:
        return
    state, saving = moves.state, moves.saving
    rooms = {node: state.room(node) for node in state.active}
    last = len(moves) + _MOVES_TO_SPREAD * max(saving[1], 1)
    wasteful = sorted(rooms, key=lambda node: (rooms[node] - state.loads[node].residual, node))
    for node in wasteful:
        while state.loads[node].residual - rooms[node] > _ROOM_WORTH_A_MOVE:
            if len(moves) >= last or moves.attempts >= 2 * effort.PASS.attempts:
                return
            if not _relieve(moves, node, rooms, saving):
                break


def _relieve(moves: Moves, node: str, rooms: dict[str, int], saving: tuple[int, int]) -> bool:
    """Move a node's tightest chains, if the network then has clearly more room."""
    state, start, touched = moves.state, len(moves), set[str]()
    names = sorted(state.residents[node], key=lambda name: (state.slack[name], name))
    for live in map(state.chains.__getitem__, names[:_TIGHTEST_MOVED]):
        if not (moves.may_move(live, node) and moves.make(live, (), thorough=False)):
            break
        touched.update(live.visits, state.chains[live.chain.id].visits)
        now = {each: state.room(each) for each in touched}
        gain = sum(now[each] - rooms[each] for each in touched)
        if gain > _ROOM_WORTH_A_MOVE * (len(moves) - start) and moves.saving >= saving:
            rooms |= now
            return True
    moves.take_back(start)
    return False


def _used(state: State, node: str) -> int:
    return sum(state.loads[node].instances.values())
