"""The table `change_log`, which outlives compaction. `orchestrator.reporting` fills and reads it.

Each row has a kind, a number, the times that it covers by the daemon's clock, and a JSON value.

| kind     | one row for               | number                   | value                        |
| -------- | ------------------------- | ------------------------ | ---------------------------- |
| steps    | a commit with changes     | counts up                | a list of steps              |
| snapshot | many rows of steps        | that of the next `steps` | all chains, and their marks  |
| run      | a daemon's unbroken time  | counts up                | null                         |
| incident | a fault or a drain        | the seq that began it    | what it was, whom it harmed  |
| resizes  | an hour that had any      | hours since 1970         | their number, by tenant      |

A commit has one row for all its steps, because a row for each would slow a burst of events.
Snapshots let a report skip what came before its period. The last three kinds are rewritten while
they last, and an incident has no `until` before it ends.
"""

from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple
from zlib import crc32

from orchestrator.store.database import Database, damaged
from orchestrator.store.reader import JournalReader

DEFAULT_DAYS = 400
_ROWS_AT_ONCE, _PAGE_BYTES = 200, 2_000_000


class Kind(StrEnum):
    STEPS = "steps"
    SNAPSHOT = "snapshot"
    RUN = "run"
    INCIDENT = "incident"
    RESIZES = "resizes"


class LogRow(NamedTuple):
    kind: str
    number: int
    since: float
    until: float | None
    value: bytes


class LogUpdate(NamedTuple):
    """What one commit does to the log."""

    rows: Sequence[LogRow]
    keep_from: float | None = None  # What no report from this time on needs is deleted.


class LogEnd(NamedTuple):
    """What a new leader needs to go on with the log."""

    last: dict[str, LogRow]  # by kind
    open_incidents: list[LogRow]
    bytes_since_snapshot: int


def write(db: Database, update: LogUpdate) -> None:
    """Change the log, inside the caller's transaction."""
    db.execute_many(
        "INSERT INTO change_log VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT (kind, number) DO UPDATE"
        " SET until = excluded.until, checksum = excluded.checksum, value = excluded.value",
        [(str(kind), *rest, crc32(value), value) for kind, *rest, value in update.rows],
    )
    if update.keep_from is None:
        return
    for number, time in db.execute(
        "SELECT number, since FROM change_log WHERE kind = 'snapshot' AND since <= ?"
        " ORDER BY number DESC LIMIT 1",
        update.keep_from,
    ):
        delete = "DELETE FROM change_log WHERE kind IN"
        db.execute(f"{delete} ('steps', 'snapshot') AND number < ?", number)
        db.execute(f"{delete} ('run', 'incident', 'resizes') AND until < ?", time)


def end_of(journal: JournalReader) -> LogEnd:
    with journal.db.transaction(write=False):
        found = (_rows(journal, kind, "ORDER BY number DESC LIMIT 1") for kind in Kind)
        last = {row.kind: row for rows in found for row in rows}
        ((size,),) = journal.db.execute(
            "SELECT sum(length(value)) FROM change_log WHERE kind = 'steps' AND number >= ?",
            last[Kind.SNAPSHOT].number if Kind.SNAPSHOT in last else 0,
        )
        still_open = _rows(journal, Kind.INCIDENT, "AND until IS NULL ORDER BY number")
    return LogEnd(last, still_open, size or 0)


def page_of(
    journal: JournalReader, since: float, until: float, start: int | None = None
) -> tuple[list[LogRow], int | None]:
    """Return some of the rows that a period's report needs, and the `start` of the next page.

    The first page has all but the later steps. The caller must hold a transaction.
    """
    rows = []
    if start is None:
        rows = _rows(journal, Kind.SNAPSHOT, "AND since < ? ORDER BY number DESC LIMIT 1", since)
        rows = rows or _rows(journal, Kind.SNAPSHOT, "ORDER BY number LIMIT 1")
        start = rows[0].number if rows else 0
        overlapping = "AND since < ? AND (until IS NULL OR until >= ?) ORDER BY number"
        for kind in Kind.RUN, Kind.INCIDENT, Kind.RESIZES:
            rows += _rows(journal, kind, overlapping, until, since)
    size, following = 0, f"AND number >= ? ORDER BY number LIMIT {_ROWS_AT_ONCE}"
    while size < _PAGE_BYTES:
        some = _rows(journal, Kind.STEPS, following, start)
        if some and some[-1].number != start + len(some) - 1:
            raise damaged(journal.db.name, "a part of its log of changes is missing")
        rows += (row for row in some if row.since < until)
        if len(some) < _ROWS_AT_ONCE or some[-1].since >= until:
            return rows, None
        size, start = size + sum(len(row.value) for row in some), start + len(some)
    return rows, start


def _rows(journal: JournalReader, kind: Kind, rest: str, *parameters: object) -> list[LogRow]:
    query = f"SELECT checksum, value, number, since, until FROM change_log WHERE kind = ? {rest}"
    return [
        LogRow(kind, number, since, until, value)
        for _, value, number, since, until in journal.read(query, str(kind), *parameters)
    ]
