"""The journal, on either database.

It holds outcomes, not just events, so recovery runs no policy and an upgrade moves no chain.
`records` is a log of keys and values: the state at a seq is the last value of each key up to
it. Compaction drops the superseded values from its old end, which leaves a snapshot there.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from time import time as now
from typing import NamedTuple
from zlib import crc32

from orchestrator.engine import Checkpoint, JournalDelta, Outcome, receipts
from orchestrator.model import PAPER_CATALOGUE, Catalogue, Configuration, Network
from orchestrator.placing import ChainChange
from orchestrator.store import network_records, records, schema
from orchestrator.store.database import Database, NoJournalError, Row, damaged
from orchestrator.store.versions import Records, Versions, key_of

DEFAULT_HISTORY = 100_000
_COMPACTION_STEP = 1000
DELIVERIES_KEPT = 10_000  # More than a broker has in flight; fewer than there are packet ids.
_PAGE = 5000


class Entry(NamedTuple):
    event: bytes
    outcome: Outcome
    packet_id: int | None = None  # of the MQTT message that brought it


class Progress(NamedTuple):
    stored: int
    published: int  # The broker is known to have had the decisions up to here.
    compacted: int  # Events up to here are folded into the snapshot.
    session_start: int  # Packet ids up to here may since have been given to other messages.


def _handed_over(newest_first: list[Row]) -> Iterator[tuple[str, bytes, bytes]]:
    """Receipts, oldest first. Each row is let go as it is taken, so that none is held twice."""
    while newest_first:
        _, decision, event_id, fingerprint = newest_first.pop()
        yield event_id, fingerprint, decision


class Journal:
    """Calls may come from any thread, but only one at a time may write."""

    def __init__(self, db: Database, history: int = DEFAULT_HISTORY) -> None:
        self.db = db
        self._history = history
        self._progress = Progress(0, 0, 0, 0)
        with db.transaction(write=False):
            schema.readable_version(db)

    def recover(self, files: Configuration) -> Checkpoint:
        """Where the last leader stopped."""
        self.prepare(files)
        return self.checkpoint()

    def prepare(self, files: Configuration) -> None:
        """For a new leader. A new store starts with these files and no chains."""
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

    def is_up_to_date(self) -> bool:
        with self.db.transaction(write=False):
            return self.db.format_version() == len(schema.MIGRATIONS)

    def checkpoint(self) -> Checkpoint:
        with self.db.transaction(write=False):
            seq, time = self._end()
            state, remembered = self._records_at(seq), self._receipts_after(0)
        return records.checkpoint_in(state)._replace(receipts=remembered, seq=seq, time=time)

    def sequel(self, seq: int, network: Network) -> JournalDelta | None:
        """For a standby that had got so far. None if some of it has been compacted away."""
        with self.db.transaction(write=False):
            end, time = self._end()
            if not self._read_progress().compacted <= seq <= end:
                return None
            query = "SELECT checksum, value, key FROM records WHERE seq > ? ORDER BY seq"
            rows = [r for r in self.db.execute(query, seq) if not r[2].startswith(records.VERSION)]
            self._verified([row for row in rows if row[:2] != (0, None)])
            # A new catalogue gets no decision, and so no seq of its own.
            changed = {key: value for _, value, key in rows}
            changed[records.CATALOGUE] = self.record(records.CATALOGUE)
            remembered = self._receipts_after(seq)
        return records.delta_in(changed, network, end, time)._replace(receipts=remembered)

    def _end(self) -> tuple[int, float]:
        last = self.db.execute("SELECT seq, time FROM journal ORDER BY seq DESC LIMIT 1")
        (seq, time), stored = last[0] if last else (0, 0.0), self._read_progress().stored
        if seq != stored:
            raise damaged(self.db.name, f"it ends at seq {seq}, not {stored}")
        return seq, time

    def _receipts_after(self, seq: int) -> Iterator[tuple[str, bytes, bytes]]:
        newest_first = self.db.execute(
            "SELECT checksum, decision, event_id, fingerprint FROM journal"
            " WHERE fingerprint IS NOT NULL AND seq > ? ORDER BY seq DESC LIMIT ?",
            seq,
            receipts.REMEMBERED,
        )
        return _handed_over(self._verified(newest_first))

    def append(
        self,
        entries: Sequence[Entry],
        published: int,
        cursors: Sequence[tuple[str, int]] = (),
        configuration: Records | None = None,
    ) -> None:
        """Store events with their outcomes, all or none, and return once they are on disk."""
        rows, changes = [], []
        for event, outcome, packet_id in entries:
            seq, encoded = outcome.decision["seq"], outcome.encoded
            receipt = outcome.decision["event_id"], outcome.fingerprint
            rows.append((seq, outcome.time, packet_id, *receipt, crc32(encoded), event, encoded))
            changes += [(seq, key, value) for key, value in records.records_of(outcome)]
        stored = rows[-1][0] if rows else self._progress.stored
        progress = self._progress._replace(stored=stored, published=published)
        with self.db.transaction(write=True):
            if not rows:  # A test of the disk, which SQLite would not touch to change nothing.
                self.db.execute("UPDATE progress SET stored = -1")
            self.db.execute_many("INSERT INTO journal VALUES (?, ?, ?, ?, ?, ?, ?, ?)", rows)
            if any(key == records.MOVES for _, key, _ in changes):  # large, and of no use later
                self.db.execute("DELETE FROM records WHERE key = ?", records.MOVES)
            self._insert_records(changes)
            self._put_configuration(stored, configuration or {})
            if cursors:
                self.db.execute_many(
                    "INSERT INTO cursors VALUES (?, ?)"
                    " ON CONFLICT (sink) DO UPDATE SET seq = excluded.seq",
                    cursors,
                )
            progress = self._compacted(progress)
            self._write_progress(progress)
        self._progress = progress

    def unpublished(self) -> list[bytes]:
        """The stored decisions that the broker may never have been given, in order."""
        with self.db.transaction(write=False):
            rows = self.db.execute(
                "SELECT checksum, decision FROM journal WHERE seq > ? ORDER BY seq",
                self._progress.published,
            )
        return [decision for _, decision in self._verified(rows)]

    def cursors(self) -> dict[str, int]:
        """The last seq that each sink is known to have taken."""
        with self.db.transaction(write=False):
            return dict(self.db.execute("SELECT sink, seq FROM cursors"))

    def decisions_after(self, seq: int, most: int) -> list[bytes] | None:
        """None if some of them have been compacted away."""
        with self.db.transaction(write=False):
            if seq < self._read_progress().compacted:
                return None
            query = "SELECT checksum, decision FROM journal WHERE seq > ? ORDER BY seq LIMIT ?"
            return [decision for _, decision in self._verified(self.db.execute(query, seq, most))]

    def present(self, catalogue: Catalogue = PAPER_CATALOGUE) -> Checkpoint:
        """The state as stored, for a reader. `catalogue` is for a store that has none yet."""
        with self.db.transaction(write=False):
            self._require_tables()
            seq = self._read_progress().stored
            state = self._records_at(seq)
        return records.checkpoint_in(state, catalogue)._replace(seq=seq)

    def versions(self) -> Versions:
        with self.db.transaction(write=False):
            return Versions.read(self.record)

    def version(self, number: int) -> Configuration | None:
        with self.db.transaction(write=False):
            value = self.record(key_of(number))
        return network_records.decode_configuration(value) if value else None

    def record(self, key: str, at: int = 2**63 - 1) -> bytes | None:
        """Its value as of a seq. Needs a transaction."""
        query = "SELECT checksum, value FROM records WHERE key = ? AND seq <= ?"
        rows = self.db.execute(f"{query} ORDER BY seq DESC LIMIT 1", key, at)
        return next((value for _, value in self._verified(rows)), None)

    def decision(self, seq: int) -> bytes | None:
        with self.db.transaction(write=False):
            rows = self.db.execute("SELECT checksum, decision FROM journal WHERE seq = ?", seq)
        return next((decision for _, decision in self._verified(rows)), None)

    def read(self, query: str, *parameters: object) -> list[Row]:
        """Rows that start with a checksum and the bytes that it covers. Needs a transaction."""
        return self._verified(self.db.execute(query, *parameters))

    def kept_from(self) -> int:
        """The first seq of the history that is still whole. Needs a transaction."""
        return self._read_progress().compacted + 1

    def departed(self, most: int) -> list[str]:
        """The chains that left last, as far as the history goes."""
        with self.db.transaction(write=False):
            query = "SELECT key FROM records WHERE value IS NULL ORDER BY seq DESC LIMIT ?"
            return [records.chain_named_by(key) for (key,) in self.db.execute(query, most)]

    def placed_after(self, seq: int = -1) -> dict[str, int]:
        """The chains whose present placement or size is newer than `seq`, each with its seq."""
        changed = "SELECT key FROM records WHERE seq > ? AND key LIKE ?"
        placed = self._placements(f"key IN ({changed})", seq, records.key_of_chain("%"))
        return {name: at for name, at in placed.items() if at > seq}

    def placed_at(self, chain: str) -> int:
        """The seq of the last decision that lists a chain."""
        return self._placements("key = ?", records.key_of_chain(chain)).get(chain, 0)

    def _placements(self, condition: str, *parameters: object) -> dict[str, int]:
        """A chain's record also changes with the latency of its links. That is no new placement."""
        query = f"SELECT key, seq, value FROM records WHERE {condition} ORDER BY key, seq DESC"
        with self.db.transaction(write=False):
            rows = self.db.execute(query, *parameters)
        placed = {}
        for key, group in groupby(rows, itemgetter(0)):
            name = records.chain_named_by(key)
            (_, placed[name], newest), *earlier = group
            for _, seq, older in earlier:
                if not (newest and older):
                    break
                versions = (records.decode_chain(name, value) for value in (older, newest))
                if ChainChange(name, *versions).needs_action:
                    break
                placed[name] = seq
        return placed

    def installations(self) -> bytes | None:
        with self.db.transaction(write=False):
            return self.record(records.INSTALLATIONS)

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
        """From now on, the packet ids so far may mean other messages."""
        progress = self._progress._replace(session_start=self._progress.stored)
        if progress != self._progress:
            with self.db.transaction(write=True):
                self._write_progress(progress)
            self._progress = progress

    def history(self) -> tuple[Checkpoint, Iterator[Row]]:
        """The snapshot, and the seq, time and event of all after it. Needs a transaction."""
        self._require_tables()
        start = self._read_progress().compacted
        state = self._records_at(start)
        found = self.db.execute(
            "SELECT time FROM journal WHERE seq > ? ORDER BY seq LIMIT 1", start
        )

        def events(after: int) -> Iterator[Row]:
            query = "SELECT seq, time, event FROM journal WHERE seq > ? ORDER BY seq LIMIT ?"
            while page := self.db.execute(query, after, _PAGE):
                yield from page
                after = page[-1][0]

        time = found[0][0] if found else 0
        return records.checkpoint_in(state)._replace(seq=start, time=time), events(start)

    def _begin_versions(self, catalogue: Catalogue) -> None:
        """Format 1 did not store the catalogue, so the present one stands for all its history."""
        topology = records.checkpoint_in(self._records_at(self._progress.stored)).network.configured
        first = Configuration(topology, catalogue)
        _, changes = Versions().after(first, now(), "start", None, differs=True)
        self._put_configuration(self._progress.compacted, changes)

    def _put_configuration(self, seq: int, changes: Records) -> None:
        """It need not have a decision, so several may come at one seq."""
        for key, value in changes.items():
            since = 0 if value is None or key == records.INSTALLATIONS else seq
            self.db.execute("DELETE FROM records WHERE key = ? AND seq >= ?", key, since)
            if value is not None:
                self._insert_records([(seq, key, value)])

    def _compacted(self, progress: Progress) -> Progress:
        """Fold a few old events into the snapshot; a little at a time, so that nothing stalls."""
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

    def _records_at(self, seq: int) -> dict[str, bytes]:
        # A removal has no value and a checksum of 0. One without the other is damage.
        rows = self.db.execute(
            "SELECT checksum, value, key FROM records AS record"
            " WHERE seq <= ? AND (value IS NOT NULL OR checksum != 0) AND key NOT LIKE ?"
            " AND NOT EXISTS"
            " (SELECT 1 FROM records WHERE key = record.key AND seq > record.seq AND seq <= ?)",
            seq,
            f"{records.VERSION}%",
            seq,
        )
        state = {key: value for _, value, key in self._verified(rows)}
        if not records.describes_a_network(state):
            raise damaged(self.db.name, "its network is missing")
        return state

    def _insert_records(self, changes: Sequence[tuple[int, str, bytes | None]]) -> None:
        rows = [(seq, key, crc32(value or b""), value) for seq, key, value in changes]
        self.db.execute_many("INSERT INTO records VALUES (?, ?, ?, ?)", rows)

    def _verified(self, rows: list[Row]) -> list[Row]:
        """Each row starts with a checksum and the bytes that it covers."""
        for row in rows:
            if not isinstance(row[1], bytes) or crc32(row[1]) != row[0]:
                raise damaged(self.db.name, "a record does not match its checksum")
        return rows

    def _require_tables(self) -> None:
        if self.db.format_version() == 0:
            raise NoJournalError(f"{self.db.name} holds no journal")

    def _read_progress(self) -> Progress:
        rows = self.db.execute("SELECT stored, published, compacted, session_start FROM progress")
        if len(rows) != 1:
            raise damaged(self.db.name, "its record of progress is missing")
        return Progress(*rows[0])

    def _write_progress(self, progress: Progress) -> None:
        self.db.execute(
            "UPDATE progress SET stored = ?, published = ?, compacted = ?, session_start = ?",
            *progress,
        )
