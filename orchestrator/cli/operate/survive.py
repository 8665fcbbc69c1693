"""Fail each node and link in turn, on paper, and list the worst first.

It works on the chains live at a trace's end, or on a copy of a running daemon's. The work is done
here, so it delays none of the daemon's decisions.

examples:
  sfcd survive trace.jsonl --topology internet2 --until 300
  sfcd survive --http 127.0.0.1:9732 --json
"""

import json
from argparse import ArgumentParser, Namespace

from orchestrator.cli import network_flags
from orchestrator.cli.options import counting_number, non_negative_number, warn
from orchestrator.cli.previews import some_of
from orchestrator.cli.progress import counting
from orchestrator.cli.setting_flags import add_setting_flags, daemon_from, given_settings
from orchestrator.cli.tables import format_table
from orchestrator.engine import Checkpoint, Engine
from orchestrator.errors import SfcdError
from orchestrator.formats.trace import Trace
from orchestrator.model import Network
from orchestrator.operations.http import ask
from orchestrator.planning.survival import FailureImpact, single_failures, worst_first
from orchestrator.protocol.decisions import encode
from orchestrator.settings.engine import ENGINE_KEYS, EngineSettings
from orchestrator.settings.sources import load_settings
from orchestrator.store.records import checkpoint_in


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("trace", nargs="?", metavar="TRACE", help="a file, or - for standard input")
    network_flags.add_network_flags(parser)
    add("--until", type=non_negative_number, metavar="TIME", help="end the trace after this time")
    add_setting_flags(parser, ENGINE_KEYS, with_file=False)
    add("--top", type=counting_number, default=15, metavar="N", help="rows to show (default: 15)")
    add("--json", action="store_true", help="print every fault, as JSON")
    add_setting_flags(parser.add_argument_group("instead of a trace"), ["http"])
    network_flags.add_assumption_flags(parser)


def run(args: Namespace) -> None:
    if bool(args.trace) != bool(args.topology) or (args.trace and "http" in args):
        raise SfcdError("give either a trace and --topology, or a daemon's --http")
    engine = _after_trace(args) if args.trace else _copy_of_daemon(args)
    events = single_failures(engine.state.network)
    with counting("faults", len(events)) as advance:
        faults = worst_first(engine, events, advance)
    if args.json:
        print(json.dumps({"faults": faults}))
        return
    harmful = sum(bool(fault["stranded"] or fault["degraded"]) for fault in faults)
    heading = "if this fails", "it strands", "stranded", "degraded", "moved", "rerouted"
    print(format_table([heading, *map(_row, faults[: args.top])], text_columns=2))
    print(
        f"\n{harmful:,} of {len(faults):,} single failures would degrade or strand some of the"
        f" {len(engine.state.chains):,} chains. A chain is always stranded with its end point."
    )


def _after_trace(args: Namespace) -> Engine:
    settings = load_settings(EngineSettings, given_settings(args), environment=False)
    network = Network(network_flags.topology_from(args))
    start = Checkpoint(network, catalogue=network_flags.catalogue_from(args))
    engine, invalid = Engine(start, settings.setup()), 0
    with Trace(args.trace, warn, network_flags.encoding_from(args), until=args.until) as trace:
        for line in trace:
            outcome = engine.play(line.message)
            invalid += bool(outcome and outcome.decision["status"] == "invalid")
    if invalid:
        warn(f"left out {invalid:,} invalid events; `sfcd replay` names them")
    if not engine.state.chains:
        warn("no chain is live at the trace's end; --until picks an earlier moment")
    return engine


def _copy_of_daemon(args: Namespace) -> Engine:
    copy = ask(daemon_from(args), "checkpoint")
    settings = copy["settings"] | given_settings(args)
    start = checkpoint_in({key: encode(value) for key, value in copy["records"].items()})
    setup = load_settings(EngineSettings, settings, environment=False).setup()
    return Engine(start._replace(seq=copy["seq"]), setup)


def _row(fault: FailureImpact) -> list[str]:
    event, stranded = fault["event"], fault["stranded"]
    what = (
        f"node {event['node']}" if "node" in event else "link {source} - {target}".format(**event)
    )
    counts = len(stranded), len(fault["degraded"]), fault["moved"], fault["rerouted"]
    return [what, some_of(stranded, 2), *(f"{count:,}" for count in counts)]
