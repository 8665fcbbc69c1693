"""The cost of events and faults with 5,000 nodes and 100,000 chains, against a tenth of each."""

from orchestrator.research.bench.common import Table
from orchestrator.research.bench.large import Filled, filled


def measure(*, quick: bool) -> Table:
    sizes = (10, 20) if quick else (500, 5000)
    small, large = (_figures(filled(nodes)) for nodes in sizes)
    rows = [
        [what, f"{small[what]:,.4g}", f"{large[what]:,.4g}", f"{large[what] / small[what]:.2f}"]
        for what in small
    ]
    return [("", *(f"{nodes:,} nodes" for nodes in sizes), "ratio"), *rows]


def _figures(run: Filled) -> dict[str, float]:
    events = run.filling, run.full, run.after_a_fault
    seconds, count = sum(cost.seconds for cost in events), sum(cost.count for cost in events)
    in_faults = run.faults.seconds + run.faults_when_full.seconds
    return {
        "live chains, thousands": run.chains / 1000,
        "active nodes": run.active,
        "µs an event, full": run.full.each * 1e6,
        "µs an event, from empty": seconds / count * 1e6,
        "the same with the faults": (seconds + in_faults) / count * 1e6,
        "a fault, in events for each chain changed": run.faults_when_full.each / run.full.each,
        "an event after it ÷ one before": run.after_a_fault.each / run.full.each,
    }
