"""`sfcd survive` on a grid of 500 nodes with 5,900 chains: all cores against one process."""

from itertools import islice

from orchestrator.formats.topology import load_topology
from orchestrator.research.bench.common import Table, scratch
from orchestrator.research.bench.large import churn, write_mesh
from orchestrator.research.bench.processes import run_sfcd
from orchestrator.workers import all_cores


def measure(*, quick: bool) -> Table:
    nodes, chains = (9, 10) if quick else (500, 5900)
    with scratch() as folder:
        topology, trace = write_mesh(nodes, folder / "mesh.json"), folder / "trace.jsonl"
        arrivals = churn(sorted(load_topology(topology).nodes), chains)
        trace.write_bytes(b"\n".join(islice(arrivals, chains)))
        seconds = {
            workers: run_sfcd("survive", trace, "--topology", topology, "--workers", workers)
            for workers in sorted({1, all_cores()})
        }
    rows = [(str(n), f"{own:.1f}", f"{seconds[1] / own:.2f}") for n, own in seconds.items()]
    return [("workers", "seconds", "times as quick"), *rows]
