"""What the steps of one event know of each other. How hard each may work is in `effort`."""

from dataclasses import dataclass, field, replace
from math import inf

from orchestrator.model import Chain, ChainState, LiveChain, State
from orchestrator.placing import ChainChange, Transaction
from orchestrator.placing.ordering import Step, in_valid_order
from orchestrator.policies import Policy
from orchestrator.rules import REPAIR, Checker


@dataclass(slots=True)
class EventContext:
    transaction: Transaction
    policy: Policy
    turn: int = 0
    """The number of events so far, dry runs aside. Bounded work starts at another place by it."""
    state: State = field(init=False)
    protected: set[str] = field(default_factory=set)
    """The chains that the event has admitted, or that its batch has changed. None is displaced."""
    members: set[str] = field(default_factory=set)
    """The chains of a batch so far. They may be moved to fit its next one in."""
    hurt: set[str] = field(default_factory=set)
    """The chains that the event's fault has taken out of their bounds, or off the network."""
    displaced: set[str] = field(default_factory=set)
    """The chains that have lost their place for another's sake, even if they have one again."""
    released: set[str] = field(default_factory=set)
    """The chains of a batch that have given up their places, in order to trade them."""
    newcomers: set[str] = field(default_factory=set)
    """The chains that a repair has given new room. A higher priority may still claim that room."""
    _lowest_newcomer: float = inf
    _steps: list[Step] | None = None
    """The changes up to the savepoint `_staged`, in a valid order; None before the first stage."""
    _staged: int = 0

    def __post_init__(self) -> None:
        self.state = self.transaction.state

    def remove(self, name: str) -> None:
        self.transaction.remove(name)
        self.newcomers.discard(name)

    def note_newcomer(self, chain: Chain) -> None:
        self.newcomers.add(chain.id)
        self._lowest_newcomer = min(self._lowest_newcomer, chain.rules.priority)

    def newcomers_below(self, priority: int) -> set[str]:
        names = self.newcomers if self._lowest_newcomer < priority else ()
        return {name for name in names if self.state.chains[name].chain.rules.priority < priority}

    def checker_to_move(self, live: LiveChain) -> Checker:
        """Return the checker for a chain that is moved for another's sake."""
        return Checker(self.state, live.chain, waived=REPAIR if live.chain.id in self.hurt else ())

    def start_again(self) -> None:
        """Take back every change to chains, and forget all that was noted of them."""
        self.transaction.roll_back()
        for names in self.protected, self.members, self.hurt, self.displaced, self.newcomers:
            names.clear()
        self._steps, self._staged = None, 0

    def next_turn(self) -> None:
        """Keep the changes so far, and go on as if another event had begun."""
        self.end_stage()
        self.protected.clear()
        self.newcomers.clear()
        self.turn += 1

    def in_valid_order(self, changes: list[ChainChange]) -> list[Step] | None:
        """Order changes so that each step is valid. Only a chain in trouble may take two steps."""

        def is_in_trouble(name: str) -> bool:
            if name in self.hurt or name in self.displaced or name in self.released:
                return True
            original = self.transaction.original(name)
            return bool(original and original.state is not ChainState.PLACED)

        changes = [
            # A hurt chain has no bound left to protect until its own step.
            change._replace(before=replace(change.before, state=ChainState.DEGRADED))
            if change.before and change.before.visits and change.name in self.hurt
            else change
            for change in changes
            if change.needs_action
        ]
        return in_valid_order(self.transaction, changes, is_in_trouble)

    def end_stage(self) -> None:
        """Note the changes so far, before a step that may change the same chains again."""
        changes = self.transaction.changes(self._staged)
        self._steps = [*(self._steps or ()), *(self.in_valid_order(changes) or _as_made(changes))]
        self._staged = self.transaction.savepoint()

    def steps_to_carry_out(self, changes: list[ChainChange]) -> list[Step]:
        """Order the event's net changes. If no order is valid, list one stage after another."""
        steps = self.in_valid_order(changes) if self._steps is not None else _as_made(changes)
        if steps is None:
            self.end_stage()
            steps = self._steps or []
        if len(steps) < 2:
            return steps
        # A new chain frees nothing, so it can always come last.
        new = {name: after for name, before, after in changes if before is None}
        return [*(step for step in steps if step[0] not in new), *new.items()]


def _as_made(changes: list[ChainChange]) -> list[Step]:
    return [(change.name, change.after) for change in changes if change.needs_action]
