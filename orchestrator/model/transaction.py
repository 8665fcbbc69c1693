"""The only way in which the state changes: checked, recorded and reversible."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import NamedTuple

from orchestrator.model.chain import Chain, LiveChain, Placement
from orchestrator.model.constraints import check_placement
from orchestrator.model.obstacles import Obstacle
from orchestrator.model.state import State


class ChainChange(NamedTuple):
    name: str
    before: LiveChain | None
    after: LiveChain | None


class Transaction:
    """The changes that one event makes. They apply at once; `roll_back` takes them back."""

    def __init__(self, state: State) -> None:
        self.state = state
        self._undo: list[tuple[str, LiveChain | None]] = []

    def place(
        self,
        chain: Chain,
        placement: Placement,
        *,
        may_stay: Collection[str] = (),
        may_degrade: bool = False,
    ) -> Obstacle | None:
        """Carry a chain that holds nothing, if the constraints allow, whoever proposed it."""
        verdict = check_placement(
            self.state, chain, placement, may_stay=may_stay, may_degrade=may_degrade
        )
        if isinstance(verdict, Obstacle):
            return verdict
        self._put(chain.id, verdict)
        return None

    def remove(self, name: str) -> None:
        self._put(name, None)

    def savepoint(self) -> int:
        return len(self._undo)

    def roll_back(self, savepoint: int = 0) -> None:
        while len(self._undo) > savepoint:
            self.state.put(*self._undo.pop())

    def changes(self) -> list[ChainChange]:
        """The net change of each chain, in the order in which they reached their final form."""
        originals: dict[str, LiveChain | None] = {}
        for name, before in self._undo:
            originals[name] = originals.pop(name, before)
        chains = self.state.chains
        return [
            ChainChange(name, before, chains.get(name))
            for name, before in originals.items()
            if before != chains.get(name)
        ]

    def _put(self, name: str, live: LiveChain | None) -> None:
        self._undo.append((name, self.state.put(name, live)))


def resized_instances(changes: Iterable[ChainChange]) -> list[tuple[str, str]]:
    """The node and function of each instance whose size these changes alter."""
    growth: defaultdict[tuple[str, str], int] = defaultdict(int)
    for change in changes:
        for live, sign in (change.after, 1), (change.before, -1):
            for node, function, cores in live.requests() if live else ():
                growth[node, function] += sign * cores
    return [instance for instance, amount in growth.items() if amount]
