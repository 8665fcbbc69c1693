"""The daemon over a million events, with 500 nodes and 10,000 chains: memory, and stalls."""

import asyncio
import subprocess
import time
from itertools import islice
from pathlib import Path
from statistics import median

import aiohttp

from orchestrator.client.sender import WINDOW
from orchestrator.formats.topology import load_topology
from orchestrator.operations.sender import Sender
from orchestrator.protocol.decisions import encode
from orchestrator.protocol.topics import Topics
from orchestrator.research.bench.common import LARGE_NETWORK, Table, scratch, with_ratios
from orchestrator.research.bench.processes import Child, Mosquitto, daemon
from orchestrator.research.workload import PAPER_MIX, Workload
from orchestrator.transport.access import BrokerAccess

_STAGES = 5
_WATCHED = ("/metrics", "/api/status", "/api/network", "/api/chains")


def measure(*, quick: bool) -> Table:
    flags = "--consolidate-every", 15, "--log-level", "info"
    with (
        scratch() as folder,
        Mosquitto(folder) as broker,
        daemon(folder, broker, LARGE_NETWORK, *flags) as child,
    ):
        child.wait_for_log('"online"')
        return asyncio.run(_drive(broker.access, child, folder, 500 if quick else 10**6))


async def _drive(broker: BrokerAccess, child: Child, folder: Path, total: int) -> Table:
    nodes = sorted(load_topology(LARGE_NETWORK).nodes)
    events = map(encode, Workload(nodes, PAPER_MIX, 1, 10_000, (5, 35), seed=1).events())
    table: Table = [("events", "resident MB", "÷ first", "store MB", "longest wait ms", "÷ median")]
    watcher, first = asyncio.create_task(_watch(child)), 0
    async with Sender(broker, Topics(), patience=60) as sender:
        for stage in range(1, _STAGES + 1):
            waits = []
            for _ in range(total // _STAGES // WINDOW):
                started = time.perf_counter()
                await sender.send(islice(events, WINDOW))
                waits.append((time.perf_counter() - started) * 1000)
            resident, store = _resident_mb(child), _store_mb(folder)
            first = first or resident
            longest = f"{max(waits):.0f}", f"{max(waits) / median(waits):.1f}"
            memory = with_ratios([first], [resident], "d")
            table.append([f"{stage * total // _STAGES:,}", *memory, str(store), *longest])
    watcher.cancel()
    return table


async def _watch(child: Child) -> None:
    """Poll the daemon as Prometheus and an open page would."""
    address = next(line["http"] for line in child.first_logs() if line["event"] == "started")
    async with aiohttp.ClientSession(address) as session:
        while True:
            for path in _WATCHED:
                async with session.get(path) as response:
                    await response.read()
            await asyncio.sleep(5)


def _resident_mb(child: Child) -> int:
    kibibytes = subprocess.check_output(["ps", "-o", "rss=", "-p", str(child.process.pid)])
    return int(kibibytes) * 1024 // 10**6


def _store_mb(folder: Path) -> int:
    return sum(file.stat().st_size for file in (folder / "state").iterdir()) // 10**6
