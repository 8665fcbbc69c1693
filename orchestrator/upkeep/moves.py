"""The moves of one consolidation pass, which can be taken back from the last.

Each is a checked placement on the network as the earlier ones left it, and no chain moves twice,
so the moves are safe one by one in their order.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from orchestrator.model import ChainState, LiveChain
from orchestrator.placing import Draft, Proposal, Transaction
from orchestrator.placing.search_area import SearchArea
from orchestrator.policies.online import placement_on, shortlist
from orchestrator.rules import Checker

_CONGESTION_WORTH_A_MOVE = 0.4


class _Move(NamedTuple):
    savepoint: int
    watts: int  # saved, by this move and those before it
    nodes: int


class Moves:
    def __init__(self, transaction: Transaction, most: int, resting: Collection[str]) -> None:
        """`resting` chains were moved too recently to be moved again."""
        self.state = transaction.state
        self.attempts = 0
        self._transaction = transaction
        self._most = most
        self._resting = resting
        self._made: dict[str, _Move] = {}

    def __len__(self) -> int:
        return len(self._made)

    def __iter__(self) -> Iterator[str]:
        return iter(self._made)

    @property
    def left(self) -> int:
        return self._most - len(self._made)

    @property
    def saving(self) -> tuple[int, int]:
        """Of watts, and of nodes."""
        return next(reversed(self._made.values()))[1:] if self._made else (0, 0)

    def may_move(self, live: LiveChain, off: str) -> bool:
        name = live.chain.id
        if any(node == off for _, node in _stateful(live)):
            return False
        held = live.chain.pinned or name in self._resting or name in self._made
        return live.state is ChainState.PLACED and not held

    def may_empty(self, node: str) -> bool:
        return all(self.may_move(live, node) for live in self.state.chains_on(node))

    def area_of(self, live: LiveChain) -> SearchArea:
        return SearchArea(
            Draft.before(Checker(self.state, live.chain)), self.state.options.max_detour
        )

    def make(
        self,
        live: LiveChain,
        avoid: Collection[str],
        spare: str | None = None,
        *,
        thorough: bool = True,
    ) -> bool:
        """Place it anew on active nodes; or, by preference, on the `spare` one."""

        def proposals(empty: Draft) -> Iterator[Proposal]:
            area = SearchArea(empty, state.options.max_detour, _CONGESTION_WORTH_A_MOVE)
            spares = [spare] if spare and area.includes(spare) else []
            yield placement_on(area, spares, thorough=False)
            nodes = dict.fromkeys([*shortlist(area, avoid), *(node for _, node in checker.fixed)])
            others = [node for node in nodes if node != spare and area.includes(node)]
            yield placement_on(area, others + spares, thorough=thorough)

        state, savepoint, (watts, _) = self.state, self._transaction.savepoint(), self.saving
        nodes, spare_slept = self.saving[1] + len(state.active), spare not in state.active
        checker = Checker(state, live.chain, fixed=_stateful(live))
        self.attempts += 1
        if self.left <= 0 or not self._transaction.move(checker, proposals):
            return False
        after, loads = state.chains[live.chain.id], state.loads
        if after.placement.nodes == live.placement.nodes or not after.visits.keys().isdisjoint(
            avoid
        ):
            self._transaction.roll_back(savepoint)
            return False
        if state.network.has_watts:
            for each, sign in (live, 1), (after, -1):
                watts += sign * sum(loads[n].node.power_for(c) for n, _, c in each.requests())
            watts += sum(loads[n].node.idle_power or 0 for n in live.visits.keys() - state.active)
            if spare and spare_slept and spare in state.active:
                watts -= loads[spare].node.idle_power or 0
        self._made[live.chain.id] = _Move(savepoint, watts, nodes - len(state.active))
        return True

    def take_back(self, keep: int) -> None:
        while len(self._made) > keep:
            self._transaction.roll_back(self._made.popitem()[1].savepoint)


def _stateful(live: LiveChain) -> list[tuple[int, str]]:
    functions = live.chain.rules.stateful
    requests = enumerate(live.requests()) if functions else ()
    return [(index, node) for index, (node, function, _) in requests if function in functions]
