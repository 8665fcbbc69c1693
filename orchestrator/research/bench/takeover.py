"""From the end of a leader on PostgreSQL until its standby has the state."""

import sqlite3
import time
from contextlib import closing
from pathlib import Path

from orchestrator.formats.topology import load_topology
from orchestrator.model import PAPER_CATALOGUE, Configuration
from orchestrator.protocol.topics import DEFAULT_PREFIX
from orchestrator.research.bench.large import Filled
from orchestrator.research.bench.postgres import Postgres
from orchestrator.research.bench.processes import Mosquitto, daemon
from orchestrator.store import open_journal
from orchestrator.store.journal import Journal
from orchestrator.store.sqlite import FILE_NAME


def takeover_seconds(run: Filled, folder: Path) -> float:
    """This process is the leader, and only holds the lock."""
    with (
        Postgres(folder / "postgres.log") as server,
        Mosquitto(folder) as broker,
        open_journal(server.url(), DEFAULT_PREFIX) as journal,
    ):
        journal.db.lead()
        journal.prepare(Configuration(load_topology(run.topology), PAPER_CATALOGUE))
        _copy(run.state / FILE_NAME, journal)
        with daemon(folder, broker, str(run.topology), state=server.url()) as standby:
            standby.wait_for_log('"following"')
            journal.db.close()
            started = time.perf_counter()
            standby.wait_for_log('"leading"')
            return time.perf_counter() - started


def _copy(file: Path, journal: Journal) -> None:
    with closing(sqlite3.connect(file)) as source, journal.db.transaction(write=True):
        for table in "journal", "records", "progress":
            journal.db.execute(f"DELETE FROM {table}")
            rows = source.execute(f"SELECT * FROM {table}")
            marks = ", ".join("?" * len(rows.description))
            while some := rows.fetchmany(2000):
                journal.db.execute_many(f"INSERT INTO {table} VALUES ({marks})", some)
