"""Play a trace (JSON Lines, a JSON array, CSV or a workbook), and print a summary.

With --topology it runs through the engine alone, as fast as it goes. With --broker it is sent
to a running daemon, and each receipt is awaited.

examples:
  sfcd replay trace.jsonl --topology internet2 --decisions decisions.jsonl
  sfcd replay trace.jsonl --topology internet2 --compare --report report.html
  sfcd replay trace.jsonl --broker mqtt://127.0.0.1:1883 --speed 10
"""

import json
import sys
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Mapping
from contextlib import ExitStack, nullcontext, redirect_stdout
from functools import cache, partial
from pathlib import Path

from orchestrator.cli import network_flags
from orchestrator.cli.options import positive_number, warn
from orchestrator.cli.progress import progress_bar
from orchestrator.cli.setting_flags import add_setting_flags, broker_from
from orchestrator.cli.tables import format_table
from orchestrator.errors import SfcdError
from orchestrator.formats.outputs import output, refuse_overwriting, text_output
from orchestrator.formats.text import STANDARD_STREAM
from orchestrator.formats.trace import Trace
from orchestrator.registry import DEFAULT_POLICY
from orchestrator.research.replay.recording import DAEMON, Recorder, figures_of, summary_rows
from orchestrator.research.replay.report import render_report
from orchestrator.research.replay.runs import BASELINE, STANDARD_MODES, Mode, Run
from orchestrator.research.replay.series import Series
from orchestrator.research.replay.summary import Summary
from orchestrator.settings.broker import BrokerSettings
from orchestrator.settings.engine import ENGINE_KEYS, EngineSettings
from orchestrator.settings.files import ASSUMPTION_KEYS
from orchestrator.settings.sources import load_settings

_DEFAULT_TIMEOUT = 60


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("trace", metavar="TRACE", help="a file, or - for standard input")
    add(
        "--decisions",
        metavar="FILE",
        help="write each decision to this file, or - for standard output",
    )
    add("--report", metavar="FILE", help="write plots, as one HTML file")
    add(
        "--csv", metavar="FILE", help="write a CSV file with a row for each decision of each policy"
    )
    add("--json", action="store_true", help="print the summary as JSON")
    add("--sort", action="store_true", help="play events by their times, not as written")
    offline = parser.add_argument_group("a replay through the engine, without a broker")
    network_flags.add_network_flags(offline)
    add = offline.add_argument
    add(
        "--policy",
        action="append",
        help=f"hca, hca-online or a plugin (default: {DEFAULT_POLICY}). NAME@S also"
        " consolidates every S seconds. Give several, with commas, to compare them",
    )
    standard = ",".join(map(str, STANDARD_MODES))
    add("--compare", action="store_true", default=None, help=f"short for --policy {standard}")
    add_setting_flags(offline, [key for key in ENGINE_KEYS if key != "policy"], with_file=False)
    network_flags.add_assumption_flags(parser)
    live = parser.add_argument_group("a replay into a running daemon")
    add_setting_flags(live, BrokerSettings.model_fields)
    add = live.add_argument
    add(
        "--speed",
        type=positive_number,
        metavar="X",
        help="follow the trace's times, X times as fast (default: no waiting)",
    )
    add(
        "--timeout",
        type=positive_number,
        metavar="S",
        help=f"give up after S seconds without a receipt (default: {_DEFAULT_TIMEOUT})",
    )


def run(args: Namespace) -> None:
    _check_mode(args)
    runs = _runs(args) if args.topology else []
    summaries = {str(run.mode): run.summary for run in runs} or {DAEMON: Summary()}
    summary = next(iter(summaries.values()))
    to_standard_output = STANDARD_STREAM in (args.decisions, args.csv, args.report)
    with ExitStack() as opened:
        trace = opened.enter_context(
            Trace(args.trace, warn, network_flags.encoding_from(args), sort=args.sort)
        )
        outputs = args.decisions, args.csv, args.report
        refuse_overwriting(outputs, (args.trace, *network_flags.files_from(args)))
        decisions = opened.enter_context(output(args.decisions)) if args.decisions else None
        table = opened.enter_context(text_output(args.csv)) if args.csv else None
        report = opened.enter_context(text_output(args.report)) if args.report else None
        recorder = Recorder(trace, decisions, table, for_report=report is not None)
        started = time.perf_counter()
        bar = progress_bar(trace.size, lambda: (trace.position, f"{summary.events:,} events"))
        with nullcontext() if to_standard_output else bar:
            if runs:
                recorder.play_through(runs)
            else:
                _into_daemon(args, trace, recorder, summary)
        if report:
            series = {name: recorder.series.get(name, Series()) for name in summaries}
            title = f"Replay of {Path(trace.name).name}"
            report.write(render_report(title, summary_rows(summaries), series))
    sys.stdout.flush()
    with redirect_stdout(sys.stderr if to_standard_output else sys.stdout):
        _print_summaries(recorder, summaries, time.perf_counter() - started, args.json)


def _check_mode(args: Namespace) -> None:
    if "broker" in args or (args.config and not args.topology):
        misplaced = ["topology", "catalogue", "compare", *ENGINE_KEYS]
        misplaced += [key for key in ASSUMPTION_KEYS if key != "encoding"]  # It serves the trace.
        why = "with --broker: the daemon has its own"
    elif args.topology:
        misplaced = [*BrokerSettings.model_fields, "config", "speed", "timeout"]
        why = "without --broker"
    else:
        raise SfcdError("give --topology to replay through the engine, or --broker for a daemon")
    for name in misplaced:
        if getattr(args, name, None) is not None:
            raise SfcdError(f"--{name.replace('_', '-')} has no use {why}")


def _runs(args: Namespace) -> list[Run]:
    named = [Mode.parse(text) for listed in args.policy or () for text in listed.split(",")]
    modes = dict.fromkeys([*(STANDARD_MODES if args.compare else ()), *named])
    if len(modes) > 1 and args.decisions:
        raise SfcdError("--decisions takes the decisions of one policy, not of several")
    topology, catalogue = network_flags.topology_from(args), network_flags.catalogue_from(args)
    given = {key: getattr(args, key) for key in ENGINE_KEYS if key != "policy" and key in args}
    settings = load_settings(EngineSettings, given, environment=False)
    runs = [Run(mode, topology, catalogue, settings) for mode in modes or [Mode(DEFAULT_POLICY)]]
    if args.report and runs[0].engine.state.network.has_watts and BASELINE not in modes:
        runs.append(Run(BASELINE, topology, catalogue, settings))
    return runs


def _into_daemon(args: Namespace, trace: Trace, recorder: Recorder, summary: Summary) -> None:
    import asyncio  # slow to import, as are the next two

    from orchestrator.operations.player import play
    from orchestrator.operations.sender import Sender

    say_once = cache(lambda cause: warn(f"{cause}; trying again"))
    sender = Sender(*broker_from(args), args.timeout or _DEFAULT_TIMEOUT, say_once)
    asyncio.run(play(trace, sender, args.speed, partial(recorder.add_receipts, summary)))


def _print_summaries(
    recorder: Recorder, summaries: Mapping[str, Summary], seconds: float, as_json: bool
) -> None:
    """Print a table with a column for each policy, or a JSON line for each."""
    first = next(iter(summaries.values()))
    if first.events and first.reasons["bad_json"] == first.events:
        raise SfcdError(f"{recorder.first_invalid[0]}; a trace has one JSON object on each line")
    for message in recorder.first_invalid:
        warn(message)
    if as_json:
        for name, figures in figures_of(summaries).items():
            print(json.dumps({"policy": name, **figures, "seconds": seconds}))
    else:
        print(format_table(summary_rows(summaries)))
        print(f"\nin {seconds:.2f} s")
