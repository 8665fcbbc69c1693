"""Reads the journal. Any number of readers may do so, each on its own connection."""

from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple
from zlib import crc32

from orchestrator.engine import Checkpoint, JournalDelta, receipts
from orchestrator.model import PAPER_CATALOGUE, Catalogue, Configuration, Network
from orchestrator.placing import ChainChange
from orchestrator.store import network_records, records, schema
from orchestrator.store.database import Database, NoJournalError, Row, damaged
from orchestrator.store.versions import Versions, key_of

_PAGE = 5000


class Progress(NamedTuple):
    """How far the journal has come. Each field is a seq."""

    stored: int  # the seq of the last decision
    published: int  # The broker is known to have had the decisions up to here.
    compacted: int  # Events up to here are folded into the snapshot.
    session_start: int  # Packet ids up to here may since have been given to other messages.


class JournalReader:
    """Each method opens a transaction of its own, unless it says that the caller must."""

    def __init__(self, db: Database) -> None:
        self.db = db
        with db.transaction(write=False):
            schema.readable_version(db)

    def is_up_to_date(self) -> bool:
        """Whether the store has this release's format."""
        with self.db.transaction(write=False):
            return self.db.format_version() == len(schema.MIGRATIONS)

    def checkpoint(self) -> Checkpoint:
        """Return all that an engine needs to go on from the last stored decision."""
        with self.db.transaction(write=False):
            seq, time = self._end()
            state, remembered = self._records_at(seq), self._receipts_after(0)
        return records.checkpoint_in(state)._replace(receipts=remembered, seq=seq, time=time)

    def delta_after(self, seq: int, network: Network) -> JournalDelta | None:
        """Return what a standby at `seq` has missed, or None if some of it is compacted away."""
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

    def present(self, catalogue: Catalogue = PAPER_CATALOGUE) -> Checkpoint:
        """Return the stored state, without receipts. `catalogue` is for a format 1 store."""
        with self.db.transaction(write=False):
            self._require_tables()
            seq = self._read_progress().stored
            state = self._records_at(seq)
        return records.checkpoint_in(state, catalogue)._replace(seq=seq)

    def history(self) -> tuple[Checkpoint, Iterator[Row]]:
        """Return the snapshot, and the seq, time and payload of each later event.

        The caller must hold a transaction.
        """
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

    def versions(self) -> Versions:
        with self.db.transaction(write=False):
            return Versions.read(self.record)

    def version(self, number: int) -> Configuration | None:
        with self.db.transaction(write=False):
            value = self.record(key_of(number))
        return network_records.decode_configuration(value) if value else None

    def cursors(self) -> dict[str, int]:
        """The last seq that each sink is known to have taken."""
        with self.db.transaction(write=False):
            return dict(self.db.execute("SELECT sink, seq FROM cursors"))

    def installations(self) -> bytes | None:
        with self.db.transaction(write=False):
            return self.record(records.INSTALLATIONS)

    def decision(self, seq: int) -> bytes | None:
        with self.db.transaction(write=False):
            rows = self.db.execute("SELECT checksum, decision FROM journal WHERE seq = ?", seq)
        return next((decision for _, decision in self._verified(rows)), None)

    def decisions_after(self, seq: int, most: int) -> list[bytes] | None:
        """Return the next decisions after `seq`, or None if some of them are compacted away."""
        with self.db.transaction(write=False):
            if seq < self._read_progress().compacted:
                return None
            query = "SELECT checksum, decision FROM journal WHERE seq > ? ORDER BY seq LIMIT ?"
            return [decision for _, decision in self._verified(self.db.execute(query, seq, most))]

    def departed(self, most: int) -> list[str]:
        """Return the chains that left last, as far back as the history goes."""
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

    def record(self, key: str, at: int = 2**63 - 1) -> bytes | None:
        """Return a key's value as of the seq `at`. The caller must hold a transaction."""
        query = "SELECT checksum, value FROM records WHERE key = ? AND seq <= ?"
        rows = self.db.execute(f"{query} ORDER BY seq DESC LIMIT 1", key, at)
        return next((value for _, value in self._verified(rows)), None)

    def read(self, query: str, *parameters: object) -> list[Row]:
        """Run a query whose rows start with a checksum and the bytes that it covers, and verify
        them.

        The caller must hold a transaction.
        """
        return self._verified(self.db.execute(query, *parameters))

    def kept_from(self) -> int:
        """Return the first seq that is not compacted. The caller must hold a transaction."""
        return self._read_progress().compacted + 1

    def _end(self) -> tuple[int, float]:
        """Return the seq and time of the last decision."""
        last = self.db.execute("SELECT seq, time FROM journal ORDER BY seq DESC LIMIT 1")
        (seq, time), stored = last[0] if last else (0, 0.0), self._read_progress().stored
        if seq != stored:
            raise damaged(self.db.name, f"it ends at seq {seq}, not {stored}")
        return seq, time

    def _receipts_after(self, seq: int) -> Iterator[tuple[str, bytes, bytes]]:
        newest_first = self.db.execute(
            f"SELECT checksum, substr(decision, 1, {receipts.LONGEST_KEPT + 1}), event_id,"
            " fingerprint FROM journal"
            " WHERE fingerprint IS NOT NULL AND seq > ? ORDER BY seq DESC LIMIT ?",
            seq,
            receipts.REMEMBERED,
        )
        # A long decision stays in the journal, and is verified if its event is repeated.
        self._verified([row for row in newest_first if not _is_long(row[1])])
        return _oldest_first(newest_first)

    def _placements(self, condition: str, *parameters: object) -> dict[str, int]:
        """Return the seq at which each selected chain was last placed, moved or resized.

        A chain's record also changes with the latency of its links, so such changes are skipped.
        """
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

    def _records_at(self, seq: int) -> dict[str, bytes]:
        """Return the last value of each key up to `seq`, without the old configurations."""
        # A removal has no value and a checksum of 0. A row with only one of the two is damaged.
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

    def _verified(self, rows: list[Row]) -> list[Row]:
        """Raise unless each row starts with a checksum and the bytes that it covers."""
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


def _oldest_first(newest_first: list[Row]) -> Iterator[tuple[str, bytes, bytes]]:
    """Yield the receipts in these rows. Each row is dropped as it is used, to save memory."""
    while newest_first:
        _, decision, event_id, fingerprint = newest_first.pop()
        kept = receipts.only_seq_of(decision) if _is_long(decision) else decision
        yield event_id, fingerprint, kept


def _is_long(decision: object) -> bool:
    return isinstance(decision, bytes) and len(decision) > receipts.LONGEST_KEPT
