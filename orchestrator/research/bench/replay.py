"""The whole `sfcd replay --decisions`, against only encoding and decoding its JSON."""

import json
import time

from orchestrator.research.bench.common import Table, scratch, standard_events
from orchestrator.research.bench.processes import run_sfcd


def measure(*, quick: bool) -> Table:
    arrivals, repeats = (300, 1) if quick else (30_050, 3)
    events = standard_events("internet2", 100, arrivals)[:60_000]
    with scratch() as folder:
        trace, decisions = folder / "trace.jsonl", folder / "decisions.jsonl"
        trace.write_bytes(b"\n".join(events))
        flags = "--topology", "internet2", "--decisions", decisions
        ours = min(run_sfcd("replay", trace, *flags) for _ in range(repeats))
        lines = [*trace.read_text().splitlines(), *decisions.read_text().splitlines()]
    baseline = min(_json_seconds(lines) for _ in range(repeats))
    per_event = (f"{seconds / len(events) * 1e6:.1f}" for seconds in (ours, baseline))
    return [
        ("events", "µs/event", "JSON alone", "ratio"),
        (f"{len(events):,}", *per_event, f"{ours / baseline:.1f}"),
    ]


def _json_seconds(lines: list[str]) -> float:
    started = time.perf_counter()
    for line in lines:
        json.dumps(json.loads(line))
    return time.perf_counter() - started
