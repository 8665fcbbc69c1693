"""What the steps of one event share."""

from dataclasses import dataclass, field, replace

from orchestrator.model import ChainState, State
from orchestrator.placing import ChainChange, Transaction
from orchestrator.placing.ordering import Step, in_valid_order
from orchestrator.policies import Policy
from orchestrator.upkeep.room import Budget


@dataclass(slots=True)
class EventContext:
    transaction: Transaction
    policy: Policy
    turn: int = 0
    """The number of events so far, dry runs aside. Bounded work starts at another place by it."""
    arrivals: set[str] = field(default_factory=set)
    """The chains that the event has admitted. None of them may be displaced."""
    members: set[str] = field(default_factory=set)
    """The chains of a batch so far. They may be moved for its next one, but not displaced."""
    hurt: set[str] = field(default_factory=set)
    """The chains that the event's fault has taken out of their bounds, or off the network."""
    newcomers: set[str] = field(default_factory=set)
    """The chains that a repair has given new room. A higher priority may still claim that room."""
    searches_left: int = 16
    """How many more searches for room may fail, before chains are left to wait for their turn."""
    budget: Budget = field(default_factory=Budget)
    lends_headroom: bool = True
    """Whether repairs may use the headroom. After an arrival they may not, or it would have."""
    _steps: list[Step] | None = None
    """The changes up to the savepoint `_staged`, in a valid order; None before the first stage."""
    _staged: int = 0

    @property
    def has_stages(self) -> bool:
        return self._steps is not None

    @property
    def state(self) -> State:
        return self.transaction.state

    def remove(self, name: str) -> None:
        self.transaction.remove(name)
        self.newcomers.discard(name)

    def in_valid_order(self, changes: list[ChainChange]) -> list[Step] | None:
        """Order changes so that each step is valid. Only a chain in trouble may take two steps."""

        def is_in_trouble(name: str) -> bool:
            original = self.transaction.original(name)
            return name in self.hurt or bool(original and original.state is not ChainState.PLACED)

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
        steps = self.in_valid_order(changes) if self.has_stages else _as_made(changes)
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
