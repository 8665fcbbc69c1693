"""Find the failures that would hurt most, by trying the failure of each node and link in turn.

It works on the chains that are live at a trace's end, or on a copy of a running daemon's. Nothing
really fails, and the daemon's decisions are not delayed. The table starts with the harm that a
better placement or network could avoid, highest priority first.

examples:
  sfcd survive trace.jsonl --topology internet2 --until 300
  sfcd survive --http 127.0.0.1:9732 --part site=east --json
  sfcd survive --http 127.0.0.1:9732 --together rack
  sfcd survive --http 127.0.0.1:9732 --topology proposed.yaml --cluster tcp://scheduler:8786
"""

import json
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence

from orchestrator.cli import subject
from orchestrator.cli.options import counting_number
from orchestrator.cli.progress import counting
from orchestrator.cli.tables import format_table
from orchestrator.cli.worker_flags import add_worker_flags, workers_from
from orchestrator.errors import SfcdError, some_of
from orchestrator.model import Network, State
from orchestrator.planning import survival
from orchestrator.planning.survival import FailureImpact

_SMALL_JOB = 20_000  # failures × chains; so few are done before other processes could start


def configure(parser: ArgumentParser) -> None:
    subject.add_flags(parser)
    add = parser.add_argument
    add(
        "--part",
        action="append",
        metavar="NODES",
        help="fail only these nodes and their links: ids, patterns such as 'edge-*', or"
        " LABEL=VALUE, separated by commas",
    )
    add(
        "--together",
        metavar="LABEL",
        help="fail at once all nodes that share a value of this label, such as a site or a rack",
    )
    add("--top", type=counting_number, default=15, metavar="N", help="rows to show (default: 15)")
    add("--json", action="store_true", help="print the impact of every failure, as JSON")
    add_worker_flags(parser)


def run(args: Namespace) -> None:
    if args.topology and not (args.trace or args.config or "http" in args):
        raise SfcdError("give either a trace and --topology, or a daemon's --http")
    engine, settings, impact_of_topology = subject.engine_from(args)
    proposed = {} if impact_of_topology is None else {"reload": impact_of_topology}
    failures = _failures(engine.state.network, args)
    workers = workers_from(args, is_small=len(failures) * len(engine.state.chains) < _SMALL_JOB)
    with counting("failures", len(failures)) as advance:
        impacts = survival.assess(engine, settings, failures, workers, advance)
    if args.json:
        print(json.dumps({"faults": impacts, **proposed}))
        return
    print(_table(engine.state, survival.most_avoidable_first(impacts)[: args.top]))
    harmful = sum(bool(impact["stranded"] or impact["degraded"]) for impact in impacts)
    avoidable = sum(bool(impact["avoidable"]) for impact in impacts)
    print(
        f"\n{avoidable:,} of {len(impacts):,} {'group' if args.together else 'single'} failures"
        " would degrade or strand a chain that another placement might save."
    )
    if harmful > avoidable:
        print(
            f"{harmful - avoidable:,} more would take out only chains that start or end on a"
            " failed node."
        )
    if darkening := [len(impact["dark"]) for impact in impacts if impact["dark"]]:
        print(
            f"{len(darkening):,} would leave chains dark until a server has booted:"
            f" {sum(darkening):,} in all, and {max(darkening):,} at most. --spares may help."
        )


def _failures(network: Network, args: Namespace) -> list[survival.Failure]:
    part = survival.nodes_in_part(network, args.part) if args.part else None
    if not args.together:
        return survival.single_failures(network, part)
    label, has_value, _ = args.together.partition("=")
    if has_value:
        part = survival.nodes_in_part(network, [args.together])
    return survival.group_failures(network, label, part)


def _table(state: State, impacts: Sequence[FailureImpact]) -> str:
    has_priorities = any(live.chain.rules.priority for live in state.chains.values())
    texts = ["if this fails", "it harms", *["by priority"] * has_priorities]
    dark = ["dark"] if state.network.has_boots else []
    rows = [[*texts, "stranded", "degraded", *dark, "moved", "rerouted", "ending there"]]
    for impact in impacts:
        event, harm = impact["event"], impact["avoidable"]
        names = survival.avoidably_harmed(state, event, impact["stranded"] + impact["degraded"])
        shares = [f"{x['stranded'] + x['degraded']:,} of priority {x['priority']}" for x in harm]
        counts = (
            sum(x["stranded"] for x in harm),
            sum(x["degraded"] for x in harm),
            *([len(impact["dark"])] if dark else []),
            impact["moved"],
            impact["rerouted"],
            impact["ending_there"],
        )
        words = survival.name_of(event), some_of(names, 2), some_of(shares, 2)
        rows.append([*words[: len(texts)], *(f"{count:,}" for count in counts)])
    return format_table(rows, text_columns=len(texts))
