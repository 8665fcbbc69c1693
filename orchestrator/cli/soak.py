"""Kill a daemon and its Mosquitto at random under load, and compare with an unbroken run.

Both are started here, on free loopback ports and a temporary store. The seed fixes the events,
the victims and the delays; where exactly a kill lands is up to the machine.

example:
  sfcd soak --kills 100 --seed 1
"""

from argparse import ArgumentParser, Namespace

from orchestrator.bench.soak import soak
from orchestrator.cli.options import counting_number, whole_number
from orchestrator.cli.progress import counting
from orchestrator.cli.tables import format_table
from orchestrator.errors import SfcdError


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("--kills", type=counting_number, default=100, help="(default: 100)")
    parser.add_argument("--seed", type=whole_number, default=1, help="(default: 1)")


def run(args: Namespace) -> None:
    with counting("kills", args.kills) as advance:
        findings = soak(args.kills, args.seed, advance)
    counts = {
        "events": findings.events,
        "kills of the daemon": findings.daemon_kills,
        "kills of the broker": findings.broker_kills,
        **findings.faults,
    }
    print(format_table([(label, f"{count:,}") for label, count in counts.items()]))
    if any(findings.faults.values()):
        raise SfcdError("the run differs from an unbroken one")
