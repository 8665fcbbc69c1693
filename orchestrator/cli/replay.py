"""Play a trace, one JSON event per line, and print a summary.

With --topology it runs through the engine alone, as fast as it goes. With --broker it is sent
to a running daemon, and each receipt is awaited.

examples:
  sfcd replay trace.jsonl --topology internet2 --decisions decisions.jsonl
  sfcd replay trace.jsonl --broker mqtt://127.0.0.1:1883 --speed 10
"""

import sys
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from pathlib import Path

from orchestrator.cli.options import (
    CATALOGUE_HELP,
    TOPOLOGY_HELP,
    checked,
    output,
    positive_number,
)
from orchestrator.cli.replay_report import Recorder, print_summary, progress_bar
from orchestrator.engine import Checkpoint, Engine
from orchestrator.errors import SfcdError
from orchestrator.formats.catalogue import load_catalogue
from orchestrator.formats.topology import load_topology
from orchestrator.formats.trace import STANDARD_STREAM, Trace
from orchestrator.model.network import Network
from orchestrator.policies import DEFAULT_POLICY, POLICIES, policy_named
from orchestrator.protocol.topics import DEFAULT_PREFIX, check_prefix
from orchestrator.service.addresses import broker_address

_DEFAULT_TIMEOUT = 60


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("trace", metavar="TRACE", help="a file, or - for standard input")
    add("--decisions", metavar="FILE", help="write each decision here; - is standard output")
    add("--json", action="store_true", help="print the summary as JSON")
    add = parser.add_argument_group("through the engine").add_argument
    add("--topology", help=TOPOLOGY_HELP)
    add("--catalogue", help=CATALOGUE_HELP)
    add("--policy", help=f"{', '.join(POLICIES)} (default: {DEFAULT_POLICY})")
    add = parser.add_argument_group("into a daemon").add_argument
    add("--broker", type=checked(broker_address), metavar="URL", help="mqtt://HOST:PORT")
    add("--prefix", type=checked(check_prefix), help=f"of the topics (default: {DEFAULT_PREFIX})")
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
    engine = None if args.broker else _engine(args)
    with ExitStack() as opened:
        trace = opened.enter_context(Trace(args.trace))
        if args.decisions and trace.is_at(Path(args.decisions)):
            raise SfcdError(f"--decisions would overwrite the trace, {args.decisions}")
        decisions = opened.enter_context(output(args.decisions)) if args.decisions else None
        recorder = Recorder(trace, decisions)
        with progress_bar(trace, recorder, hidden=args.decisions == STANDARD_STREAM):
            if engine:
                _through_engine(trace, engine, recorder)
            else:
                from orchestrator.cli.replay_live import into_daemon  # slow to import

                prefix, timeout = args.prefix or DEFAULT_PREFIX, args.timeout or _DEFAULT_TIMEOUT
                into_daemon(trace, recorder, args.broker, prefix, args.speed, timeout)
    sys.stdout.flush()
    file = sys.stderr if args.decisions == STANDARD_STREAM else sys.stdout
    print_summary(recorder, file, as_json=args.json)


def _check_mode(args: Namespace) -> None:
    if args.broker:
        misplaced, why = (
            ["topology", "catalogue", "policy"],
            "with --broker: the daemon has its own",
        )
    elif args.topology:
        misplaced, why = ["prefix", "speed", "timeout"], "without --broker"
    else:
        raise SfcdError("give --topology to replay through the engine, or --broker for a daemon")
    for name in misplaced:
        if getattr(args, name) is not None:
            raise SfcdError(f"--{name} has no use {why}")


def _engine(args: Namespace) -> Engine:
    start = Checkpoint(Network(load_topology(args.topology)))
    policy = policy_named(args.policy or DEFAULT_POLICY)
    return Engine(start, load_catalogue(args.catalogue), policy)


def _through_engine(trace: Trace, engine: Engine, recorder: Recorder) -> None:
    for line in trace:
        outcome = engine.handle(line.payload)
        recorder.add(line, outcome.event, outcome.decision, outcome.encoded)
