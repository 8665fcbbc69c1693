"""Batch HCA on the instances of the paper's Table VI, against the times printed there."""

import time

from orchestrator.research.batch import place_batch
from orchestrator.research.bench.common import Table, with_ratios
from orchestrator.research.paper.instances import TABLE_COLUMNS, TABLE_COSTS, Scenario

_PRINTED_MS = {3: (32.81, 33.27, 33.13), 6: (49.34, 49.90, 49.69), 8: (2010, 2760, 2350)}


def measure(*, quick: bool) -> Table:
    table: Table = [("chains", "users", "ms/instance", "printed ms", "printed ÷ ours")]
    for chains, users, _ in TABLE_COLUMNS:
        scenarios = [Scenario(chains, users, *costs) for costs in TABLE_COSTS]
        numbers = range(2 if quick else 100)
        instances = [(each.network, each.draw(1, n)) for each in scenarios for n in numbers]
        started = time.perf_counter()
        for instance in instances:
            place_batch(*instance)
        ours = (time.perf_counter() - started) * 1000 / len(instances)
        printed = with_ratios([ours], [sum(_PRINTED_MS[chains]) / 3], ".0f")
        table.append([str(chains), str(users), f"{ours:.2f}", *printed])
    return table
