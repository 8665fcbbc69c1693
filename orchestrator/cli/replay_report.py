"""What `sfcd replay` shows and writes."""

import json
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO, TextIO

from orchestrator.errors import SfcdError
from orchestrator.formats.trace import Trace, TraceLine
from orchestrator.protocol.decisions import STATUSES, Decision
from orchestrator.protocol.events import Event
from orchestrator.study.summary import Summary

_INVALID_LINES_SHOWN = 5


class Recorder:
    """Takes each decision of a replay."""

    def __init__(self, trace: Trace, decisions: BinaryIO | None) -> None:
        self.summary = Summary()
        self.first_invalid: list[str] = []
        self.started = time.perf_counter()
        self._trace = trace
        self._decisions = decisions

    def add(self, line: TraceLine, event: Event | None, decision: Decision, encoded: bytes) -> None:
        self.summary.add(event, decision)
        if self._decisions:
            self._decisions.write(encoded + b"\n")
        if decision["status"] == "invalid" and len(self.first_invalid) < _INVALID_LINES_SHOWN:
            message = decision["reason"] and decision["reason"]["message"]
            self.first_invalid.append(f"{self._trace.name}, line {line.number}: {message}")

    def flush(self) -> None:
        if self._decisions:
            self._decisions.flush()


@contextmanager
def progress_bar(trace: Trace, recorder: Recorder, *, hidden: bool) -> Iterator[None]:
    if hidden or not sys.stderr.isatty():
        yield
        return
    from rich.console import Console  # slow to import
    from rich.live import Live
    from rich.progress import Progress

    progress = Progress(console=Console(stderr=True))
    task = progress.add_task("", total=trace.size)

    def redraw() -> Progress:
        events = recorder.summary.events
        progress.update(task, completed=trace.position, description=f"{events:,} events")
        return progress

    with Live(console=progress.console, get_renderable=redraw, transient=True):
        yield


def print_summary(recorder: Recorder, file: TextIO, *, as_json: bool) -> None:
    summary, seconds = recorder.summary, time.perf_counter() - recorder.started
    if summary.events and summary.reasons["bad_json"] == summary.events:
        raise SfcdError(f"{recorder.first_invalid[0]}; a trace has one JSON object on each line")
    for fault in recorder.first_invalid:
        print(f"sfcd: {fault}", file=sys.stderr)
    if as_json:
        print(json.dumps(_figures(summary) | {"seconds": seconds}), file=file)
        return
    rows = _rows(summary) | {"seconds": f"{seconds:.2f}"}
    width = max(map(len, rows))
    for label, value in rows.items():
        print(f"{label:{width}}  {value:>9}", file=file)


def _figures(summary: Summary) -> dict[str, object]:
    return {
        "events": summary.events,
        **{status: summary.statuses[status] for status in STATUSES},
        "repeats": summary.repeats,
        "reasons": dict(summary.reasons.most_common()),
        "arrivals": summary.arrivals,
        "acceptance": summary.acceptance,
        "mean_active_nodes": summary.active_nodes.mean,
        "peak_active_nodes": summary.peak_active_nodes,
    }


def _rows(summary: Summary) -> dict[str, str]:
    counts = {
        "events": summary.events,
        **{f"  {status}": summary.statuses[status] for status in STATUSES},
        **({"  repeats": summary.repeats} if summary.repeats else {}),
        **{f"reason: {code}": count for code, count in summary.reasons.most_common()},
        "arrivals": summary.arrivals,
    }
    return {label: f"{count:,}" for label, count in counts.items()} | {
        "arrivals accepted": "-" if summary.acceptance is None else f"{summary.acceptance:.1%}",
        "active nodes, mean": f"{summary.active_nodes.mean:.2f}",
        "active nodes, peak": str(summary.peak_active_nodes),
    }
