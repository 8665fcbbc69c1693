"""Plays a replay's trace, and writes its decisions to the files and figures that were asked for."""

import traceback
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, BinaryIO, TextIO

from orchestrator.formats.trace import Trace, TraceLine
from orchestrator.protocol.decisions import STATUSES, Decision, encode
from orchestrator.protocol.events import Event
from orchestrator.research.replay.runs import BASELINE, Run
from orchestrator.research.replay.series import Sample, SampleWriter, Series
from orchestrator.research.replay.summary import Summary

DAEMON = "daemon"
"""The name that stands for the policy in a replay into a daemon."""

_INVALID_LINES_SHOWN = 5
_COUNTS = [("events", "events", ","), *((key, f"  {key}", ",") for key in (*STATUSES, "repeats"))]
_FIGURES = [  # key, label, format
    ("arrivals", "arrivals", ","),
    ("acceptance", "arrivals accepted", ".1%"),
    ("unserved", "unserved demand", ".3%"),
    ("mean_active_nodes_while_arriving", "active nodes while chains arrive", ".2f"),
    ("mean_active_nodes", "active nodes, mean", ".2f"),
    ("peak_active_nodes", "active nodes, peak", ","),
    ("mean_awake_nodes", "awake nodes, mean", ".2f"),
    ("wakes", "wakes", ","),
    ("wakes_per_day", "  a day", ",.1f"),
    ("mean_floor_while_arriving", "capacity floor while chains arrive", ".2f"),
    ("mean_floor", "capacity floor, mean", ".2f"),
    ("mean_watts_while_arriving", "watts while chains arrive", ",.0f"),
    ("energy_kwh", "energy, kWh", ",.3f"),
    ("energy_saved_kwh", "  saved against hca", ",.3f"),
    ("energy_saved_share", "  as a share", ".1%"),
    ("awake_energy_kwh", "energy of awake nodes, kWh", ",.3f"),
    ("chain_seconds_lost_to_boots", "chain-time lost to boots, s", ",.0f"),
    ("waits_for_boots", "  times that a chain was dark", ","),
    ("moves", "moves", ","),
    ("moves_per_chain_day", "  of a chain a day, mean", ",.2f"),
    ("worst_moves_per_day", "  of the worst chain a day", ",.1f"),
    ("moves_per_arrival", "moves per arrival", ".2f"),
    ("mean_latency_ms", "latency at admission, mean ms", ".1f"),
    ("mean_share_of_bound", "  as a share of the bound", ".0%"),
]


class Recorder:
    def __init__(
        self, trace: Trace, decisions: BinaryIO | None, table: TextIO | None, *, for_report: bool
    ) -> None:
        self.first_invalid: list[str] = []
        self.series: dict[str, Series] = {}
        self._wants_samples = for_report or table is not None
        self._failures: set[str] = set()
        self._trace = trace
        self._decisions = decisions
        self._table = table and SampleWriter(table)

    def play_through(self, runs: Sequence[Run]) -> None:
        for line in self._trace:
            for run in runs:
                for outcome in run.play(line.message):
                    if outcome.error:
                        self._tell_of_failure(line, outcome.error)
                    if run is runs[0]:
                        self._add(line, outcome.decision, outcome.encoded)
                    if self._wants_samples and not outcome.is_repeat:
                        mode, state = str(run.mode), run.engine.state
                        sample = Sample.of(mode, outcome.event, outcome.decision, state)
                        self._add_sample(sample._replace(awake_nodes=run.summary.sleep.count))

    def add_receipts(
        self, summary: Summary, batch: Iterable[tuple[tuple[TraceLine, Event | None], Decision]]
    ) -> None:
        for (line, event), decision in batch:
            summary.add(event, decision)
            self._add(line, decision, encode(decision))
            self._add_sample(Sample.of(DAEMON, event, decision, None))
        if self._decisions:
            self._decisions.flush()

    def _add(self, line: TraceLine, decision: Decision, encoded: bytes) -> None:
        """Write a decision, and remember an invalid line. Only the first policy's come here."""
        if self._decisions:
            self._decisions.write(encoded + b"\n")
        if decision["status"] == "invalid" and len(self.first_invalid) < _INVALID_LINES_SHOWN:
            message = decision["reason"] and decision["reason"]["message"]
            self.first_invalid.append(f"{self._trace.name}, line {line.number}: {message}")

    def _tell_of_failure(self, line: TraceLine, error: Exception) -> None:
        """Print an internal error's traceback, once for each place in the code that raises."""
        frames = "".join(traceback.format_tb(error.__traceback__))
        if frames not in self._failures:
            self._failures.add(frames)
            self._trace.warn(f"{self._trace.name}, line {line.number}: sfcd failed on this event")
            traceback.print_exception(error)

    def _add_sample(self, sample: Sample) -> None:
        if sample.policy not in self.series:
            self.series[sample.policy] = Series()
        self.series[sample.policy].add(sample)
        if self._table:
            self._table.add(sample)


def figures_of(summaries: Mapping[str, Summary]) -> dict[str, dict[str, Any]]:
    runs = {name: summary.figures() for name, summary in summaries.items()}
    baseline = runs.get(str(BASELINE), {}).get("energy_kwh")
    for figures in runs.values():
        saved = baseline - figures["energy_kwh"] if baseline else None
        figures |= {"energy_saved_kwh": saved, "energy_saved_share": saved and saved / baseline}
    return runs


def summary_rows(summaries: Mapping[str, Summary]) -> list[list[str]]:
    columns = figures_of(summaries).values()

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
    at_once = all(summary.arrive_at_once for summary in summaries.values())
    shown = [row for row in _FIGURES if not (at_once and row[0].endswith("while_arriving"))]
    return [["", *summaries], *rows_of(_COUNTS), *reasons, *rows_of(shown)]
