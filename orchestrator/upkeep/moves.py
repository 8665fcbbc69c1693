"""The moves of one consolidation pass, which can be taken back from the last.

Each is a checked placement on the network as the earlier ones left it, and no chain moves twice,
so the moves are safe one by one in their order.
"""

from collections.abc import Collection, Iterable, Iterator, Set
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from orchestrator.model import ChainState, LiveChain, Placement
from orchestrator.placing import ChainChange, Draft, Proposal, Transaction
from orchestrator.placing.ordering import in_valid_order
from orchestrator.placing.search_area import SearchArea
from orchestrator.policies.online import placement_on, shortlist
from orchestrator.rules import Checker
from orchestrator.upkeep import effort, wake_cost
from orchestrator.upkeep.room import Scope, find_room

_CONGESTION_WORTH_A_MOVE = 0.4


class _Move(NamedTuple):
    savepoint: int
    watts: int  # saved, by this move and those before it
    nodes: int


class Moves:
    def __init__(
        self,
        transaction: Transaction,
        most: int,
        resting: Collection[str],
        *,
        with_state: bool = False,
    ) -> None:
        """`resting` chains were moved too recently to be moved again.

        Only `with_state` may stateful functions leave the nodes that are being emptied.
        """
        self.with_state = with_state
        self.stuck: dict[str, str] = {}
        """For each node that could not be emptied, the chain that found no other place."""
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
        """The watts and the nodes that the moves have saved."""
        return next(reversed(self._made.values()))[1:] if self._made else (0, 0)

    def may_move(self, live: LiveChain, off: str | None = None) -> bool:
        """Whether a chain may be moved at all and, if a node is given, off that node."""
        if not self.with_state and any(node == off for _, node in live.stateful_places()):
            return False
        return live.state is ChainState.PLACED and not (live.chain.pinned or self.rests(live))

    def rests(self, live: LiveChain) -> bool:
        """Whether a chain has moved too recently to move again, in this pass or before it."""
        name = live.chain.id
        return (
            name in self._resting or name in self._made or wake_cost.is_settling(self.state, live)
        )

    def may_empty(self, node: str) -> bool:
        return all(self.may_move(live, node) for live in self.state.chains_on(node))

    def area_of(self, live: LiveChain) -> SearchArea:
        empty = Draft.before(Checker(self.state, live.chain))
        return SearchArea(empty, self.state.options.max_detour)

    def make(
        self,
        live: LiveChain,
        avoid: Collection[str],
        spare: str | None = None,
        *,
        thorough: bool = True,
        fallback: Placement | None = None,
    ) -> bool:
        """Move a chain to other active nodes or, by preference, to the `spare` one."""
        savepoint, active = self._transaction.savepoint(), len(self.state.active)
        spare_slept = spare not in self.state.active
        if self.left <= 0 or not self._place(
            live, avoid, spare, thorough=thorough, fallback=fallback
        ):
            return False
        if self.state.chains[live.chain.id].placement.nodes == live.placement.nodes:
            self._transaction.roll_back(savepoint)
            return False
        woken = [spare] if spare and spare_slept and spare in self.state.active else []
        self._note(live, savepoint, active, woken)
        return True

    def make_with_room(self, live: LiveChain, avoid: Set[str]) -> bool:
        """Move a chain to other active nodes, after moving other chains out of its way."""

        def may_move(other: LiveChain) -> bool:
            return self.may_move(other) and avoid.isdisjoint(other.visits)

        def order(changes: list[ChainChange]) -> list[ChainChange] | None:
            steps = in_valid_order(self._transaction, changes, lambda _: False)
            by_name = {change.name: change for change in changes}
            return (
                [by_name[name] for name, _ in steps] if steps and len(steps) <= self.left else None
            )

        scope = Scope(
            effort.PASS.room.allow(),
            may_move,
            self._checker_for,
            partial(self._place, avoid=avoid, thorough=False),
            order,
            hosts=self.state.active - avoid,
            area_of=self._area,
        )
        if (plan := find_room(self._transaction, self._checker_for(live, avoid), scope)) is None:
            return False
        start = len(self)
        for name, before, after in plan.changes:
            if name != live.chain.id and before and after and before.placement != after.placement:
                savepoint, active = self._transaction.savepoint(), len(self.state.active)
                woken = after.visits.keys() - self.state.active
                self._transaction.put(name, after)
                self._note(before, savepoint, active, woken)
        # The plan's own place for the chain ignores prices and congestion, which `make` heeds.
        planned = {after.chain.id: after.placement for _, _, after in plan.changes if after}
        if not (is_moved := self.make(live, avoid, fallback=planned[live.chain.id])):
            self.take_back(start)
        return is_moved

    def take_back(self, keep: int) -> None:
        """Undo the latest moves, until `keep` are left."""
        while len(self._made) > keep:
            self._transaction.roll_back(self._made.popitem()[1].savepoint)

    def _checker_for(self, live: LiveChain, emptied: Collection[str] = ()) -> Checker:
        fixed = [
            (i, n) for i, n in live.stateful_places() if not (self.with_state and n in emptied)
        ]
        return Checker(self.state, live.chain, fixed=fixed, is_strict=True)

    def _area(self, empty: Draft) -> SearchArea:
        return SearchArea(empty, self.state.options.max_detour, _CONGESTION_WORTH_A_MOVE)

    def _place(
        self,
        live: LiveChain,
        avoid: Collection[str],
        spare: str | None = None,
        *,
        thorough: bool,
        fallback: Placement | None = None,
    ) -> bool:
        plans_for_peaks = wake_cost.is_set(self.state)

        def proposals(empty: Draft) -> Iterator[Proposal]:
            area, fixed = self._area(empty), [node for _, node in empty.checker.fixed]
            spares = [spare] if spare and area.includes(spare) else []
            yield placement_on(area, spares, thorough=False)
            nodes = dict.fromkeys([*shortlist(area, avoid), *fixed])
            others = [n for n in nodes if n != spare and n not in avoid and area.includes(n)]
            yield placement_on(area, others + spares, thorough=thorough)
            yield fallback if fallback and area.admits(fallback) and not plans_for_peaks else None

        self.attempts += 1
        checker = self._checker_for(live, avoid)
        if not plans_for_peaks:
            return not self._transaction.move(checker, proposals)
        # A move is worth making only if the chain will still fit at its next peak.
        larger = replace(checker, chain=wake_cost.at_its_peak(self.state, live, live.chain))
        return not self._transaction.move(checker, lambda _: proposals(Draft.before(larger)))

    def _note(self, was: LiveChain, savepoint: int, active: int, woken: Iterable[str]) -> None:
        """Record a move that has been made, with what all moves up to it have saved."""
        state, (watts, nodes) = self.state, self.saving
        if state.network.has_watts:
            now, loads = state.chains[was.chain.id], state.loads
            for each, sign in (was, 1), (now, -1):
                watts += sign * sum(loads[n].node.power_for(c) for n, _, c in each.requests())
            watts += sum(loads[n].node.idle_power or 0 for n in was.visits.keys() - state.active)
            watts -= sum(loads[node].node.idle_power or 0 for node in woken)
        self._made[was.chain.id] = _Move(savepoint, watts, nodes + active - len(state.active))
