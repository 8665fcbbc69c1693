"""Empties nodes: whole and at a saving, or not at all."""

from collections.abc import Set
from itertools import islice

from orchestrator.model import HOPS, LiveChain, State
from orchestrator.upkeep.moves import Moves

_HOSTS_TO_CLEAR = 2
_HOSTS_SEEN = 32
_CHAINS_TO_CLEAR = 8  # from each of them, to make room for one chain


def empty(moves: Moves, victims: Set[str], allowance: float, spare: str | None = None) -> bool:
    """In at most `allowance` moves. The chains with least latency to spend choose first."""
    state, start, saving = moves.state, len(moves), moves.saving
    names = {name for node in victims for name in state.residents[node]}
    waiting = sorted((state.chains[name] for name in names), key=lambda c: _budget(state, c))
    for done, live in enumerate(waiting, start=1):
        moved = moves.make(live, victims, spare) or _make_room_and_move(moves, live, victims)
        if not moved or len(moves) - start + len(waiting) - done > allowance:
            moves.take_back(start)
            return False
    if moves.saving <= saving:
        moves.take_back(start)
    return len(moves) > start


def _make_room_and_move(moves: Moves, live: LiveChain, victims: Set[str]) -> bool:
    start = len(moves)
    for host in _best_hosts(moves, live, victims):
        for other in _in_the_way(moves, host, victims):
            if moves.make(other, {*victims, host}, thorough=False) and moves.make(live, victims):
                return True
        moves.take_back(start)
    return False


def _best_hosts(moves: Moves, live: LiveChain, victims: Set[str]) -> list[str]:
    state, area = moves.state, moves.area_of(live)

    def latency(node: str) -> tuple[float, str]:
        load, at = state.loads[node], area.number[node]
        switching = len(live.chain.functions) * load.processes * load.node.context_switch_latency
        return (area.there[at] + area.onward[at]) // HOPS + switching, node

    hosts = set(islice(area.nearest_first(state.active), _HOSTS_SEEN)) - victims
    return sorted(hosts, key=latency)[:_HOSTS_TO_CLEAR]


def _in_the_way(moves: Moves, host: str, victims: Set[str]) -> list[LiveChain]:
    """Large and loose first: those give back most, and are easiest to put elsewhere."""

    def worth(live: LiveChain) -> tuple[int, str]:
        cores = sum(cores for _, cores in live.visits[host])
        return cores * _budget(moves.state, live)[0], live.chain.id

    movable = [
        live
        for live in moves.state.chains_on(host)
        if moves.may_move(live, host) and victims.isdisjoint(live.visits)
    ]
    return sorted(movable, key=worth, reverse=True)[:_CHAINS_TO_CLEAR]


def _budget(state: State, live: LiveChain) -> tuple[int, str]:
    chain = live.chain
    return chain.bound - (state.network.distance(chain.source, chain.target) or 0), chain.id
