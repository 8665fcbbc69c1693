"""What `sfcd replay` shows and writes."""

import json
import time
from collections.abc import Iterable, Iterator, Mapping
from typing import BinaryIO, TextIO

from orchestrator.cli.options import warn
from orchestrator.cli.tables import format_table
from orchestrator.errors import SfcdError
from orchestrator.formats.trace import Trace, TraceLine
from orchestrator.protocol.decisions import STATUSES, Decision
from orchestrator.study.series import Sample, SampleWriter, Series
from orchestrator.study.summary import Summary

DAEMON = "daemon"
"""In place of a policy's name, in a replay into a daemon."""

_INVALID_LINES_SHOWN = 5
_COUNTS = [("events", "events", ","), *((key, f"  {key}", ",") for key in (*STATUSES, "repeats"))]
_FIGURES = [  # key, label, format
    ("arrivals", "arrivals", ","),
    ("acceptance", "arrivals accepted", ".1%"),
    ("mean_active_nodes", "active nodes, mean", ".2f"),
    ("peak_active_nodes", "active nodes, peak", ","),
    ("mean_floor", "capacity floor, mean", ".2f"),
    ("moves", "moves", ","),
    ("moves_per_arrival", "moves per arrival", ".2f"),
    ("mean_latency_ms", "latency at admission, mean ms", ".1f"),
    ("mean_share_of_bound", "  as a share of the bound", ".0%"),
]


class Recorder:
    """Takes each decision of a replay to the files and figures that were asked for."""

    def __init__(
        self, trace: Trace, decisions: BinaryIO | None, table: TextIO | None, *, for_report: bool
    ) -> None:
        self.first_invalid: list[str] = []
        self.series: dict[str, Series] = {}
        self.started = time.perf_counter()
        self.wants_samples = for_report or table is not None
        self._trace = trace
        self._decisions = decisions
        self._table = table and SampleWriter(table)

    def add(self, line: TraceLine, decision: Decision, encoded: bytes) -> None:
        """For the first policy only."""
        if self._decisions:
            self._decisions.write(encoded + b"\n")
        if decision["status"] == "invalid" and len(self.first_invalid) < _INVALID_LINES_SHOWN:
            message = decision["reason"] and decision["reason"]["message"]
            self.first_invalid.append(f"{self._trace.name}, line {line.number}: {message}")

    def add_sample(self, sample: Sample) -> None:
        if sample.policy not in self.series:
            self.series[sample.policy] = Series()
        self.series[sample.policy].add(sample)
        if self._table:
            self._table.add(sample)

    def flush(self) -> None:
        if self._decisions:
            self._decisions.flush()


def print_summaries(
    recorder: Recorder, summaries: Mapping[str, Summary], file: TextIO, *, as_json: bool
) -> None:
    """One column, or one JSON line, for each policy."""
    seconds = time.perf_counter() - recorder.started
    first = next(iter(summaries.values()))
    if first.events and first.reasons["bad_json"] == first.events:
        raise SfcdError(f"{recorder.first_invalid[0]}; a trace has one JSON object on each line")
    for fault in recorder.first_invalid:
        warn(fault)
    if as_json:
        for name, summary in summaries.items():
            print(json.dumps({"policy": name, **summary.figures(), "seconds": seconds}), file=file)
    else:
        print(format_table(summary_rows(summaries)), file=file)
        print(f"\nin {seconds:.2f} s", file=file)


def summary_rows(summaries: Mapping[str, Summary]) -> list[list[str]]:
    columns = [summary.figures() for summary in summaries.values()]

    def rows_of(keys: Iterable[tuple[str, str, str]]) -> Iterator[list[str]]:
        for key, label, style in keys:
            values = [figures[key] for figures in columns]
            if any(value is not None for value in values):
                yield [label, *("-" if value is None else format(value, style) for value in values)]

    codes = sorted({code for summary in summaries.values() for code in summary.reasons})
    reasons = [
        [f"reason: {code}", *(f"{summary.reasons[code]:,}" for summary in summaries.values())]
        for code in codes
    ]
    return [["", *summaries], *rows_of(_COUNTS), *reasons, *rows_of(_FIGURES)]
