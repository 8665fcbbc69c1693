"""The store in PostgreSQL, shared by a leader and its standbys.

The leader holds an advisory lock on its connection and writes only through that connection. The
server ends a connection that falls silent, and a standby ends one that stops in the middle of a
statement, so a frozen leader loses the lock. Each write also checks the leader's epoch, so even
one that kept its connection could not commit.
"""

import os
import re
import socket
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from hashlib import blake2b
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict
from psycopg.errors import InsufficientPrivilege, ReadOnlySqlTransaction
from psycopg.sql import SQL, Identifier

from orchestrator.store.database import Row, StoreError, StoreLostError, StoreReadOnlyError
from orchestrator.store.postgres_text import TextCodec

LEASE_SECONDS = 4
_HEARTBEAT_SECONDS = 0.5
_LONGEST_NAME = 63  # PostgreSQL would cut a longer one, and two prefixes might then share it.
_CONNECTION_DEFAULTS = {
    "application_name": "sfcd",
    "connect_timeout": 5,
    "keepalives_idle": LEASE_SECONDS,
    "keepalives_interval": 1,
    "tcp_user_timeout": 2000 * LEASE_SECONDS,
}
# The server's time-outs do not run while it waits for the rest of a statement, or to send a result,
# so a standby ends such a session itself. Sending gets longer, since a large result takes time.
_END_FROZEN_LEADER = f"""
    SELECT pg_terminate_backend(pid) FROM pg_locks JOIN pg_stat_activity USING (pid)
    WHERE locktype = 'advisory' AND granted AND datname = current_database()
    AND (classid::bigint << 32 | objid::bigint) = ?
    AND clock_timestamp() - state_change > CASE wait_event
        WHEN 'ClientRead' THEN interval '{LEASE_SECONDS} s' WHEN 'ClientWrite' THEN '60 s' END
"""


class PostgresDatabase:
    blob = "BYTEA"
    row_number = "BIGINT"

    def __init__(
        self, url: str, prefix: str, *, read_only: bool, on_loss: Callable[[], None]
    ) -> None:
        """Connect to the schema of this topic prefix.

        `on_loss` is called from another thread if this daemon may have lost the lead.
        """
        digest = blake2b(prefix.encode(), digest_size=8).digest()
        self._lock_key = int.from_bytes(digest, signed=True)
        self._epoch: int | None = None
        self._on_loss = on_loss
        self._in_use = threading.RLock()
        self._closed = threading.Event()
        # Of several hosts in the URL, a writer needs the one that is the primary now.
        self._options = {"target_session_attrs": "any" if read_only else "read-write"}
        self._options |= _options(url)
        self._schema = f"sfcd_{prefix}"
        hosts_and_database = url.partition("://")[2].rpartition("@")[2].partition("?")[0]
        self.name = f"postgresql://{hosts_and_database} ({self._schema})"
        self._db = self._connect()
        self._texts, self._backend = TextCodec(self._db), self._db.info.backend_pid
        with self._translating_errors("open"):
            if len(self._schema.encode()) > _LONGEST_NAME or not self._texts.fits(self._schema):
                self._schema = f"sfcd_{digest.hex()}"
                self.name += f", kept as {self._schema}"
            self._db.execute(SQL("SET search_path = {}").format(Identifier(self._schema)))
            if self.execute("SHOW synchronous_commit") == [("off",)]:
                self.execute("SET synchronous_commit = on")
            if not read_only:
                for timeout in "idle_session_timeout", "idle_in_transaction_session_timeout":
                    self.execute("SELECT set_config(?, ?, false)", timeout, f"{LEASE_SECONDS}s")
                self.execute(f"SET tcp_user_timeout = '{LEASE_SECONDS}s'")
                # A thread, so that one long decision does not pass for a frozen process.
                threading.Thread(target=self._watch, daemon=True).start()

    def lead(self) -> bool:
        with self._translating_errors("lock"):
            if self.execute("SELECT pg_try_advisory_lock(?)", self._lock_key) != [(True,)]:
                with suppress(InsufficientPrivilege):  # The leader is another user.
                    self.execute(_END_FROZEN_LEADER, self._lock_key)
                return False
            with self._db.transaction():
                if not self.execute("SELECT FROM pg_namespace WHERE nspname = ?", self._schema):
                    self._db.execute(SQL("CREATE SCHEMA {}").format(Identifier(self._schema)))
                if not self._has_table("leader"):
                    self.execute("CREATE TABLE leader AS SELECT 0::bigint AS epoch, 0 AS format")
                ((self._epoch,),) = self.execute(
                    "UPDATE leader SET epoch = epoch + 1 RETURNING epoch"
                )
        return True

    def confirm_lead(self) -> None:
        with self._translating_errors("reach"):
            self._fence("")

    @contextmanager
    def transaction(self, *, write: bool) -> Iterator[None]:
        with self._translating_errors("write" if write else "read"), self._db.transaction():
            if write:
                self._fence("FOR SHARE")
            else:
                self.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY")
            yield

    def execute(self, statement: str, *parameters: object) -> list[Row]:
        values = self._texts.stored(parameters)
        cursor = self._db.execute(statement.replace("?", "%s").encode(), values, binary=True)
        return self._texts.loaded(cursor.fetchall()) if cursor.description is not None else []

    def execute_many(self, statement: str, rows: Iterable[Sequence[object]]) -> None:
        values = list(map(self._texts.stored, rows))
        self._db.cursor().executemany(statement.replace("?", "%s").encode(), values)

    def format_version(self) -> int:
        exists = self._has_table("leader")
        return int(self.execute("SELECT format FROM leader")[0][0]) if exists else 0

    def set_format_version(self, version: int) -> None:
        self.execute("UPDATE leader SET format = ?", version)

    def check_integrity(self) -> None:
        pass  # The server looks after its pages; the journal's checksums cover their contents.

    def close(self) -> None:
        self._closed.set()
        self._hang_up()
        with self._in_use:
            self._db.close()

    def _connect(self) -> psycopg.Connection[Row]:
        """Try each host in turn. psycopg would too, but its error leaves some of them out."""
        causes = []
        for host in (hosts := _hosts(self._options)):
            options: dict[str, Any] = self._options | host | {"client_encoding": "utf8"}
            try:
                return psycopg.connect(autocommit=True, **options)
            except psycopg.Error as error:
                where = f"{host['host']} port {host['port'] or 'default'}: " if host else ""
                causes.append(where + _first_line(error))
        details = "; ".join(causes)
        if "session is read-only" in details:
            more = f": {details}" if len(hosts) > 1 else ""
            raise StoreReadOnlyError(f"{self.name} is read-only{more}")
        raise StoreLostError(f"cannot connect to {self.name}: {details}")

    def _has_table(self, name: str) -> bool:
        return self.execute("SELECT to_regclass(?) IS NOT NULL", name) == [(True,)]

    def _fence(self, locking: str) -> None:
        """Raise if another daemon has taken the lead since this one did."""
        if self.execute(f"SELECT epoch FROM leader {locking}") != [(self._epoch,)]:
            raise StoreLostError(f"another daemon now leads on {self.name}")

    def _watch(self) -> None:
        """Keep the session alive, and abort a call that waits for a server which is gone."""
        while not self._closed.wait(_HEARTBEAT_SECONDS):
            if not self._in_use.acquire(timeout=LEASE_SECONDS):
                if self._is_replaced():
                    self._hang_up()
                continue
            try:
                if self._epoch is not None:
                    self.confirm_lead()
                elif not self._db.closed:  # A standby may be long in loading the state.
                    with suppress(psycopg.Error):
                        self._db.execute("SELECT 'waiting for the advisory lock'")
            except StoreError:
                if not self._closed.is_set():
                    self._on_loss()
                return
            finally:
                self._in_use.release()

    def _is_replaced(self) -> bool:
        """Return whether the URL now leads to a server that does not know our session."""
        with suppress(psycopg.Error, StoreError), self._connect() as other:
            query = "SELECT FROM pg_stat_activity WHERE pid = %s AND pid != pg_backend_pid()"
            return other.execute(query, [self._backend]).rowcount == 0
        return False

    def _hang_up(self) -> None:
        """Shut the socket down if a call is waiting on it, so that the call fails."""
        if self._in_use.acquire(blocking=False):
            self._in_use.release()
            return
        with suppress(psycopg.Error, OSError), socket.socket(fileno=os.dup(self._db.fileno())) as s:
            s.shutdown(socket.SHUT_RDWR)

    @contextmanager
    def _translating_errors(self, action: str) -> Iterator[None]:
        try:
            with self._in_use:
                yield
        except ReadOnlySqlTransaction:
            raise StoreReadOnlyError(f"{self.name} is read-only") from None
        except psycopg.Error as error:
            # The daemon retries a failed write on this connection. After any other temporary
            # failure it reconnects.
            is_temporary = isinstance(error, psycopg.OperationalError) and action != "write"
            kind = StoreLostError if self._db.closed or is_temporary else StoreError
            raise kind(f"cannot {action} {self.name}: {_first_line(error)}") from None


def _options(url: str) -> dict[str, Any]:
    # libpq's own messages about a bad URL quote it, password and all. Python's urlsplit is of no
    # use here: it refuses a list of hosts that has an IPv6 address.
    authority = re.split("[/?#]", url.partition("://")[2])[0]
    if url.count("@") == authority.count("@") <= 1:
        with suppress(psycopg.Error, ValueError):
            return _CONNECTION_DEFAULTS | conninfo_to_dict(url)
    raise StoreError("the PostgreSQL URL is not valid; percent-encode any @ / ? # or % in it")


def _hosts(options: dict[str, Any]) -> list[dict[str, str]]:
    """Return the `host` and `port` of each server in a list, or one empty entry for no list."""
    hosts, ports = (str(options.get(key, "")).split(",") for key in ("host", "port"))
    ports *= len(hosts) if len(ports) == 1 else 1
    if len(hosts) == 1 or len(hosts) != len(ports) or "hostaddr" in options:
        return [{}]
    return [{"host": host, "port": port} for host, port in zip(hosts, ports, strict=True)]


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0]
