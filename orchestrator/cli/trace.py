"""Generate a trace: chains arrive at exponential gaps, and leave after exponential lifetimes.

On average, rate × lifetime chains are live. The same flags give the same trace.

example:
  sfcd trace --topology internet2 --arrivals 2000 --mix voip=3,gaming=1 --output trace.jsonl
"""

from argparse import ArgumentParser, ArgumentTypeError, Namespace

from orchestrator.cli.options import (
    CATALOGUE_HELP,
    TOPOLOGY_HELP,
    add_output,
    output,
    positive_number,
    whole_number,
)
from orchestrator.errors import SfcdError, quote, unknown
from orchestrator.formats.catalogue import load_catalogue
from orchestrator.formats.topology import load_topology
from orchestrator.protocol import limits
from orchestrator.protocol.decisions import encode
from orchestrator.study.workload import PAPER_MIX, Workload


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--topology", required=True, help=TOPOLOGY_HELP)
    add("--catalogue", help=CATALOGUE_HELP)
    add("--arrivals", type=whole_number, default=1000, help="chains in all (default: 1000)")
    add("--rate", type=positive_number, default=1.0, help="arrivals per second (default: 1)")
    add("--lifetime", type=positive_number, default=50.0, help="mean, in seconds (default: 50)")
    add("--users", type=_users, default=(5, 35), help="per chain: N or MIN-MAX (default: 5-35)")
    add(
        "--mix",
        type=_mix,
        default=PAPER_MIX,
        help="SERVICE=WEIGHT,... (default: the paper's four, in equal shares)",
    )
    add("--seed", type=whole_number, default=1, help="of the random draws (default: 1)")
    add_output(parser)


def run(args: Namespace) -> None:
    topology, catalogue = load_topology(args.topology), load_catalogue(args.catalogue)
    for service in args.mix:
        if service not in catalogue.services:
            raise SfcdError(f"--mix: {unknown('service', service, catalogue.services)}")
    nodes = sorted(topology.nodes)
    workload = Workload(nodes, args.mix, args.rate, args.lifetime, args.users, args.seed)
    with output(args.output) as file:
        file.writelines(encode(event) + b"\n" for event in workload.events(args.arrivals))


def _users(text: str) -> tuple[int, int]:
    fewest, dash, most = text.partition("-")
    most = most if dash else fewest
    if fewest.isdecimal() and most.isdecimal() and 1 <= int(fewest) <= int(most) <= limits.USERS:
        return int(fewest), int(most)
    raise ArgumentTypeError(f"should be N or MIN-MAX, from 1 up, not {quote(text)}")


def _mix(text: str) -> dict[str, float]:
    mix = {}
    for part in text.split(","):
        service, equals, weight = map(str.strip, part.partition("="))
        if service in mix:
            raise ArgumentTypeError(f"{quote(service)} is given twice")
        mix[service] = positive_number(weight) if equals else 1.0
    return mix
