"""From starting the process to taking events, with 500 nodes and 10,000 live chains."""

import time
from pathlib import Path
from statistics import median

from orchestrator.engine import Engine
from orchestrator.formats.topology import load_topology
from orchestrator.model import PAPER_CATALOGUE, Configuration
from orchestrator.protocol.topics import DEFAULT_PREFIX
from orchestrator.research.bench.common import LARGE_NETWORK, Table, scratch, standard_events
from orchestrator.research.bench.processes import Mosquitto, daemon
from orchestrator.settings.fields import EngineSettings
from orchestrator.store import open_journal
from orchestrator.store.journal import Entry

_BATCH = 1000


def measure(*, quick: bool) -> Table:
    live, repeats = (100, 1) if quick else (10_000, 5)
    table: Table = [("store", "live chains", "events", "median s", "÷ empty")]
    baseline = None
    for name, arrivals in ("empty", 0), ("full", 7 * live):
        with scratch() as folder:
            events = standard_events(LARGE_NETWORK, live, arrivals) if arrivals else []
            chains = fill(folder / "state", events)
            with Mosquitto(folder) as broker:
                seconds = median(_start(folder, broker) for _ in range(repeats))
        baseline = baseline or seconds
        table.append(
            [name, f"{chains:,}", f"{len(events):,}", f"{seconds:.2f}", f"{seconds / baseline:.1f}"]
        )
    return table


def fill(state: Path, events: list[bytes]) -> int:
    with open_journal(str(state), DEFAULT_PREFIX) as journal:
        start = journal.recover(Configuration(load_topology(LARGE_NETWORK), PAPER_CATALOGUE))
        engine = Engine(start, EngineSettings().setup())
        for first in range(0, len(events), _BATCH):
            entries = [
                Entry(event, engine.handle(event)) for event in events[first : first + _BATCH]
            ]
            journal.append(entries, engine.seq)
    return len(engine.state.chains)


def _start(folder: Path, broker: Mosquitto) -> float:
    started = time.perf_counter()
    with daemon(folder, broker, LARGE_NETWORK) as child:
        child.wait_for_log('"online"')
        return time.perf_counter() - started
