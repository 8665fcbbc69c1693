"""What the journal needs of a database, and how that can fail."""

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from typing import Any, Protocol

from orchestrator.errors import SfcdError

Row = tuple[Any, ...]


class StoreError(SfcdError):
    pass


class NoJournalError(StoreError):
    pass


class StoreLostError(StoreError):
    """The connection is gone or unusable, and so is the right to write."""


class StoreReadOnlyError(StoreLostError):
    """The database takes no writes, as happens during its own failover."""


class Database(Protocol):
    """One connection, at which threads take turns. Statements mark parameters with `?`."""

    name: str
    """What messages call this database. It contains no password."""
    blob: str
    """The SQL type of a column of bytes."""
    row_number: str
    """The best SQL type for a primary key that counts up."""

    def lead(self) -> bool:
        """Try to become the only writer. Return False if another daemon is."""

    def confirm_lead(self) -> None:
        """Raise `StoreLostError` unless this connection is still the only writer."""

    def transaction(self, *, write: bool) -> AbstractContextManager[None]:
        """An atomic transaction that reads one snapshot, and is on disk when it ends."""

    def execute(self, statement: str, *parameters: object) -> list[Row]: ...

    def execute_many(self, statement: str, rows: Iterable[Sequence[object]]) -> None: ...

    def format_version(self) -> int:
        """Return the store's format, or 0 if there is no store yet."""

    def set_format_version(self, version: int) -> None: ...

    def check_integrity(self) -> None: ...

    def close(self) -> None: ...


def damaged(name: str, cause: object) -> StoreError:
    return StoreError(
        f"{name} is damaged: {cause}. It was left as it is; restore a backup, or move it away"
    )
