"""Empties whole nodes by moving their chains to other active ones.

Each move is a checked placement on the network as the earlier moves left it, and no chain
moves twice, so the moves are safe one by one in their order. No node is ever woken, so a later
pass cannot undo this one.
"""

from collections.abc import Collection

from orchestrator.model import ChainState, LiveChain
from orchestrator.placing import Transaction
from orchestrator.policies.online import on_active_nodes
from orchestrator.policies.search import within_reach
from orchestrator.rules import Judge

_MOST_MOVES_FOR_A_NODE = 24  # A busier node is not worth the disturbance.
_MOST_FAILURES = 3
_MOST_ATTEMPTS = 1500  # at moving a chain, in one pass: events wait while it runs
_HOSTS_TO_CLEAR = 2
_CHAINS_TO_CLEAR = 8  # from each of them, to make room for one chain


def consolidate(transaction: Transaction, most_moves: int, resting: Collection[str]) -> None:
    """`resting` chains were moved too recently to be moved again."""
    state = transaction.state
    mover = _Mover(transaction, resting)
    failed: set[str] = set()
    while len(failed) < _MOST_FAILURES and mover.attempts < _MOST_ATTEMPTS:
        allowance = min(most_moves - len(mover.moved), _MOST_MOVES_FOR_A_NODE)
        by_chains = sorted((len(state.residents[node]), node) for node in state.active - failed)
        victims = (node for chains, node in by_chains if chains <= allowance)
        victim = next(filter(mover.might_empty, victims), None)
        if victim is None:
            return
        if not mover.empty(victim, allowance):
            failed.add(victim)


class _Mover:
    def __init__(self, transaction: Transaction, resting: Collection[str]) -> None:
        self._transaction = transaction
        self._state = transaction.state
        self._resting = resting
        self.attempts = 0
        self.moved: dict[str, int] = {}
        """In order, each with the savepoint from before its move."""

    def might_empty(self, node: str) -> bool:
        state = self._state
        others = state.active.intersection(state.network.hosts) - {node}
        room = sum(state.loads[other].residual for other in others)
        return sum(state.loads[node].instances.values()) <= room and all(
            map(self._may_move, state.chains_on(node))
        )

    def empty(self, node: str, allowance: int) -> bool:
        """All or nothing. The chains with least latency to spend choose first."""
        start = len(self.moved)
        for live in sorted(self._state.chains_on(node), key=self._budget):
            moved = self._move(live, {node}) or self._make_room_and_move(live, node)
            if not moved or len(self.moved) - start + len(self._state.residents[node]) > allowance:
                self._take_back(start)
                return False
        return True

    def _make_room_and_move(self, live: LiveChain, victim: str) -> bool:
        start = len(self.moved)
        for host in self._best_hosts(live, victim):
            for other in self._in_the_way(host, victim):
                if self._move(other, {victim, host}, thorough=False) and self._move(live, {victim}):
                    return True
            self._take_back(start)
        return False

    def _best_hosts(self, live: LiveChain, victim: str) -> list[str]:
        state, chain = self._state, live.chain
        routes = state.network.routes
        there, onward = routes.tree(chain.source).latency, routes.latency_to(chain.target)

        def latency(node: str) -> tuple[int, str]:
            load = state.loads[node]
            switching = len(chain.functions) * load.processes * load.node.context_switch_latency
            return there[node] + onward[node] + switching, node

        hosts = state.active.intersection(within_reach(state.network, chain)) - {victim}
        return sorted(hosts, key=latency)[:_HOSTS_TO_CLEAR]

    def _in_the_way(self, host: str, victim: str) -> list[LiveChain]:
        """Large and loose first: those give back most, and are easiest to put elsewhere."""

        def worth(live: LiveChain) -> tuple[int, str]:
            cores = sum(cores for _, cores in live.visits[host])
            return cores * self._budget(live)[0], live.chain.id

        movable = [
            live
            for live in self._state.chains_on(host)
            if self._may_move(live) and victim not in live.placement.nodes
        ]
        return sorted(movable, key=worth, reverse=True)[:_CHAINS_TO_CLEAR]

    def _may_move(self, live: LiveChain) -> bool:
        name = live.chain.id
        held = live.chain.pinned or name in self._resting or name in self.moved
        return live.state is ChainState.PLACED and not held

    def _budget(self, live: LiveChain) -> tuple[int, str]:
        chain = live.chain
        return chain.bound - (
            self._state.network.distance(chain.source, chain.target) or 0
        ), chain.id

    def _move(self, live: LiveChain, avoid: Collection[str], *, thorough: bool = True) -> bool:
        savepoint = self._transaction.savepoint()
        self.attempts += 1
        if moved := self._transaction.move(
            Judge(self._state, live.chain),
            lambda empty: [on_active_nodes(empty, avoid, thorough=thorough)],
        ):
            self.moved[live.chain.id] = savepoint
        return moved

    def _take_back(self, keep: int) -> None:
        while len(self.moved) > keep:
            self._transaction.roll_back(self.moved.popitem()[1])
