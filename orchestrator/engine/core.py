"""The one engine behind the daemon, replay and the Python interface.

It does no I/O and reads no clock: the same messages give the same decisions anywhere.
Every message gets exactly one decision. One that is not `accepted` changes nothing, and a dry run,
which is the real one taken back, leaves no mark on any later decision but its `seq`.
If the engine itself fails on a message, it undoes its work and rejects it as `internal_error`.

Each message is decided in a `Trial`, which the engine then keeps or takes back. `what_if` hands
such a trial to a caller that only wants to look. Read `phases` next.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial

from orchestrator.engine import budgeted_events, network_events, phases
from orchestrator.engine.budgeted_events import ConsolidationPass
from orchestrator.engine.outcome import Checkpoint, JournalDelta, Outcome, Reload
from orchestrator.engine.receipts import Receipt, Receipts
from orchestrator.engine.setup import Setup
from orchestrator.engine.trial import Trial
from orchestrator.errors import quote
from orchestrator.model import Configuration, Moment, Network, State, Timeline
from orchestrator.placing import Transaction
from orchestrator.protocol import decisions, events, parsing
from orchestrator.protocol.decisions import Decision, encode
from orchestrator.protocol.parsing import InvalidEventError
from orchestrator.upkeep import wake_cost
from orchestrator.upkeep.readiness import choose_spares, has_its_spares

Change = parsing.Fields | Network
"""An event, or the network that a reload brings."""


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
        self.timeline = start.timeline or Timeline(start.time)
        self.dry_runs = start.dry_runs
        self._stored_readiness = self.state.readiness = start.readiness
        self._make_up_spares()
        self._remember(start.passes)
        self._receipts = Receipts(start.receipts, has_journal=self.setup.has_journal)

    @property
    def configuration(self) -> Configuration:
        return Configuration(self.state.network.configured, self.catalogue)

    def handle(self, message: bytes | parsing.Fields, now: float | None = None) -> Outcome:
        """Decide one message, decoded or not. Without a time it gets `now`, or else the last.

        Budgets go by `now`, if it is given, whatever time the message has.
        """
        try:
            fields = parsing.decode(message) if isinstance(message, bytes) else message
        except InvalidEventError as error:
            return self._conclude(partial(_refuse_as_invalid, error), None, now)
        event_id, is_dry = parsing.event_id_of(fields), fields.get("dry_run") is True
        if event_id is not None and (receipt := self._receipts.find(event_id)) is not None:
            outcome = self._answer_again(fields, event_id, receipt, now)
        else:
            outcome = self._conclude(partial(self._decide, fields), event_id, now, is_dry=is_dry)
            if event_id is not None:
                outcome.fingerprint = parsing.fingerprint(fields)
                self._receipts.add(event_id, outcome.fingerprint, outcome.encoded)
        if is_dry and not outcome.is_repeat:
            self.dry_runs = outcome.dry_runs = self.dry_runs + 1
        outcome.kind = parsing.type_of(fields)
        return outcome

    def reject(self, message: bytes, error: Exception) -> Outcome:
        """Give an `internal_error` to a message whose decision could not be made or stored."""

        def fail(_: Trial) -> None:
            raise error

        event_id = kind = fingerprint = None
        with suppress(Exception):  # The parsing itself may be what failed.
            fields = parsing.decode(message)
            event_id, kind = parsing.event_id_of(fields), parsing.type_of(fields)
            fingerprint = parsing.fingerprint(fields)
        outcome = self._conclude(fail, event_id, None)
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
        outcome, old = None, self.state.network
        if (topology := reload.topology) and topology != old.configured:

            def decide(trial: Trial) -> None:
                self._decide(network_events.reloaded(old, topology), trial)

            is_opening = reload.is_opening and self.seq == 0
            outcome = self._conclude(decide, None, reload.time)
            outcome.kind = events.RELOAD
            if outcome.error:
                return outcome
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
        self.timeline = delta.timeline or self.timeline
        self.state.was_active = set(self.state.active)
        self._stored_readiness = self.state.readiness = delta.readiness or self._stored_readiness
        self._make_up_spares()
        self.dry_runs = delta.dry_runs or self.dry_runs
        self._remember(delta.passes or self.passes)

    @contextmanager
    def what_if(self, change: Change | None = None, now: float | None = None) -> Iterator[Trial]:
        """Carry out a change for the length of a `with` block, and then take it back.

        Inside the block, `state` is as the change would leave it. Without a change, the trial is
        for asking about the present state. It takes no `seq`, and leaves no mark.
        """
        trial = self._begin(now)
        try:
            if change is None:
                trial.keep_time()
            else:
                self._decide(change, trial)
            yield trial
        finally:
            trial.transaction.abandon()

    def try_out(self, event: parsing.Fields, now: float | None = None) -> Decision:
        """Return the answer of `what_if` in the form of a dry run's decision."""
        with self.what_if(event, now) as trial:
            real = trial.decision(self.seq + 1, None, trial.transaction.changes())
        return decisions.as_dry_run(real, len(self.state.active))

    def checkpoint(self) -> Checkpoint:
        """Return what another engine needs to decide as this one would, except the receipts."""
        state = self.state
        return Checkpoint(
            state.network,
            list(state.chains.values()),
            self.passes,
            seq=self.seq,
            time=self.time,
            catalogue=self.catalogue,
            dry_runs=self.dry_runs,
            idle_since=dict(state.idle_since),
            timeline=self.timeline,
            readiness=state.readiness,
        )

    def _begin(self, now: float | None) -> Trial:
        self.state.just_freed = self._just_freed
        return Trial(
            Transaction(self.state),
            self.setup.policy,
            self.seq - self.dry_runs,
            setup=self.setup,
            catalogue=self.catalogue,
            passes=self.passes,
            timeline=self.timeline,
            stamp=(stamp := self.time if now is None else now),
            decided_at=stamp,
            clock=now,
        )

    def _decide(self, change: Change, trial: Trial) -> None:
        """Take a change through its phases. If it is refused, the trial says why."""
        try:
            event = change if isinstance(change, Network) else parsing.parse(change)
            if not isinstance(event, Network):
                trial.event, trial.stamp = event, trial.stamp if event.time is None else event.time
            trial.keep_time()
            obstacle = phases.run(trial, event)
        except InvalidEventError as error:
            _refuse_as_invalid(error, trial)
        else:
            if obstacle:
                trial.refuse("rejected", obstacle.code, str(obstacle))

    def _conclude(
        self,
        decide: Callable[[Trial], None],
        event_id: str | None,
        now: float | None,
        *,
        is_dry: bool = False,
    ) -> Outcome:
        """Make the next decision in a new trial, and keep it unless it is a dry run."""
        network, readiness, trial = self.state.network, self.state.readiness, self._begin(now)
        try:
            decide(trial)
            outcome = self._outcome_of(trial, event_id, is_dry)
            if not (is_dry or trial.reason):
                readiness = phases.readiness_after(trial, outcome.changes, network)
        except Exception as error:
            message = f"sfcd failed on this event, and nothing has changed: {quote(error)}"
            trial.refuse("rejected", decisions.INTERNAL_ERROR, message)
            trial.extras, trial.passes, trial.event = {}, self.passes, None
            outcome = self._outcome_of(trial, event_id, is_dry)
            outcome.error = error
        self.seq += 1
        if not is_dry:
            self.state.readiness = readiness
            self._keep(trial, outcome, network)
        return outcome

    def _outcome_of(self, trial: Trial, event_id: str | None, is_dry: bool) -> Outcome:
        changes = trial.transaction.changes()
        decision = trial.decision(self.seq + 1, event_id, changes)
        if is_dry:
            trial.transaction.abandon()
            decision, changes = decisions.as_dry_run(decision, len(self.state.active)), []
        return Outcome(decision, encode(decision), trial.decided_at, changes, event=trial.event)

    def _keep(self, trial: Trial, outcome: Outcome, old_network: Network) -> None:
        """Make a trial final, and note in its outcome all else that the store must keep."""
        state, self.time = self.state, trial.stamp
        if trial.timeline != self.timeline:
            outcome.timeline = self.timeline = trial.timeline
        if trial.passes is not self.passes:
            outcome.passes = trial.passes
            self._remember(trial.passes)
        if state.network is not old_network:
            outcome.networks = old_network, state.network
        if state.readiness != self._stored_readiness:
            outcome.readiness = self._stored_readiness = state.readiness
        resized = {each["node"] for each in outcome.decision["instances"]}
        state.was_active |= resized
        if idle := resized - state.active:
            state.was_active -= idle
            outcome.idle_since = dict.fromkeys(sorted(idle), Moment(trial.present, state.time))
            state.idle_since.update(outcome.idle_since)
        wake_cost.note_in_histories(state, outcome.changes)

    def _answer_again(
        self, fields: parsing.Fields, event_id: str, receipt: Receipt, now: float | None
    ) -> Outcome:
        first = Outcome.repeating(receipt.decision)
        if receipt.fingerprint == parsing.fingerprint(fields):
            return first
        seq = first.decision["seq"]
        message = f"event_id: {quote(event_id)} belongs to another event, seq {seq}"
        error = InvalidEventError("event_id_reused", message)
        return self._conclude(partial(_refuse_as_invalid, error), event_id, now)

    def _make_up_spares(self) -> None:
        """Choose spares if the store has none that will do, as after a change of `--spares`."""
        state = self.state
        if not has_its_spares(state):
            state.time = self.timeline.time
            state.readiness = state.readiness._replace(spares=choose_spares(state))

    def _remember(self, passes: Sequence[ConsolidationPass]) -> None:
        self.passes = passes
        self._just_freed = budgeted_events.to_wake_last(passes, self.setup.options)


def _refuse_as_invalid(error: InvalidEventError, trial: Trial) -> None:
    trial.refuse("invalid", error.code, str(error))
