"""What outlives the process: each event with its decision, and what the decision changed."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from orchestrator.errors import missing_extra
from orchestrator.store.database import Database
from orchestrator.store.journal import DEFAULT_HISTORY, Journal
from orchestrator.store.sqlite import SqliteDatabase

POSTGRES_SCHEMES = ("postgresql://", "postgres://")


@contextmanager
def open_journal(
    state: str,
    prefix: str,
    *,
    history: int = DEFAULT_HISTORY,
    read_only: bool = False,
    on_loss: Callable[[], None] = lambda: None,
) -> Iterator[Journal]:
    """`state` is a directory or a PostgreSQL URL."""
    db: Database
    if state.startswith(POSTGRES_SCHEMES):
        try:
            from orchestrator.store.postgres import PostgresDatabase
        except ImportError:
            raise missing_extra("a PostgreSQL store", "postgres") from None
        db = PostgresDatabase(state, prefix, read_only=read_only, on_loss=on_loss)
    else:
        db = SqliteDatabase(Path(state), read_only=read_only)
    with closing(db):
        yield Journal(db, history)
