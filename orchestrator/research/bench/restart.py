"""A daemon with 5,000 nodes and 100,000 chains: its restart, pauses, memory and takeover."""

import asyncio
import json
import sqlite3
import time
from contextlib import closing
from itertools import islice
from pathlib import Path

import aiohttp

from orchestrator.formats.topology import load_topology
from orchestrator.model import PAPER_CATALOGUE, Configuration
from orchestrator.operations.sender import Sender
from orchestrator.protocol.decisions import encode
from orchestrator.protocol.topics import DEFAULT_PREFIX, Topics
from orchestrator.research.bench.common import Table, progress, scratch
from orchestrator.research.bench.large import Filled, churn, filled
from orchestrator.research.bench.postgres import Postgres
from orchestrator.research.bench.processes import SFCD, Child, Mosquitto, daemon
from orchestrator.store import open_journal
from orchestrator.store.journal import Journal
from orchestrator.store.sqlite import FILE_NAME

_PAGES = ("/metrics", "/api/status", "/api/network", "/api/chains?q=voip", "/api/recent")


def measure(*, quick: bool) -> Table:
    small, large = (filled(nodes) for nodes in ((10, 20) if quick else (500, 5000)))
    with scratch() as folder:
        progress.show(0, 3, "standby")
        takeovers = [_takeover_seconds(run, folder) for run in (small, large)]
        progress.show(1, 3, "replay")
        replay = _replay_mb(large, folder, 50 if quick else 12_000)
        progress.show(2, 3, "daemon")
        reading = _reading_seconds(large.state / FILE_NAME)
        with (
            Mosquitto(folder, "max_queued_messages 1000000") as broker,
            daemon(folder, broker, str(large.topology), state=str(large.state)) as child,
        ):
            child.wait_for_log('"online"')  # The broker now has the retained topics.
            started = time.perf_counter()
            child.restart()
            child.wait_for_log('"online"')
            restart = time.perf_counter() - started
            pause = asyncio.run(_longest_pause(large, broker, child))
            memory = child.peak_mb()
    return [
        ("", "figure", "against", "ratio"),
        _row("restart, s; reading and parsing the rows", restart, reading),
        _row("takeover, s; with a tenth of the chains", takeovers[1], takeovers[0]),
        ("longest wait for /healthz, ms", f"{pause * 1000:.0f}", "-", "-"),
        ("the daemon's peak memory, MB", f"{memory:,}", "-", "-"),
        ("that of a replay with 12,000 chains", f"{replay:,}", "-", "-"),
    ]


def _row(what: str, own: float, baseline: float) -> tuple[str, ...]:
    return what, f"{own:.2f}", f"{baseline:.2f}", f"{own / baseline:.1f}"


def _reading_seconds(file: Path) -> float:
    started = time.perf_counter()
    with closing(sqlite3.connect(file)) as db:
        for (value,) in db.execute(
            "SELECT value FROM records UNION ALL SELECT decision FROM journal"
        ):
            for line in value.splitlines() if value else ():
                json.loads(line)
    return time.perf_counter() - started


def _replay_mb(run: Filled, folder: Path, live: int) -> int:
    events = churn(sorted(load_topology(run.topology).nodes), live)
    (trace := folder / "trace.jsonl").write_bytes(b"\n".join(islice(events, live * 5 // 4)))
    with Child(
        [*SFCD, "replay", trace, "--topology", run.topology], folder / "replay.log"
    ) as child:
        peak = 0
        while child.process.poll() is None:
            peak = max(peak, child.peak_mb())
            time.sleep(0.05)
    return peak


async def _longest_pause(run: Filled, broker: Mosquitto, child: Child) -> float:
    """Return the longest wait for /healthz during a fault, a consolidation and scrapes."""
    nodes, waits = list(load_topology(run.topology).nodes), [0.0]
    middle = {"node": nodes[len(nodes) // 2 + int(len(nodes) ** 0.5) // 4]}
    events = {"type": "node_down", **middle}, {"type": "consolidate"}, {"type": "node_up", **middle}
    address = next(line["http"] for line in child.first_logs() if line["event"] == "started")
    async with (
        aiohttp.ClientSession(address) as web,
        Sender(broker.access, Topics(), 120) as sender,
    ):

        async def get(path: str) -> float:
            started = time.perf_counter()
            async with web.get(path, raise_for_status=True) as response:
                await response.read()
            return time.perf_counter() - started

        async def probe() -> None:
            while True:
                waits.append(await get("/healthz"))
                await asyncio.sleep(0.01)

        probing = asyncio.create_task(probe())
        for event in events:
            await sender.send([encode(event)])
            for path in _PAGES:
                await get(path)
        probing.cancel()
    return max(waits)


def _takeover_seconds(run: Filled, folder: Path) -> float:
    """Time a standby on PostgreSQL from its leader's end until it has the state.

    This process plays the leader, and only holds the lock.
    """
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
