"""A large network, filled through the engine and stored, for the benchmarks that need one."""

import atexit
import json
import random
import shutil
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from itertools import islice, product
from math import ceil, sqrt
from pathlib import Path

from orchestrator.engine import Engine
from orchestrator.formats.networks.assumptions import PAPER_HARDWARE
from orchestrator.formats.topology import load_topology
from orchestrator.model import PAPER_CATALOGUE, Configuration
from orchestrator.protocol.decisions import encode
from orchestrator.protocol.topics import DEFAULT_PREFIX
from orchestrator.research.bench.common import progress
from orchestrator.research.workload import PAPER_MIX, Workload, outages
from orchestrator.settings.engine import EngineSettings
from orchestrator.store import open_journal
from orchestrator.store.journal import Entry

CHAINS_A_NODE = 20
_BATCH = 100
_ARRIVALS_BETWEEN_FAULTS = 2500


def write_mesh(nodes: int, file: Path) -> Path:
    """A square grid that lacks a tenth of its north-south links, with 0.15 to 0.35 ms on each."""
    rng, side = random.Random(1), ceil(sqrt(nodes))
    names = {at: "n{}-{}".format(*at) for at in islice(product(range(side), repeat=2), nodes)}
    links = [
        {"source": name, "target": names[far], "latency_ms": round(rng.uniform(0.15, 0.35), 3)}
        for (row, column), name in names.items()
        for far in ((row, column + 1), (row + 1, column))
        if far in names and (far[0] == row or column == 0 or rng.random() > 0.1)
    ]
    content = {"defaults": PAPER_HARDWARE, "nodes": [{"id": n} for n in names.values()]}
    file.write_text(json.dumps(content | {"links": links}))
    return file


def churn(nodes: list[str], live: int, seed: int = 1) -> Iterator[bytes]:
    """Yield arrivals until `live` chains are present, and then a random departure before each."""
    rng, present = random.Random(seed), list[object]()
    for event in Workload(nodes, PAPER_MIX, 1, 10**15, (5, 35), seed).events():
        if len(present) == live:
            at = rng.randrange(live)
            present[at], present[-1] = present[-1], present[at]
            leaves = {"event_id": f"{event['event_id']}-room", "chain": present.pop()}
            yield encode({"type": "departure", "time": event["time"], **leaves})
        present.append(event["chain"])
        yield encode(event)


@dataclass
class Cost:
    seconds: float = 0
    count: int = 0

    @property
    def each(self) -> float:
        return self.seconds / max(self.count, 1)


@dataclass
class Filled:
    """A filled network's files, and the processor time that filling it took.

    A `Cost` counts events, except that the costs of faults count the chains that they changed.
    """

    topology: Path
    state: Path
    chains: int = 0
    active: int = 0
    filling: Cost = field(default_factory=Cost)
    full: Cost = field(default_factory=Cost)
    after_a_fault: Cost = field(default_factory=Cost)
    faults: Cost = field(default_factory=Cost)
    faults_when_full: Cost = field(default_factory=Cost)


@cache
def filled(nodes: int) -> Filled:
    """Fill a grid with chains, and then replace a fifth of them, with faults throughout."""
    atexit.register(shutil.rmtree, folder := Path(tempfile.mkdtemp(prefix="sfcd-")))
    result = Filled(write_mesh(nodes, folder / "mesh.json"), folder / "state")
    topology, live = load_topology(result.topology), CHAINS_A_NODE * nodes
    events, total = churn(sorted(topology.nodes), live), live + 2 * live // 5
    faults, period = (
        map(encode, outages(topology, 1, seed=1)),
        min(_ARRIVALS_BETWEEN_FAULTS, live // 10),
    )
    with open_journal(str(result.state), DEFAULT_PREFIX) as journal:
        start = journal.recover(Configuration(topology, PAPER_CATALOGUE))
        engine, batch = Engine(start, EngineSettings().setup()), min(_BATCH, period // 4)

        def play(payloads: list[bytes], cost: Cost, *, by_chain: bool = False) -> None:
            started = time.process_time()
            entries = [Entry(payload, engine.handle(payload)) for payload in payloads]
            cost.seconds += time.process_time() - started
            cost.count += len(entries[0].outcome.decision["chains"]) if by_chain else len(entries)
            journal.append(entries, engine.seq)

        is_down = False
        for done in range(0, total, batch):
            progress.show(done, total, f"{nodes:,} nodes, {len(engine.state.chains):,} chains")
            is_full = done >= live
            if is_down != (done % period >= period * 3 // 4):
                is_down = not is_down
                play(
                    [next(faults)],
                    result.faults_when_full if is_full else result.faults,
                    by_chain=True,
                )
            steady = result.after_a_fault if is_down else result.full
            play(list(islice(events, batch)), steady if is_full else result.filling)
        if is_down:
            play([next(faults)], result.faults_when_full, by_chain=True)
    result.chains, result.active = len(engine.state.chains), len(engine.state.active)
    return result
