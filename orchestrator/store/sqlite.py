"""The journal in a SQLite file.

It holds outcomes, not just events, so recovery runs no policy and an upgrade moves no chain.
`records` is append-only: the state at any seq is the latest value of each key up to that seq.
"""

import fcntl
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Self

from orchestrator.engine import Checkpoint, Outcome
from orchestrator.engine.receipts import REMEMBERED, Receipt
from orchestrator.errors import SfcdError
from orchestrator.model.topology import Topology
from orchestrator.protocol import limits
from orchestrator.store import records

FORMAT_VERSION = 1
_SCHEMA = f"""
BEGIN;
CREATE TABLE journal (
    seq INTEGER PRIMARY KEY,
    time REAL NOT NULL,
    event_id TEXT,
    fingerprint BLOB,
    event BLOB NOT NULL,
    decision BLOB NOT NULL
);
CREATE TABLE records (seq INTEGER NOT NULL, key TEXT NOT NULL, value BLOB, PRIMARY KEY (seq, key));
CREATE TABLE progress (published INTEGER NOT NULL);
INSERT INTO progress VALUES (0);
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


class StoreError(SfcdError):
    pass


class Journal:
    """One daemon's store. Calls may come from any thread, but one at a time."""

    def __init__(self, directory: Path) -> None:
        self._path = directory / "journal.sqlite3"
        with ExitStack() as opened, self._reporting("open"):
            directory.mkdir(parents=True, exist_ok=True)
            lock = opened.enter_context((directory / "lock").open("w"))
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise StoreError(f"another sfcd is running on the state in {directory}") from None
            self._db = sqlite3.connect(self._path, check_same_thread=False)
            opened.callback(self._db.close)
            self._prepare()
            self._opened = opened.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._opened.close()

    def recover(self, topology: Topology) -> Checkpoint:
        """Where the last run stopped. A new store starts with `topology` and no chains."""
        with self._reporting("read"), self._db as db:
            latest = dict(db.execute("SELECT key, value FROM records ORDER BY seq"))
            if not latest:
                latest = dict(records.first_records(topology))
                db.executemany("INSERT INTO records VALUES (0, ?, ?)", latest.items())
            state = {key: value for key, value in latest.items() if value is not None}
            last = db.execute("SELECT seq, time FROM journal ORDER BY seq DESC LIMIT 1").fetchone()
            newest_first = db.execute(
                "SELECT event_id, fingerprint, decision FROM journal"
                " WHERE fingerprint IS NOT NULL ORDER BY seq DESC LIMIT ?",
                (REMEMBERED,),
            ).fetchall()
        receipts = [(event_id, Receipt(*rest)) for event_id, *rest in reversed(newest_first)]
        network = records.network_in(state)
        return Checkpoint(
            network, records.chains_in(state), records.moves_in(state), receipts, *last or ()
        )

    def append(self, decided: Sequence[tuple[bytes, Outcome]], published: int) -> None:
        """Store events with their outcomes, all or none, and return once they are on disk.

        `published` is the last seq that the broker is known to have.
        """
        with self._reporting("write"), self._db as db:
            for payload, outcome in decided:
                seq, event_id = outcome.decision["seq"], outcome.decision["event_id"]
                event = payload[: limits.PAYLOAD_BYTES + 1]
                db.execute(
                    "INSERT INTO journal VALUES (?, ?, ?, ?, ?, ?)",
                    (seq, outcome.time, event_id, outcome.fingerprint, event, outcome.encoded),
                )
                db.executemany(
                    "INSERT INTO records VALUES (?, ?, ?)",
                    [(seq, key, value) for key, value in records.records_of(outcome)],
                )
            db.execute("UPDATE progress SET published = ?", (published,))

    def unpublished(self) -> list[bytes]:
        """The stored decisions that the broker may never have been given, in order."""
        with self._reporting("read"):
            rows = self._db.execute(
                "SELECT decision FROM journal"
                " WHERE seq > (SELECT published FROM progress) ORDER BY seq"
            )
            return [decision for (decision,) in rows]

    def _prepare(self) -> None:
        (version,) = self._db.execute("PRAGMA user_version").fetchone()
        if version > FORMAT_VERSION:
            raise StoreError(
                f"{self._path} has format {version}, from a newer sfcd;"
                f" this one reads up to {FORMAT_VERSION}"
            )
        self._db.execute("PRAGMA journal_mode = WAL")
        self._db.execute("PRAGMA synchronous = FULL")
        if version == 0:
            self._db.executescript(_SCHEMA)

    @contextmanager
    def _reporting(self, action: str) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            cause = getattr(error, "strerror", None) or error
            raise StoreError(f"cannot {action} {self._path}: {cause}") from None
