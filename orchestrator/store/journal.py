"""Writes the journal: commits, migrations and compaction. Only the leader does."""

import json
from collections.abc import Sequence
from time import time as now
from typing import NamedTuple
from zlib import crc32

from orchestrator.engine import Checkpoint, Outcome, receipts
from orchestrator.model import Catalogue, Configuration, Network
from orchestrator.store import change_log, records, schema
from orchestrator.store.database import Database, Row, damaged
from orchestrator.store.reader import JournalReader, Progress
from orchestrator.store.versions import Records, Versions

DEFAULT_HISTORY = 100_000
_COMPACTION_STEP = 1000
DELIVERIES_KEPT = 10_000  # more than a broker has in flight, and fewer than there are packet ids


class Entry(NamedTuple):
    """An event with its outcome, as `append` stores it."""

    event: bytes
    outcome: Outcome
    packet_id: int | None = None  # of the MQTT message that brought it
    decided_at: float | None = None  # by the daemon's clock


class Journal(JournalReader):
    """Calls may come from any thread, but only one at a time may write."""

    def __init__(self, db: Database, history: int = DEFAULT_HISTORY) -> None:
        super().__init__(db)
        self._history = history
        self._progress = Progress(0, 0, 0, 0)

    def recover(self, files: Configuration) -> Checkpoint:
        """Prepare the store, and return the state at which the last leader stopped."""
        self.prepare(files)
        return self.checkpoint()

    def prepare(self, files: Configuration) -> None:
        """Check and migrate the store for a new leader. An empty store starts with these files."""
        db = self.db
        with db.transaction(write=True):
            db.check_integrity()
            was_format = db.format_version()
            schema.migrate(db)
            if was_format == 0:
                empty = Checkpoint(Network(files.topology), catalogue=files.catalogue)
                self._insert_records([(0, *pair) for pair in records.records_in(empty)])
            self._progress = self._read_progress()
            if was_format < 2:
                self._begin_versions(files.catalogue)

    def append(
        self,
        entries: Sequence[Entry],
        published: int,
        cursors: Sequence[tuple[str, int]] = (),
        configuration: Records | None = None,
        log: change_log.LogUpdate | None = None,
    ) -> None:
        """Store events with their outcomes, all or none, and return once they are on disk.

        The same commit stores how far the broker (`published`) and each sink (`cursors`) have come,
        any records that belong to no decision (`configuration`), and the log of changes (`log`).
        """
        rows, changes = [], []
        for event, outcome, packet_id, _ in entries:
            seq, encoded = outcome.decision["seq"], outcome.encoded
            receipt = outcome.decision["event_id"], outcome.fingerprint
            rows.append((seq, outcome.time, packet_id, *receipt, crc32(encoded), event, encoded))
            changes += [(seq, key, value) for key, value in records.records_of(outcome)]
        stored = rows[-1][0] if rows else self._progress.stored
        progress = self._progress._replace(stored=stored, published=published)
        with self.db.transaction(write=True):
            if not rows:  # Force a write, to test the disk. SQLite would skip an unchanged row.
                self.db.execute("UPDATE progress SET stored = -1")
            self.db.execute_many("INSERT INTO journal VALUES (?, ?, ?, ?, ?, ?, ?, ?)", rows)
            newest = {change[1]: change for change in changes if change[1] in records.ONLY_NEWEST}
            for key in newest:
                self.db.execute("DELETE FROM records WHERE key = ?", key)
            self._insert_records([*(x for x in changes if x[1] not in newest), *newest.values()])
            self._put_configuration(stored, configuration or {})
            if log:
                change_log.write(self.db, log)
            if cursors:
                self.db.execute_many(
                    "INSERT INTO cursors VALUES (?, ?)"
                    " ON CONFLICT (sink) DO UPDATE SET seq = excluded.seq",
                    cursors,
                )
            progress = self._compacted(progress)
            self._write_progress(progress)
        self._progress = progress

    def look_up_repeats(self, entries: Sequence[Entry]) -> None:
        """Fill in the repeated decisions that were too long for the engine to keep.

        Call it before `append`. The first decision may be among these very entries.
        """
        outcomes = [entry.outcome for entry in entries]
        unstored = {x.decision["seq"]: x.encoded for x in outcomes if not x.is_repeat}
        for repeat in (outcome for outcome in outcomes if outcome.is_left_to_journal):
            seq = repeat.decision["seq"]
            if (encoded := unstored.get(seq) or self.decision(seq)) is None:
                raise damaged(self.db.name, f"decision {seq} is missing")
            repeat.decision, repeat.encoded = json.loads(encoded), encoded

    def unpublished(self) -> list[bytes]:
        """The stored decisions that the broker may never have been given, in order."""
        with self.db.transaction(write=False):
            rows = self.db.execute(
                "SELECT checksum, decision FROM journal WHERE seq > ? ORDER BY seq",
                self._progress.published,
            )
        return [decision for _, decision in self._verified(rows)]

    def deliveries(self) -> list[Row]:
        """The packet id and event of the stored messages that the broker may deliver again."""
        stored, _, _, session_start = self._progress
        with self.db.transaction(write=False):
            return self.db.execute(
                "SELECT packet_id, event FROM journal WHERE seq > ? AND packet_id IS NOT NULL"
                " ORDER BY seq",
                max(session_start, stored - DELIVERIES_KEPT),
            )

    def forget_deliveries(self) -> None:
        """Stop trusting the stored packet ids, since the broker may now use them again."""
        progress = self._progress._replace(session_start=self._progress.stored)
        if progress != self._progress:
            with self.db.transaction(write=True):
                self._write_progress(progress)
            self._progress = progress

    def _begin_versions(self, catalogue: Catalogue) -> None:
        """Store version 1. Format 1 kept no catalogue, so the present one stands in."""
        topology = records.checkpoint_in(self._records_at(self._progress.stored)).network.configured
        first = Configuration(topology, catalogue)
        _, changes = Versions().after(first, now(), "start", None, differs=True)
        self._put_configuration(self._progress.compacted, changes)

    def _put_configuration(self, seq: int, changes: Records) -> None:
        """Store records that belong to no decision. A later one at the same seq replaces them."""
        for key, value in changes.items():
            since = 0 if value is None or key == records.INSTALLATIONS else seq
            self.db.execute("DELETE FROM records WHERE key = ? AND seq >= ?", key, since)
            if value is not None:
                self._insert_records([(seq, key, value)])

    def _compacted(self, progress: Progress) -> Progress:
        """Fold some old events into the snapshot. It does a few at a time, so no commit is slow."""
        db, start = self.db, progress.compacted
        step = min(_COMPACTION_STEP, self._history)
        end = min(progress.stored - self._history, progress.published, start + 2 * _COMPACTION_STEP)
        if end - start < step:
            return progress
        span = "seq > ? AND seq <= ?"
        latest = db.execute(
            f"SELECT key, max(seq) FROM records WHERE {span} GROUP BY key", start, end
        )
        db.execute_many("DELETE FROM records WHERE key = ? AND seq < ?", latest)
        db.execute(f"DELETE FROM records WHERE {span} AND value IS NULL", start, end)
        # An event stays for as long as the broker might deliver it again.
        delivered = start - DELIVERIES_KEPT, end - DELIVERIES_KEPT
        db.execute(f"DELETE FROM journal WHERE {span} AND fingerprint IS NULL", *delivered)
        # A receipt stays, however old, until enough newer ones have come.
        for (forgotten,) in db.execute(
            "SELECT seq FROM journal WHERE fingerprint IS NOT NULL ORDER BY seq DESC"
            " LIMIT 1 OFFSET ?",
            receipts.REMEMBERED,
        ):
            db.execute("DELETE FROM journal WHERE seq <= ?", min(forgotten, end))
        return progress._replace(compacted=end)

    def _insert_records(self, changes: Sequence[tuple[int, str, bytes | None]]) -> None:
        rows = [(seq, key, crc32(value or b""), value) for seq, key, value in changes]
        self.db.execute_many("INSERT INTO records VALUES (?, ?, ?, ?)", rows)

    def _write_progress(self, progress: Progress) -> None:
        self.db.execute(
            "UPDATE progress SET stored = ?, published = ?, compacted = ?, session_start = ?",
            *progress,
        )
