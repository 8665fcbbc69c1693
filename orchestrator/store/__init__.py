"""The journal: everything that outlives the process, in SQLite or PostgreSQL.

It holds outcomes and not just events, so a recovery runs no policy and an upgrade moves no chain.
There are five tables, which `schema.py` creates:

- `journal` has one row for each decision, with the event that led to it.
- `records` is a log of keys and values, such as one key for each chain. The state at a seq is the
  last value of each key up to that seq. `records.py` spells out the keys and their values.
- `progress` has one row, which says how far storing, publishing and compaction have come.
- `cursors` says how far each sink has come.
- `change_log` has what reports need, and outlives compaction. `change_log.py` describes it.

Compaction drops old events and the values that later ones have replaced. What is left at the old
end of `records` is then a snapshot, so there is no separate snapshot to write.

Read `journal.py` next, which writes all this, and then `reader.py`. Both use only the small
interface in `database.py`, which `sqlite.py` and `postgres.py` implement.
"""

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
    """Open the journal in `state`, which is a directory or a PostgreSQL URL.

    `on_loss` is called from another thread if a leader loses its connection.
    """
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
