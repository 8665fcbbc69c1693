"""One event that is being decided. Nothing of it is final until the engine keeps it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import cast

from orchestrator.engine.budgeted_events import ConsolidationPass
from orchestrator.engine.setup import Setup
from orchestrator.model import Catalogue, ChainState, LiveChain, Timeline
from orchestrator.model.sleep import boot_wait
from orchestrator.model.times import not_ahead
from orchestrator.placing import ChainChange, resized_instances
from orchestrator.protocol import decisions
from orchestrator.protocol.decisions import Boot, Decision, Extras, Reason, Status
from orchestrator.protocol.events import BUDGETED_TYPES, Budgeted, Event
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
    decided_at: float
    """The time that the journal gives the event. The budget of moves goes by it."""
    clock: float | None
    """The daemon's clock. A replay has none."""
    event: Event | None = None
    status: Status = "accepted"
    reason: Reason | None = None
    extras: Extras = field(default_factory=Extras)

    @property
    def present(self) -> float:
        """The daemon's clock, or in a replay the event's time."""
        return self.decided_at if self.clock is None else self.clock

    def keep_time(self) -> None:
        """Advance the timeline to the event. An engine that remembers nothing takes any time."""
        if self.event is not None and self.event.type in BUDGETED_TYPES:
            times = self.clock, cast(Budgeted, self.event).decided_at, self.stamp
            self.decided_at = next(time for time in times if time is not None)
        else:
            self.decided_at = (
                self.stamp if self.clock is None else not_ahead(self.stamp, self.clock)
            )
        state, stamp = self.state, not_ahead(self.stamp, self.decided_at)
        is_blank = not (state.chains or state.idle_since)
        self.timeline = Timeline(stamp) if is_blank else self.timeline.at(stamp)
        state.time = self.timeline.time

    def refuse(self, status: Status, code: str, message: str) -> None:
        """Take back all that the event has changed, and note why."""
        self.transaction.abandon()
        self.status, self.reason = status, Reason(code=code, message=message)

    def boots(self, changes: Iterable[ChainChange]) -> dict[str, Boot]:
        """Return the changed chains that must wait for a server to boot."""
        state, boots = self.state, {}
        for name, before, after in changes if state.network.has_boots else ():
            if after and (waits := {n: x for n in after.visits if (x := boot_wait(state, n))}):
                is_dark = not (before and self._carries_on(before))
                boots[name] = Boot(
                    nodes=list(waits), seconds=round(max(waits.values()), 1), dark=is_dark
                )
        return boots

    def _carries_on(self, old: LiveChain) -> bool:
        """Whether a chain's place from before the event can still carry its traffic."""
        state, network = self.state, self.state.network
        return (
            bool(old.visits)
            and all(map(network.carries, old.placement.paths))
            and all(network.has_server(n) and state.loads[n].node.cores for n in old.visits)
            and not any(boot_wait(state, node) for node in old.visits)
        )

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
        ailing = (x for x in changes if x.before and x.before.state is not ChainState.PLACED)
        if restored := [each.name for each in ailing if each.result == "restored"]:
            self.extras["restored"] = restored
        if state.network.has_boots:
            boots = self.boots(changes)
            for entry in decision["chains"]:
                if entry["nodes"] and entry["chain"] in boots:
                    entry["boot"] = boots[entry["chain"]]
        return {**decision, **self.extras} if self.extras else decision
