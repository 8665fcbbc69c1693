"""The one engine behind the daemon, replay and the Python interface.

It does no I/O and reads no clock: the same messages give the same decisions anywhere.
Every message gets exactly one decision. One that is not `accepted` changes nothing, and a dry run,
which is the real one taken back, leaves no mark on any later decision but its `seq`.
If the engine itself fails on a message, it undoes its work and rejects it as `internal_error`.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from dataclasses import replace
from functools import partial

from orchestrator.engine import chain_events, consolidate_event, dispatch, network_events
from orchestrator.engine.clashes import warnings_after
from orchestrator.engine.consolidate_event import ConsolidationPass
from orchestrator.engine.outcome import Checkpoint, JournalDelta, Outcome, Reload
from orchestrator.engine.receipts import Receipt, Receipts
from orchestrator.engine.setup import Setup
from orchestrator.errors import quote
from orchestrator.model import Configuration, Network, State, Topology
from orchestrator.model.sleep import Moment
from orchestrator.placing import ChainChange, Transaction, resized_instances
from orchestrator.protocol import decisions, events, parsing
from orchestrator.protocol.decisions import Decision, Extras, Reason, Status, encode
from orchestrator.protocol.parsing import InvalidEventError
from orchestrator.rules import Obstacle
from orchestrator.upkeep.context import EventContext
from orchestrator.upkeep.faults import change_network
from orchestrator.upkeep.retry import retry_some


class Engine:
    def __init__(self, start: Checkpoint, setup: Setup) -> None:
        self.setup = setup
        self.restore(start)

    def restore(self, start: Checkpoint) -> None:
        """Forget everything, and go on from a checkpoint."""
        self.state = State(start.network, start.chains, self.setup.options)
        self.state.idle_since.update(start.idle_since)
        self.catalogue = start.catalogue
        self.seq = start.seq
        self.time = start.time
        self.dry_runs = start.dry_runs
        self._now: float | None = None
        self._remember(start.passes)
        self._receipts = Receipts(start.receipts)

    @property
    def configuration(self) -> Configuration:
        return Configuration(self.state.network.configured, self.catalogue)

    def handle(self, message: bytes | parsing.Fields, now: float | None = None) -> Outcome:
        """Decide one message, decoded or not. Without a time it gets `now`, or else the last.

        Budgets go by `now`, if it is given, whatever time the message has.
        """
        self._now = now
        time, self.time = self.time, self.time if now is None else now
        try:
            fields = parsing.decode(message) if isinstance(message, bytes) else message
        except InvalidEventError as error:
            return self._invalid(None, error)
        event_id, is_dry = parsing.event_id_of(fields), fields.get("dry_run") is True
        if event_id is not None and (receipt := self._receipts.find(event_id)) is not None:
            outcome = self._answer_again(fields, event_id, receipt)
        else:
            decide = self._dry_run if is_dry else self._decide
            outcome = self._contained(partial(decide, fields, event_id), event_id)
            if is_dry and outcome.error:
                outcome = self._as_dry_run(outcome)
            self._learn_from(outcome)
            if event_id is not None:
                outcome.fingerprint = parsing.fingerprint(fields)
                self._receipts.add(event_id, outcome.fingerprint, outcome.encoded)
        if is_dry and not outcome.is_repeat:
            self.time = time
            self.dry_runs = outcome.dry_runs = self.dry_runs + 1
        outcome.kind = parsing.type_of(fields)
        return outcome

    def reject(self, message: bytes, error: Exception) -> Outcome:
        """Give an `internal_error` to a message whose decision could not be made or stored."""

        def fail(_: EventContext) -> Outcome:
            raise error

        event_id = kind = fingerprint = None
        with suppress(Exception):  # The parsing itself may be what failed.
            fields = parsing.decode(message)
            event_id, kind = parsing.event_id_of(fields), parsing.type_of(fields)
            fingerprint = parsing.fingerprint(fields)
        outcome = self._contained(fail, event_id)
        outcome.kind = kind
        if event_id and fingerprint and self._receipts.find(event_id) is None:
            outcome.fingerprint = fingerprint
            self._receipts.add(event_id, fingerprint, outcome.encoded)
        return outcome

    def play(self, message: bytes | parsing.Fields | Reload) -> Outcome | None:
        """Take one line of a trace, which may be an event or a reload."""
        return self.reload(message) if isinstance(message, Reload) else self.handle(message)

    def reload(self, reload: Reload) -> Outcome | None:
        """Take a new configuration. A changed topology gets a decision, as an event would."""
        outcome = None
        if (topology := reload.topology) and topology != self.state.network.configured:
            self.time = self.time if reload.time is None else reload.time
            is_opening = reload.is_opening and self.seq == 0
            outcome = self._contained(partial(self._decide_reload, topology), None)
            outcome.kind = events.RELOAD
            if outcome.error:
                return outcome
            self._now = None
            self._learn_from(outcome)
            if is_opening:
                self.seq, outcome = 0, None
        self.catalogue = reload.catalogue or self.catalogue
        return outcome

    def catch_up(self, delta: JournalDelta) -> None:
        """Take over another engine's outcomes. No policy runs."""
        if delta.network is not self.state.network:
            self.state.use(delta.network)
        for name, live in delta.chains.items():
            self.state.put(name, live)
        for receipt in delta.receipts:
            self._receipts.add(*receipt)
        self.seq, self.time, self.catalogue = delta.seq, delta.time, delta.catalogue
        self.state.idle_since.update(delta.idle_since)
        self.dry_runs = delta.dry_runs or self.dry_runs
        self._remember(delta.passes or self.passes)

    def plan_for(self, topology: Topology) -> tuple[list[ChainChange], list[str]]:
        """Return what a reload would do to the chains, and which it would leave against rules."""
        if topology == self.state.network.configured:
            return [], []
        already = set(self.state.breaking_rules())
        with self._trial() as context:
            self._move_onto(topology, context)
            breaking = [name for name in self.state.breaking_rules() if name not in already]
            return context.transaction.changes(), breaking

    def try_out(self, event: parsing.Fields) -> Decision:
        """Return what a dry run would be told now. It changes nothing, and takes no `seq`."""
        twin = copy(self)  # It shares the state, but counts `seq` for itself.
        with twin._trial() as context:
            return twin._dry_run(event, None, context).decision

    def changes_if(self, event: parsing.Fields) -> list[ChainChange]:
        """Return what an event would do to the chains, without writing a decision for it."""
        with self._trial() as context:
            obstacle = self._apply(context, parsing.parse(event), Extras())
            return [] if obstacle else context.transaction.changes()

    def changes_if_down(self, nodes: Iterable[str]) -> list[ChainChange]:
        """Return what it would do to the chains if all these nodes failed at the same moment."""
        old = self.state.network
        conditions = replace(old.conditions, down_nodes=old.conditions.down_nodes.union(nodes))
        with self._trial() as context:
            change_network(context, Network(old.configured, conditions, old))
            return context.transaction.changes()

    def checkpoint(self) -> Checkpoint:
        """Return what another engine needs to decide as this one would, except the receipts."""
        network, chains = self.state.network, list(self.state.chains.values())
        return Checkpoint(
            network, chains, self.passes, (), self.seq, self.time, self.catalogue, self.dry_runs
        )._replace(idle_since=dict(self.state.idle_since))

    def what_holds(self, name: str) -> Reason | None:
        """Say why a live chain waits, if it does. It changes nothing."""
        live = self.state.chains[name]
        if not self.state.is_waiting(live):
            return None
        with self._trial() as context:
            return chain_events.holder_of(context, name)

    def _learn_from(self, outcome: Outcome) -> None:
        """Note the nodes that a real decision has left idle, and each changed chain's history."""
        state, instances = self.state, outcome.decision["instances"]
        if idle := {each["node"] for each in instances if not each["cores"]} - state.active:
            now = Moment(outcome.time if self._now is None else self._now, self.time)
            outcome.idle_since = dict.fromkeys(sorted(idle), now)
            state.idle_since.update(outcome.idle_since)
        for change in outcome.changes if (wake_cost := state.options.wake_cost) else ():
            if after := change.after:
                old, new = (change.before or after).chain.users, after.chain.users
                after.history = after.history.after(self.time, old, new, change.is_move, wake_cost)

    def _begin(self) -> EventContext:
        self.state.time = self.time
        return EventContext(Transaction(self.state), self.setup.policy, self.seq - self.dry_runs)

    def _contained(
        self, decide: Callable[[EventContext], Outcome], event_id: str | None
    ) -> Outcome:
        """Make a decision in a new transaction. Any exception becomes an `internal_error`."""
        context, seq, passes = self._begin(), self.seq, self.passes
        try:
            return decide(context)
        except Exception as error:
            context.transaction.abandon()
            self.seq = seq
            self._remember(passes)
            message = f"sfcd failed on this event, and nothing has changed: {quote(error)}"
            outcome = self._conclude(
                event_id, "rejected", Reason(code=decisions.INTERNAL_ERROR, message=message)
            )
            outcome.error = error
            return outcome

    @contextmanager
    def _trial(self) -> Iterator[EventContext]:
        """Open a transaction that is undone at the end, whatever happens in it."""
        context, passes = self._begin(), self.passes
        try:
            yield context
        finally:
            context.transaction.abandon()
            self._remember(passes)

    def _decide_reload(self, topology: Topology, context: EventContext) -> Outcome:
        old = self.state.network
        self._move_onto(topology, context)
        extras = chain_events.held_by_rules(context)
        outcome = self._conclude(None, "accepted", None, extras, context)
        outcome.networks = old, self.state.network
        return outcome

    def _move_onto(self, topology: Topology, context: EventContext) -> None:
        old = self.state.network
        change_network(context, Network(topology, network_events.after_reload(old, topology), old))

    def _answer_again(self, fields: parsing.Fields, event_id: str, receipt: Receipt) -> Outcome:
        first = Outcome.repeating(receipt.decision)
        if receipt.fingerprint == parsing.fingerprint(fields):
            return first
        seq = first.decision["seq"]
        message = f"event_id: {quote(event_id)} belongs to another event, seq {seq}"
        return self._invalid(event_id, InvalidEventError("event_id_reused", message))

    def _dry_run(
        self, fields: parsing.Fields, event_id: str | None, context: EventContext
    ) -> Outcome:
        passes = self.passes
        real = self._decide(fields, event_id, context)
        context.transaction.abandon()
        self._remember(passes)
        return self._as_dry_run(real)

    def _as_dry_run(self, real: Outcome) -> Outcome:
        decision = decisions.as_dry_run(real.decision, len(self.state.active))
        return Outcome(decision, encode(decision), real.time, event=real.event, error=real.error)

    def _decide(
        self, fields: parsing.Fields, event_id: str | None, context: EventContext
    ) -> Outcome:
        network, passes, extras, event = self.state.network, self.passes, Extras(), None
        try:
            event = parsing.parse(fields)
            self.time = self.state.time = self.time if event.time is None else event.time
            obstacle = self._apply(context, event, extras)
        except InvalidEventError as error:
            context.transaction.abandon()
            outcome = self._invalid(event_id, error, extras)
            outcome.event = event
            return outcome
        if obstacle is None:
            outcome = self._conclude(event_id, "accepted", None, extras, context)
        else:
            context.transaction.abandon()
            outcome = self._conclude(event_id, "rejected", chain_events.reason_of(obstacle), extras)
        outcome.event = event
        if isinstance(event, events.Budgeted):
            outcome.time = self._clock_for(event)
        if self.passes is not passes:
            outcome.passes = self.passes
        if self.state.network is not network:
            outcome.networks = network, self.state.network
        return outcome

    def _apply(self, context: EventContext, event: events.Event, extras: Extras) -> Obstacle | None:
        if isinstance(event, events.Consolidate | events.Reroute):
            obstacle = self._spend_moves(context, event, extras)
        else:
            obstacle = dispatch.apply(context, self.setup, self.catalogue, event, extras)
        if obstacle is None:
            context.transaction.settle()
            if context.state.matches and (members := events.members_of(event)):
                extras.update(warnings_after(context.state, members))
        return obstacle

    def _spend_moves(
        self, context: EventContext, event: events.Consolidate | events.Reroute, extras: Extras
    ) -> Obstacle | None:
        if isinstance(event, events.Reroute) and event.chain not in (None, *self.state.chains):
            return chain_events.not_live(event.chain or "")
        budget, active = self.setup.move_budget, set(self.state.active)
        now = ConsolidationPass(self._clock_for(event), self.time, context.turn)
        self._remember(consolidate_event.run(context, event, budget, self.passes, now, extras))
        retry_some(context, is_rare=True)
        if isinstance(event, events.Consolidate):
            extras["freed_nodes"] = sorted(active - self.state.active)
        return None

    def _clock_for(self, event: events.Budgeted) -> float:
        return next(time for time in (self._now, event.decided_at, self.time) if time is not None)

    def _remember(self, passes: Sequence[ConsolidationPass]) -> None:
        self.passes, options = passes, self.setup.options
        # Where nodes are known to stay awake for a while, a freed one is the best to use again.
        is_reused = options.wake_cost or options.spares
        self.state.just_freed = frozenset() if is_reused else consolidate_event.just_freed(passes)

    def _invalid(
        self, event_id: str | None, error: InvalidEventError, extras: Extras | None = None
    ) -> Outcome:
        reason = Reason(code=error.code, message=str(error))
        return self._conclude(event_id, "invalid", reason, extras)

    def _conclude(
        self,
        event_id: str | None,
        status: Status,
        reason: Reason | None,
        extras: Extras | None = None,
        context: EventContext | None = None,
    ) -> Outcome:
        """Write the decision. It has the changes of `context`, or else none."""
        state, changes = self.state, context.transaction.changes() if context else []
        steps = context.steps_to_carry_out(changes) if context else []
        self.seq += 1
        decision = Decision(
            seq=self.seq,
            event_id=event_id,
            status=status,
            reason=reason,
            chains=[decisions.chain_entry(state, name, live) for name, live in steps],
            instances=[decisions.instance_entry(state, *i) for i in resized_instances(changes)],
            active_nodes=len(state.active),
        )
        if extras:
            decision = {**decision, **extras}
        return Outcome(decision, encode(decision), self.time, changes)
