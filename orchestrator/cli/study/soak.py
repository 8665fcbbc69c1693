"""Inflict faults on a daemon under load, and check that it decides as it would without them.

The daemon, Mosquitto and PostgreSQL are started here, on free loopback ports and temporary
stores. The seed fixes the events, the faults and the delays; where exactly a fault lands is up
to the machine. The soak ends at the first failure, and then keeps the logs.

example:
  sfcd soak --kills 100 --seed 1
  sfcd soak --faults 100
  sfcd soak --faults 10 --kinds failover read-only
"""

from argparse import ArgumentParser, Namespace

from orchestrator.cli.options import counting_number, positive_number, whole_number
from orchestrator.cli.progress import counting
from orchestrator.cli.tables import format_table
from orchestrator.errors import SfcdError
from orchestrator.research.bench.postgres import postgres_programs
from orchestrator.research.bench.soak import Findings, endure, soak
from orchestrator.research.bench.soak.kinds import KINDS, plan_mix

_RESUME_SECONDS = 15
_GROUPS = {
    "sqlite": [name for name, kind in KINDS.items() if not kind.on_postgres],
    "postgres": [name for name, kind in KINDS.items() if kind.on_postgres],
}


def configure(parser: ArgumentParser) -> None:
    how_many = parser.add_mutually_exclusive_group()
    how_many.add_argument(
        "--kills",
        type=counting_number,
        help="how many times to kill the daemon or the broker (default: 100)",
    )
    how_many.add_argument(
        "--faults",
        type=counting_number,
        help="inflict this many faults of all kinds, instead of kills",
    )
    parser.add_argument(
        "--kinds",
        nargs="+",
        choices=[*_GROUPS, *KINDS],
        metavar="KIND",
        help="inflict only these kinds of fault; a store's name stands for all its kinds: "
        + "; ".join(f"{store} ({', '.join(names)})" for store, names in _GROUPS.items()),
    )
    parser.add_argument(
        "--resume-within",
        type=positive_number,
        metavar="SECONDS",
        help=f"fail if decisions take longer to resume after a fault (default: {_RESUME_SECONDS})",
    )
    parser.add_argument("--seed", type=whole_number, default=1, help="the random seed (default: 1)")


def run(args: Namespace) -> None:
    if args.faults:
        findings = _mix(args)
        print(_times_by_kind(findings), end="\n\n")
        kills = {}
    elif args.kinds or args.resume_within:
        raise SfcdError("--kinds and --resume-within need --faults")
    else:
        total = args.kills or 100
        with counting("kills", total) as advance:
            findings = soak(total, args.seed, advance)
        kills = {
            "kills of the daemon": findings.daemon_kills,
            "kills of the broker": findings.broker_kills,
        }
    counts = {"events": findings.events, **kills, **findings.faults}
    print(format_table([(label, f"{count:,}") for label, count in counts.items()]))
    if findings.failure:
        raise SfcdError(findings.failure)


def _mix(args: Namespace) -> Findings:
    kinds = [kind for name in args.kinds or KINDS for kind in _GROUPS.get(name, [name])]
    plan = plan_mix(args.faults, kinds, args.seed)
    if any(KINDS[step.kind].on_postgres for step in plan):
        try:
            postgres_programs()  # Now, and not once all the other faults are done.
        except SfcdError as error:
            raise SfcdError(f"{error}; `--kinds sqlite` does without") from None
    with counting("faults", args.faults) as advance:
        return endure(plan, args.seed, args.resume_within or _RESUME_SECONDS, advance)


def _times_by_kind(findings: Findings) -> str:
    rows = [("fault", "times", "longest silence, s", "slowest exit, s")]
    for name in KINDS:
        if tally := findings.kinds.get(name):
            exit_seconds = f"{tally.exit:.1f}" if tally.exit else ""
            rows.append((name, f"{tally.times:,}", f"{tally.silence:.1f}", exit_seconds))
    return format_table(rows)
