"""The store in PostgreSQL, shared by a leader and its standbys.

The leader holds an advisory lock on its connection and writes only through that connection. The
server ends a connection that falls silent, so a frozen leader loses the lock. Each write also
checks the leader's epoch, so even one that kept its connection could not commit.
"""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from hashlib import blake2b
from typing import Any
from urllib.parse import urlsplit

import psycopg
from psycopg.conninfo import conninfo_to_dict
from psycopg.sql import SQL, Identifier

from orchestrator.store.database import Row, StoreError, StoreLostError

LEASE_SECONDS = 4
_HEARTBEAT_SECONDS = 0.5
_LONGEST_NAME = 63  # PostgreSQL would cut a longer one, and two prefixes might then share it.
_CONNECTION_DEFAULTS = {
    "application_name": "sfcd",
    "connect_timeout": 5,
    "tcp_user_timeout": 2000 * LEASE_SECONDS,
}


class PostgresDatabase:
    blob = "BYTEA"
    row_number = "BIGINT"

    def __init__(
        self, url: str, prefix: str, *, read_only: bool, on_loss: Callable[[], None]
    ) -> None:
        """Each topic prefix has a schema of its own. `on_loss` is called from another thread."""
        digest = blake2b(prefix.encode(), digest_size=8).digest()
        self._lock_key = int.from_bytes(digest, signed=True)
        self._schema = f"sfcd_{prefix}"
        if len(self._schema.encode()) > _LONGEST_NAME:
            self._schema = f"sfcd_{digest.hex()}"
        self._epoch: int | None = None
        self._on_loss = on_loss
        self._in_use = threading.RLock()
        self._closed = threading.Event()
        options = _options(url)
        parts = urlsplit(url)
        self.name = f"postgresql://{parts.netloc.rpartition('@')[2]}{parts.path} ({self._schema})"
        try:
            self._db = psycopg.connect(autocommit=True, client_encoding="utf8", **options)
        except psycopg.Error as error:
            raise StoreLostError(f"cannot connect to {self.name}: {_first_line(error)}") from None
        with self._reporting("open"):
            self._db.execute(SQL("SET search_path = {}").format(Identifier(self._schema)))
            if self.execute("SHOW synchronous_commit") == [("off",)]:
                self.execute("SET synchronous_commit = on")
            if not read_only:
                for timeout in "idle_session_timeout", "idle_in_transaction_session_timeout":
                    self.execute("SELECT set_config(?, ?, false)", timeout, f"{LEASE_SECONDS}s")
                self.execute(f"SET tcp_user_timeout = '{LEASE_SECONDS}s'")

    def lead(self) -> bool:
        with self._reporting("lock"):
            if self.execute("SELECT pg_try_advisory_lock(?)", self._lock_key) != [(True,)]:
                return False
            with self._db.transaction():
                if not self.execute("SELECT FROM pg_namespace WHERE nspname = ?", self._schema):
                    self._db.execute(SQL("CREATE SCHEMA {}").format(Identifier(self._schema)))
                if not self._has_table("leader"):
                    self.execute("CREATE TABLE leader AS SELECT 0::bigint AS epoch, 0 AS format")
                ((self._epoch,),) = self.execute(
                    "UPDATE leader SET epoch = epoch + 1 RETURNING epoch"
                )
        # A thread, so that one long decision does not pass for a frozen process.
        threading.Thread(target=self._beat, daemon=True).start()
        return True

    def confirm_lead(self) -> None:
        with self._reporting("reach"):
            self._fence("")

    @contextmanager
    def transaction(self, *, write: bool) -> Iterator[None]:
        with self._reporting("write" if write else "read"), self._db.transaction():
            if write:
                self._fence("FOR SHARE")
            else:
                self.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY")
            yield

    def execute(self, statement: str, *parameters: object) -> list[Row]:
        cursor = self._db.execute(statement.replace("?", "%s").encode(), parameters, binary=True)
        return cursor.fetchall() if cursor.description is not None else []

    def execute_many(self, statement: str, rows: Iterable[Sequence[object]]) -> None:
        self._db.cursor().executemany(statement.replace("?", "%s").encode(), rows)

    def format_version(self) -> int:
        exists = self._has_table("leader")
        return int(self.execute("SELECT format FROM leader")[0][0]) if exists else 0

    def set_format_version(self, version: int) -> None:
        self.execute("UPDATE leader SET format = ?", version)

    def check_integrity(self) -> None:
        pass  # The server looks after its pages; the journal's checksums cover their contents.

    def close(self) -> None:
        self._closed.set()
        with self._in_use:
            self._db.close()

    def _has_table(self, name: str) -> bool:
        return self.execute("SELECT to_regclass(?) IS NOT NULL", name) == [(True,)]

    def _fence(self, locking: str) -> None:
        if self.execute(f"SELECT epoch FROM leader {locking}") != [(self._epoch,)]:
            raise StoreLostError(f"another daemon now leads on {self.name}")

    def _beat(self) -> None:
        while not self._closed.wait(_HEARTBEAT_SECONDS):
            try:
                self.confirm_lead()
            except StoreError:
                if not self._closed.is_set():
                    self._on_loss()
                return

    @contextmanager
    def _reporting(self, action: str) -> Iterator[None]:
        try:
            with self._in_use:
                yield
        except psycopg.Error as error:
            kind = StoreLostError if self._db.closed else StoreError
            raise kind(f"cannot {action} {self.name}: {_first_line(error)}") from None


def _options(url: str) -> dict[str, Any]:
    # libpq's own messages about a bad URL quote it, password and all.
    try:
        parts = urlsplit(url)
        if url.count("@") == parts.netloc.count("@") <= 1:
            return _CONNECTION_DEFAULTS | conninfo_to_dict(url)
    except (psycopg.Error, ValueError):
        pass
    raise StoreError("the PostgreSQL URL is not valid; percent-encode any @ / ? # or % in it")


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0]
