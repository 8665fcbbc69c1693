"""The time of an event with 500 nodes and 10,000 live chains, against 50 with 1,000."""

import time

from orchestrator.research.bench.common import (
    LARGE_NETWORK,
    MEDIUM_NETWORK,
    Table,
    beside,
    played,
    standard_events,
)
from orchestrator.research.replay.runs import Mode

_LIFETIMES_TO_FILL = 3


def measure(*, quick: bool) -> Table:
    sizes = "nodes", "live chains", "active", "floor"
    table: Table = [(*sizes, "µs/event, from empty", "ratio", "µs/event, full", "ratio")]
    baseline = None
    for network, live in (MEDIUM_NETWORK, 1000), (LARGE_NETWORK, 10_000):
        size = live // 100 if quick else live
        events = standard_events(network, size, (_LIFETIMES_TO_FILL + 1) * size)
        filling = len(events) - 2 * size
        started = time.process_time()
        run = played(Mode("hca-online"), network, events[:filling])
        between = time.process_time()
        for event in events[filling:]:
            run.play(event)
        ended, state = time.process_time(), run.engine.state
        times = (ended - started) / len(events) * 1e6, (ended - between) / (2 * size) * 1e6
        baseline = baseline or times
        counts = len(state.loads), len(state.chains), len(state.active), state.floor()
        table.append([*(f"{count:,}" for count in counts), *beside(baseline, times, ".0f", ".0f")])
    return table
