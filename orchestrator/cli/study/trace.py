"""Generate a trace: chains arrive at exponential gaps, and leave after exponential lifetimes.

On average, rate × lifetime chains are live. The same flags give the same trace.

examples:
  sfcd trace --topology internet2 --arrivals 2000 --mix voip=3,gaming=1 --output trace.jsonl
  sfcd trace --demands demandMatrix-*.xml --rate 0.1 --lifetime 600 --output day.jsonl
"""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path

from orchestrator.cli import network_flags
from orchestrator.cli.options import is_whole, positive_number, warn, whole_number
from orchestrator.errors import SfcdError, quote, unknown
from orchestrator.formats.demands import load_demands
from orchestrator.formats.outputs import add_output, output, refuse_overwriting
from orchestrator.model import spelling_in
from orchestrator.protocol import limits
from orchestrator.protocol.decisions import encode
from orchestrator.research.workload import PAPER_MIX, Workload

_DEFAULT_ARRIVALS = 1000


def configure(parser: ArgumentParser) -> None:
    network_flags.add_network_flags(parser)
    add = parser.add_argument
    add(
        "--demands",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="demand matrices of SNDlib or REPETITA, by which the end points are drawn",
    )
    add(
        "--period",
        type=positive_number,
        metavar="S",
        help="seconds for which each matrix holds (default: until the next one's time)",
    )
    add(
        "--arrivals",
        type=whole_number,
        help=f"chains in all (default: {_DEFAULT_ARRIVALS}, or to the end of several matrices)",
    )
    add("--rate", type=positive_number, default=1.0, help="mean arrivals per second (default: 1)")
    add(
        "--lifetime",
        type=positive_number,
        default=50.0,
        help="a chain's mean lifetime, in seconds (default: 50)",
    )
    add(
        "--users",
        type=_users,
        default=(5, 35),
        help="users of a chain: N or MIN-MAX (default: 5-35)",
    )
    add(
        "--mix",
        type=_mix,
        default=PAPER_MIX,
        help="the services, as SERVICE=WEIGHT,... (default: the paper's four, in equal shares)",
    )
    add("--seed", type=whole_number, default=1, help="the seed of the random draws (default: 1)")
    add_output(parser)
    network_flags.add_assumption_flags(parser)


def run(args: Namespace) -> None:
    if not (args.topology or args.demands):
        raise SfcdError("give --topology, --demands or both")
    if args.period and not args.demands:
        raise SfcdError("--period has no use without --demands")
    refuse_overwriting([args.output], [*network_flags.files_from(args), *(args.demands or ())])
    services = network_flags.catalogue_from(args).services
    for service in args.mix:
        if spelling_in(services, service) not in services:
            raise SfcdError(f"--mix: {unknown('service', service, services)}")
    nodes = list(network_flags.topology_from(args).nodes) if args.topology else None
    encoding = network_flags.encoding_from(args)
    matrices = (
        load_demands(args.demands, nodes, args.period, warn, encoding) if args.demands else []
    )
    workload = Workload(
        sorted(nodes or ()), args.mix, args.rate, args.lifetime, args.users, args.seed, matrices
    )
    arrivals = _DEFAULT_ARRIVALS if args.arrivals is None and not matrices[1:] else args.arrivals
    with output(args.output) as file:
        file.writelines(encode(event) + b"\n" for event in workload.events(arrivals))


def _users(text: str) -> tuple[int, int]:
    fewest, dash, most = text.partition("-")
    most = most if dash else fewest
    if is_whole(fewest) and is_whole(most) and 1 <= int(fewest) <= int(most) <= limits.USERS:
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
