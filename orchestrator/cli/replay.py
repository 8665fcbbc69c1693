"""Play a trace (JSON Lines, a JSON array or CSV, perhaps gzipped), and print a summary.

With --topology it runs through the engine alone, as fast as it goes. With --broker it is sent
to a running daemon, and each receipt is awaited.

examples:
  sfcd replay trace.jsonl --topology internet2 --decisions decisions.jsonl
  sfcd replay trace.jsonl --topology internet2 --compare --report report.html
  sfcd replay trace.jsonl --broker mqtt://127.0.0.1:1883 --speed 10
"""

import sys
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack, nullcontext
from pathlib import Path

from orchestrator.cli.network_flags import (
    add_assumption_flags,
    add_network_flags,
    catalogue_from,
    topology_from,
)
from orchestrator.cli.options import non_negative_number, positive_number, warn, whole_number
from orchestrator.cli.outputs import output, refuse_overwriting, text_output
from orchestrator.cli.progress import progress_bar
from orchestrator.cli.replay_report import DAEMON, Recorder, print_summaries, summary_rows
from orchestrator.cli.setting_flags import add_setting_flags, broker_from
from orchestrator.engine import Restraint
from orchestrator.errors import SfcdError
from orchestrator.formats.text import STANDARD_STREAM
from orchestrator.formats.trace import Trace
from orchestrator.registry import DEFAULT_POLICY
from orchestrator.service.settings import ASSUMPTION_KEYS, BrokerSettings
from orchestrator.study.report import render_report
from orchestrator.study.runs import STANDARD_MODES, Mode, Run
from orchestrator.study.series import Sample, Series
from orchestrator.study.summary import Summary

_DEFAULT_TIMEOUT = 60


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("trace", metavar="TRACE", help="a file, or - for standard input")
    add("--decisions", metavar="FILE", help="write each decision here; - is standard output")
    add("--report", metavar="FILE", help="write plots, as one HTML file")
    add("--csv", metavar="FILE", help="write a row for each decision of each policy")
    add("--json", action="store_true", help="print the summary as JSON")
    add("--sort", action="store_true", help="play events by their times, not as written")
    offline = parser.add_argument_group("through the engine")
    add_network_flags(offline)
    add = offline.add_argument
    add(
        "--policy",
        action="append",
        help=f"hca, hca-online or a plugin (default: {DEFAULT_POLICY}); with @S it also"
        " consolidates every S seconds; several, repeated or with commas, are compared",
    )
    standard = ",".join(map(str, STANDARD_MODES))
    add("--compare", action="store_true", default=None, help=f"short for --policy {standard}")
    add(
        "--moves-per-hour",
        type=whole_number,
        metavar="N",
        help=f"consolidation's budget (default: {Restraint.moves_per_hour})",
    )
    add(
        "--cool-down",
        type=non_negative_number,
        metavar="S",
        help=f"seconds before consolidation moves a chain again (default: {Restraint.cool_down})",
    )
    add_assumption_flags(parser)
    live = parser.add_argument_group("into a daemon")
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
        trace = opened.enter_context(Trace(args.trace, warn, sort=args.sort))
        outputs = args.decisions, args.csv, args.report
        refuse_overwriting(outputs, (args.trace, args.topology, args.catalogue))
        decisions = opened.enter_context(output(args.decisions)) if args.decisions else None
        table = opened.enter_context(text_output(args.csv)) if args.csv else None
        report = opened.enter_context(text_output(args.report)) if args.report else None
        recorder = Recorder(trace, decisions, table, for_report=report is not None)
        bar = progress_bar(trace.size, lambda: (trace.position, f"{summary.events:,} events"))
        with nullcontext() if to_standard_output else bar:
            if runs:
                _through_engines(trace, runs, recorder)
            else:
                from orchestrator.cli.replay_live import into_daemon  # slow to import

                timeout = args.timeout or _DEFAULT_TIMEOUT
                into_daemon(trace, recorder, summary, *broker_from(args), args.speed, timeout)
        if report:
            series = {name: recorder.series.get(name, Series()) for name in summaries}
            title = f"Replay of {Path(trace.name).name}"
            report.write(render_report(title, summary_rows(summaries), series))
    sys.stdout.flush()
    file = sys.stderr if to_standard_output else sys.stdout
    print_summaries(recorder, summaries, file, as_json=args.json)


def _check_mode(args: Namespace) -> None:
    if "broker" in args or (args.config and not args.topology):
        misplaced, why = (
            [
                "topology",
                "catalogue",
                "policy",
                "compare",
                "moves_per_hour",
                "cool_down",
                *ASSUMPTION_KEYS,
            ],
            "with --broker: the daemon has its own",
        )
    elif args.topology:
        misplaced, why = (
            [*BrokerSettings.model_fields, "config", "speed", "timeout"],
            "without --broker",
        )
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
    topology, catalogue = topology_from(args), catalogue_from(args)
    limits = {"moves_per_hour": args.moves_per_hour, "cool_down": args.cool_down}
    restraint = Restraint(**{key: value for key, value in limits.items() if value is not None})
    return [Run(mode, topology, catalogue, restraint) for mode in modes or [Mode(DEFAULT_POLICY)]]


def _through_engines(trace: Trace, runs: list[Run], recorder: Recorder) -> None:
    for line in trace:
        for run in runs:
            for outcome in run.play(line.message):
                if run is runs[0]:
                    recorder.add(line, outcome.decision, outcome.encoded)
                if recorder.wants_samples and not outcome.is_repeat:
                    state = run.engine.state
                    recorder.add_sample(
                        Sample.of(str(run.mode), outcome.event, outcome.decision, state)
                    )
