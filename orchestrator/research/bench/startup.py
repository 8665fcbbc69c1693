"""`sfcd --help`, against a Python that does nothing."""

import sys
from statistics import median

from orchestrator.research.bench.common import Table
from orchestrator.research.bench.processes import run_sfcd, seconds_of


def measure(*, quick: bool) -> Table:
    repeats = range(1 if quick else 11)
    ours = median(run_sfcd("--help") for _ in repeats)
    baseline = median(seconds_of([sys.executable, "-c", ""]) for _ in repeats)
    return [
        ("seconds", "Python alone", "ratio"),
        (f"{ours:.3f}", f"{baseline:.3f}", f"{ours / baseline:.1f}"),
    ]
