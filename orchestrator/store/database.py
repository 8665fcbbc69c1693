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
    """The connection is gone or of no more use, and with it the right to write."""


class StoreReadOnlyError(StoreLostError):
    """As during the database's own failover."""


class Database(Protocol):
    """One connection, at which threads take turns. Statements mark parameters with `?`."""

    name: str
    """For messages; it has no secret."""
    blob: str
    """Its column type for bytes."""
    row_number: str
    """Its best column type for a key that counts up."""

    def lead(self) -> bool:
        """Become the only writer; False if another daemon is, and this one may stand by."""

    def confirm_lead(self) -> None:
        """Raise `StoreLostError` unless this is still the only writer."""

    def transaction(self, *, write: bool) -> AbstractContextManager[None]:
        """All or nothing, on one snapshot, and on disk when it ends."""

    def execute(self, statement: str, *parameters: object) -> list[Row]: ...

    def execute_many(self, statement: str, rows: Iterable[Sequence[object]]) -> None: ...

    def format_version(self) -> int:
        """0 if there is no store yet."""

    def set_format_version(self, version: int) -> None: ...

    def check_integrity(self) -> None: ...

    def close(self) -> None: ...


def damaged(name: str, cause: object) -> StoreError:
    return StoreError(
        f"{name} is damaged: {cause}. It was left as it is; restore a backup, or move it away"
    )
