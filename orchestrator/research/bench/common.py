"""What the benchmarks share."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from orchestrator.formats.topology import load_topology
from orchestrator.model import PAPER_CATALOGUE
from orchestrator.protocol.decisions import encode
from orchestrator.research.replay.runs import Mode, Run
from orchestrator.research.workload import PAPER_MIX, Workload

MEDIUM_NETWORK = "topohub:gabriel/50/0"
LARGE_NETWORK = "topohub:gabriel/500/0"

Table = list[Sequence[str]]
"""A heading row, then the figures."""


@dataclass
class Progress:
    """How far the running benchmark is, for the progress bar."""

    share: float = 0
    caption: str = ""

    def show(self, done: int, total: int, caption: str) -> None:
        self.share, self.caption = done / total, caption


progress = Progress()


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="sfcd-") as folder:
        yield Path(folder)


def standard_events(
    network: str, live: int, arrivals: int, *, most_users: int = 35, seed: int = 1
) -> list[bytes]:
    """Return a workload of one arrival a second that settles at about `live` chains.

    It ends with the last arrival.
    """
    nodes = sorted(load_topology(network).nodes)
    events = []
    for event in Workload(nodes, PAPER_MIX, 1, live, (5, most_users), seed).events():
        events.append(encode(event))
        arrivals -= event["type"] == "arrival"
        if arrivals == 0:
            break
    return events


def played(mode: Mode, network: str, events: Sequence[bytes]) -> Run:
    """Return a run that has played these events."""
    run = Run(mode, load_topology(network), PAPER_CATALOGUE)
    for event in events:
        run.play(event)
    return run


def with_ratios(baseline: Sequence[float], own: Sequence[float], *styles: str) -> list[str]:
    """Format each figure in its style, followed by its ratio to the baseline's."""
    cells = zip(own, baseline, styles, strict=True)
    return [text for x, base, style in cells for text in (format(x, style), f"{x / base:.2f}")]
