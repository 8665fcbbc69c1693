"""Batch HCA on the instances of the paper's Table VI, against the times printed there."""

import time

from orchestrator.research.bench.common import Table
from orchestrator.research.paper.instances import TABLE_COLUMNS, TABLE_COSTS, Scenario
from orchestrator.research.study.batch import place_batch

_PRINTED_MS = {3: (32.81, 33.27, 33.13), 6: (49.34, 49.90, 49.69), 8: (2010, 2760, 2350)}


def measure(*, quick: bool) -> Table:
    table: Table = [("chains", "users", "ms/instance", "printed ms", "printed ÷ ours")]
    for chains, users, _ in TABLE_COLUMNS:
        scenarios = [Scenario(chains, users, *costs) for costs in TABLE_COSTS]
        instances = [
            (each.network, each.draw(1, n))
            for each in scenarios
            for n in range(2 if quick else 100)
        ]
        started = time.perf_counter()
        for instance in instances:
            place_batch(*instance)
        ours, printed = (
            (time.perf_counter() - started) * 1000 / len(instances),
            sum(_PRINTED_MS[chains]) / 3,
        )
        table.append(
            [str(chains), str(users), f"{ours:.2f}", f"{printed:.0f}", f"{printed / ours:.0f}"]
        )
    return table
