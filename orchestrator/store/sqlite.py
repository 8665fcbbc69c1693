"""The store in a directory on this machine."""

import fcntl
import os
import sqlite3
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from orchestrator.store.database import NoJournalError, Row, StoreError, damaged

FILE_NAME = "journal.sqlite3"
_APPLICATION_ID = int.from_bytes(b"sfcd")


class SqliteDatabase:
    blob = "BLOB"
    row_number = "INTEGER"

    def __init__(self, directory: Path, *, read_only: bool) -> None:
        self._path = directory / FILE_NAME
        self.name = str(self._path)
        self._in_use = threading.RLock()
        with ExitStack() as opened, self._reporting("open"):
            if directory.is_file():
                raise StoreError(f"the state should be a directory, and {directory} is a file")
            if read_only and not self._path.exists():
                raise NoJournalError(f"there is no journal in {directory}")
            if not read_only:
                directory.mkdir(parents=True, exist_ok=True)
                self._lock(opened)
                self._create_if_absent()
            uri = f"{self._path.absolute().as_uri()}?mode={'ro' if read_only else 'rw'}"
            self._db = sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)
            opened.callback(self._db.close)
            # SQLite would take an emptied file for a new database, but it is a lost journal.
            if self.execute("PRAGMA application_id") != [(_APPLICATION_ID,)]:
                raise damaged(self.name, "it is empty, or not sfcd's")
            self._db.execute("PRAGMA synchronous = FULL")
            self._opened = opened.pop_all()

    def lead(self) -> bool:
        return True  # The lock was taken at the start, and is held as long as the process lives.

    def confirm_lead(self) -> None:
        pass

    @contextmanager
    def transaction(self, *, write: bool) -> Iterator[None]:
        with self._reporting("write" if write else "read"), self._db:
            self._db.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            yield

    def execute(self, statement: str, *parameters: object) -> list[Row]:
        return self._db.execute(statement, parameters).fetchall()

    def execute_many(self, statement: str, rows: Iterable[Sequence[object]]) -> None:
        self._db.executemany(statement, rows)

    def format_version(self) -> int:
        return int(self.execute("PRAGMA user_version")[0][0])

    def set_format_version(self, version: int) -> None:
        self.execute(f"PRAGMA user_version = {version:d}")

    def check_integrity(self) -> None:
        if (verdict := self.execute("PRAGMA quick_check(1)")[0][0]) != "ok":
            raise damaged(self.name, verdict.splitlines()[-1])

    def close(self) -> None:
        with self._in_use:
            self._opened.close()

    def _lock(self, opened: ExitStack) -> None:
        lock = opened.enter_context(self._path.with_name("lock").open("a"))
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StoreError(
                f"another sfcd is running on the state in {self._path.parent}"
            ) from None

    def _create_if_absent(self) -> None:
        if self._path.exists():
            return
        if Path(f"{self._path}-wal").exists():
            raise damaged(self.name, "it is gone, though its write-ahead log is there")
        # Build it under another name, so that a crash leaves no half-made store.
        draft = self._path.with_suffix(".new")
        draft.unlink(missing_ok=True)
        with closing(sqlite3.connect(draft)) as db:
            db.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
            db.execute("PRAGMA journal_mode = WAL")
        draft.rename(self._path)
        directory = os.open(self._path.parent, os.O_RDONLY)
        try:
            os.fsync(directory)
        finally:
            os.close(directory)

    @contextmanager
    def _reporting(self, action: str) -> Iterator[None]:
        try:
            with self._in_use:
                yield
        except (sqlite3.Error, OSError) as error:
            if getattr(error, "sqlite_errorname", "").startswith(
                ("SQLITE_CORRUPT", "SQLITE_NOTADB")
            ):
                raise damaged(self.name, error) from None
            cause = getattr(error, "strerror", None) or error
            raise StoreError(f"cannot {action} {self.name}: {cause}") from None
