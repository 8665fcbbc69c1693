"""The failure of the busiest node, among 50 nodes with 1,000 chains."""

import gc
import time
from statistics import median

from orchestrator.protocol.decisions import encode
from orchestrator.research.bench.common import MEDIUM_NETWORK, Table, played, standard_events
from orchestrator.research.replay.runs import Mode


def measure(*, quick: bool) -> Table:
    seeds, live = (range(1, 2), 100) if quick else (range(1, 6), 1000)
    table: Table = [
        ("policy", "live chains", "changed", "not placed", "median ms", "worst ms", "÷ one event")
    ]
    for policy in "hca", "hca-online":
        chains, changed, unplaced, ms, ratios = zip(
            *(_one_failure(Mode(policy), live, seed) for seed in seeds), strict=True
        )
        sizes = median(chains), median(changed), max(unplaced)
        columns = *sizes, median(ms), max(ms), median(ratios)
        table.append([policy, *(f"{value:.0f}" for value in columns)])
    return table


def _one_failure(mode: Mode, live: int, seed: int) -> tuple[int, int, int, float, float]:
    events = standard_events(MEDIUM_NETWORK, live, 5 * live, seed=seed)
    started = time.perf_counter()
    engine = played(mode, MEDIUM_NETWORK, events).engine
    per_event = (time.perf_counter() - started) / len(events)

    state = engine.state
    busiest = max(sorted(state.active), key=lambda node: len(state.residents[node]))
    gc.collect()
    started = time.perf_counter()
    changed = engine.handle(encode({"type": "node_down", "node": busiest})).decision["chains"]
    seconds = time.perf_counter() - started
    # Those that begin or end on the failed node cannot be helped.
    unplaced = sum(
        each.state != "placed" and busiest not in (each.chain.source, each.chain.target)
        for each in state.chains.values()
    )
    return len(state.chains), len(changed), unplaced, seconds * 1000, seconds / per_event
