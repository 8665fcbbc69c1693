"""Turns decisions into rows of the log of changes. It does no I/O, and is told the time."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pydantic_core import from_json, to_json

from orchestrator.engine import Engine, Outcome
from orchestrator.placing import ChainChange
from orchestrator.protocol.events import Batch
from orchestrator.reporting import steps
from orchestrator.reporting.changes import changes_in
from orchestrator.reporting.incidents import Incidents
from orchestrator.reporting.steps import HOUR, NOT_INSTALLED, Change
from orchestrator.store.change_log import Kind, LogEnd, LogRow, LogUpdate
from orchestrator.store.journal import Entry

_LONGEST_SILENCE = 10
"""The seconds without a commit after which the time is unknown. An idle daemon commits every 3."""
_SNAPSHOTS_KEPT = 20  # at the least, since the log can only be cut off at a snapshot
_STEPS_PER_SNAPSHOT, _LEAST_STEP_BYTES = 10, 2_000_000  # Snapshots add a tenth to the log's size.


class Recorder:
    """It runs ahead of the store, so after a commit that is given up it must be made anew."""

    def __init__(
        self, engine: Engine, end: LogEnd, marks: Mapping[str, Iterable[str]], days: int, now: float
    ) -> None:
        self._engine, self._keep_seconds = engine, days * 24 * HOUR
        self.marks = {mark: set(chains) for mark, chains in marks.items()}
        """The chains that have each mark. A mark is absent if nothing reports on it."""
        self._incidents = Incidents(end.open_incidents, engine.state)
        run, last_steps = end.last.get(Kind.RUN), end.last.get(Kind.STEPS)
        self._time = run.until or 0 if run else 0
        self._run = LogRow(Kind.RUN, run.number + 1 if run else 0, self._stamp(now), now, b"null")
        self._resizes = end.last.get(Kind.RESIZES)
        self._rows: list[LogRow] = []
        self._steps: list[tuple[Any, ...]] = []
        self._step_bytes = end.bytes_since_snapshot
        if snapshot := end.last.get(Kind.SNAPSHOT):
            self._next_number = max(snapshot.number, last_steps.number + 1 if last_steps else 0)
            self._snapshot_time, self._snapshot_bytes = snapshot.since, len(snapshot.value)
        else:
            self._next_number = 0
            self._add_snapshot()
        self._steps.append((self._time, steps.MARKS, self._listed_marks()))

    def set_mark(self, mark: str, chain: str, is_on: bool, now: float) -> None:
        """Give a chain a mark, or take it off. The next commit stores that."""
        if is_on != (chain in (chains := self.marks.setdefault(mark, set()))):
            (chains.add if is_on else chains.remove)(chain)
            self._steps.append((self._stamp(now), steps.MARK, chain, mark, is_on))

    def present(self, now: float) -> tuple[float, LogRow]:
        """Return the time up to which the stored log is whole, and the present run up to then."""
        # The millisecond takes in the stored steps that have the same stamp.
        time = self._steps[0][0] + 0.001 if self._steps else max(now, self._time + 0.001)
        return time, self._run if self._is_silent(now) else self._run._replace(until=time)

    def update_for(
        self, entries: Sequence[Entry], now: float, applied: Change | None = None
    ) -> LogUpdate:
        """Return what to commit with these entries, which the engine has just decided."""
        start = entries[0].decided_at or now if entries else now
        if self._is_silent(start):
            self._run = self._run._replace(number=self._run.number + 1, since=self._stamp(start))
        if applied:
            self._steps.append((self._stamp(start), steps.CHANGE, *applied))
        resized: list[str] = []
        for entry in entries:
            outcome = entry.outcome
            if outcome.decision["status"] == "accepted" and outcome.dry_runs is None:
                time = self._stamp(entry.decided_at or now)
                self._add_decision(outcome, time, resized)
                self._incidents.follow(outcome, time, applied)
        self._run = self._run._replace(until=self._stamp(now))
        self._add_resizes(resized)
        self._close_steps()
        # In a commit without entries, a trial may be changing the state that a snapshot reads.
        keep_from = self._snapshot_if_due() if entries else None
        rows, self._rows = [*self._rows, *self._incidents.take_rows(), self._run], []
        return LogUpdate(rows, keep_from)

    def _is_silent(self, now: float) -> bool:
        return now - (self._run.until or 0) > _LONGEST_SILENCE

    def _stamp(self, now: float) -> float:
        """Return the time in whole milliseconds. It stands still while the clock is set back."""
        self._time = max(self._time, int(now * 1000) / 1000)
        return self._time

    def _add_decision(self, outcome: Outcome, time: float, resized: list[str]) -> None:
        event, replaced = outcome.event, set()
        if event is not None and event.type == "batch":
            replaced = self._add_replacements(event, outcome, time)
        for change in outcome.changes:
            self._add_chain(change._replace(before=None) if change.name in replaced else change)
        if event is None:
            return
        if event.type == "resize" and not event.comment:  # the usual event, so it has a short way
            resized.append(self._tenant_of(event.chain, outcome))
            return
        for request in changes_in(outcome, event, self._engine.catalogue):
            if request.type == "resize" and not request.comment:
                resized.append(self._tenant_of(request.chain or "", outcome))
            else:
                self._steps.append((time, steps.CHANGE, *request))

    def _tenant_of(self, name: str, outcome: Outcome) -> str:
        """Return a chain's tenant, or "" for none. A later decision may have removed the chain."""
        live = next((x.after or x.before for x in outcome.changes if x.name == name), None)
        live = live or self._engine.state.chains.get(name)
        return (live and live.chain.tenant) or ""

    def _add_replacements(self, batch: Batch, outcome: Outcome, time: float) -> set[str]:
        """End each chain that a batch removes and then admits again. The new one is another."""
        first_types: dict[str, str] = {}
        replaced = set()
        for member in batch.events:
            if first_types.setdefault(member.chain, member.type) != "arrival" == member.type:
                replaced.add(member.chain)
        tenants = {x.chain: x.tenant for x in batch.events if x.type == "arrival"}
        changed = {change.name for change in outcome.changes}
        for name in sorted(replaced):
            self._steps.append((time, steps.CHAIN, name, None, None))
            self._drop_marks(name)
            if name not in changed:  # The new chain is just like the old one.
                self._steps.append((time, steps.CHAIN, name, tenants[name], "placed"))
        return replaced

    def _add_chain(self, change: ChainChange) -> None:
        (name, before, after), time = change, self._time
        if after is None:
            self._steps.append((time, steps.CHAIN, name, None, None))
        elif not before or (before.state, before.chain.tenant) != (after.state, after.chain.tenant):
            self._steps.append((time, steps.CHAIN, name, after.chain.tenant, after.state.value))
        if not (after and after.visits):
            self._drop_marks(name)
        elif before is None or before.placement != after.placement:
            if change.is_move:
                self._steps.append((time, steps.MOVE, name))
            # After a resize in place the old flows still carry a chain, so that gets no mark.
            if NOT_INSTALLED in self.marks:
                self.set_mark(NOT_INSTALLED, name, True, time)

    def _drop_marks(self, name: str) -> None:
        for chains in self.marks.values():
            chains.discard(name)

    def _listed_marks(self) -> dict[str, list[str]]:
        return {mark: sorted(chains) for mark, chains in self.marks.items()}

    def _add_resizes(self, tenants: list[str]) -> None:
        if not tenants:
            return
        hour, counts = int(self._time // HOUR), Counter(tenants)
        if self._resizes and self._resizes.number == hour:
            counts.update(from_json(self._resizes.value))
        self._resizes = LogRow(Kind.RESIZES, hour, hour * HOUR, self._time, to_json(counts))
        self._rows.append(self._resizes)

    def _close_steps(self) -> None:
        if self._steps:
            since, value, self._steps = self._steps[0][0], to_json(self._steps), []
            self._rows.append(LogRow(Kind.STEPS, self._next_number, since, self._time, value))
            self._next_number += 1
            self._step_bytes += len(value)

    def _snapshot_if_due(self) -> float | None:
        """After a snapshot, return the time from which the log must be kept."""
        earlier = self._snapshot_time
        is_long = self._step_bytes > max(
            _LEAST_STEP_BYTES, _STEPS_PER_SNAPSHOT * self._snapshot_bytes
        )
        is_old = self._step_bytes and self._time > earlier + self._keep_seconds / _SNAPSHOTS_KEPT
        if not (is_long or is_old):
            return None
        self._add_snapshot()
        # Counted from the snapshot before, so that one leap of the clock cannot empty the log.
        return earlier - self._keep_seconds

    def _add_snapshot(self) -> None:
        chains = [(x, y.chain.tenant, y.state.value) for x, y in self._engine.state.chains.items()]
        value, time = to_json({"chains": chains, "marks": self._listed_marks()}), self._time
        self._rows.append(LogRow(Kind.SNAPSHOT, self._next_number, time, time, value))
        self._snapshot_time, self._snapshot_bytes, self._step_bytes = time, len(value), 0
