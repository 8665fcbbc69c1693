"""One event that is being decided. Nothing of it is final until the engine keeps it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from orchestrator.engine.budgeted_events import ConsolidationPass
from orchestrator.engine.setup import Setup
from orchestrator.model import Catalogue, Timeline
from orchestrator.model.times import not_ahead
from orchestrator.placing import ChainChange, resized_instances
from orchestrator.protocol import decisions
from orchestrator.protocol.decisions import Decision, Extras, Reason, Status
from orchestrator.protocol.events import Budgeted, Event
from orchestrator.upkeep.context import EventContext


@dataclass(slots=True, kw_only=True)
class Trial(EventContext):
    setup: Setup
    catalogue: Catalogue
    passes: Sequence[ConsolidationPass]
    """The recent passes of consolidation, with this event's own once it has made one."""
    timeline: Timeline
    stamp: float
    """The event's own `time`, or else the present."""
    clock: float | None
    """The daemon's clock. A replay has none."""
    event: Event | None = None
    status: Status = "accepted"
    reason: Reason | None = None
    extras: Extras = field(default_factory=Extras)

    @property
    def decided_at(self) -> float:
        """The time that the journal gives the event. The budget of moves goes by it."""
        if isinstance(self.event, Budgeted):
            times = self.clock, self.event.decided_at, self.stamp
            return next(time for time in times if time is not None)
        return self.stamp if self.clock is None else not_ahead(self.stamp, self.clock)

    def keep_time(self) -> None:
        """Advance the timeline to the event. An engine that remembers nothing takes any time."""
        state, stamp = self.state, not_ahead(self.stamp, self.decided_at)
        is_blank = not (state.chains or state.idle_since)
        self.timeline = Timeline(stamp) if is_blank else self.timeline.at(stamp)
        state.time = self.timeline.time

    def refuse(self, status: Status, code: str, message: str) -> None:
        """Take back all that the event has changed, and note why."""
        self.transaction.abandon()
        self.status, self.reason = status, Reason(code=code, message=message)

    def decision(self, seq: int, event_id: str | None, changes: list[ChainChange]) -> Decision:
        """Write the decision. `changes` are those of the transaction."""
        state, steps = self.state, [] if self.reason else self.steps_to_carry_out(changes)
        decision = Decision(
            seq=seq,
            event_id=event_id,
            status=self.status,
            reason=self.reason,
            chains=[decisions.chain_entry(state, name, live) for name, live in steps],
            instances=[decisions.instance_entry(state, *i) for i in resized_instances(changes)],
            active_nodes=len(state.active),
        )
        return {**decision, **self.extras} if self.extras else decision
