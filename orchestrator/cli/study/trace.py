"""Generate a trace of chains that come and go, or of chains that stay.

By default, chains arrive at exponential gaps and leave after exponential lifetimes, so on average
rate × lifetime are live. With --standing, each pair of places has one chain, which is resized as
its traffic changes. The same flags give the same trace.

examples:
  sfcd trace --topology internet2 --arrivals 2000 --mix voip=3,gaming=1 --output trace.jsonl
  sfcd trace --demands demandMatrix-*.xml --rate 0.1 --lifetime 600 --output day.jsonl
  sfcd trace --standing --topology internet2 --consolidate-every 300 --output days.jsonl
  sfcd trace --standing --topology net.yaml --demands week.txt --period 300 --output week.jsonl
"""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from math import inf
from pathlib import Path

from orchestrator.cli import network_flags
from orchestrator.cli.options import is_whole, positive_number, warn, whole_number
from orchestrator.errors import SfcdError, quote, unknown
from orchestrator.formats.demands import DEFAULT_SECONDS, Matrix, load_demands
from orchestrator.formats.networks.raw import by_number
from orchestrator.formats.outputs import add_output, output, refuse_overwriting
from orchestrator.model import Catalogue, Network, Topology, spelling_in
from orchestrator.protocol import limits
from orchestrator.protocol.decisions import encode
from orchestrator.research.standing import StandingWorkload, daily_cycle, first_days, random_demands
from orchestrator.research.workload import PAPER_MIX, GeneratedEvent, Workload

_DEFAULT_ARRIVALS = 1000
_DEFAULT_DAYS = 2
_ONLY_STANDING = "days", "total_users", "chains", "consolidate_every"
_NEVER_STANDING = "arrivals", "rate", "lifetime"


def configure(parser: ArgumentParser) -> None:
    network_flags.add_network_flags(parser)
    add = parser.add_argument
    add(
        "--demands",
        nargs="+",
        action="extend",
        type=Path,
        metavar="FILE",
        help="demand matrices: SNDlib's, REPETITA's, TOTEM's, or tables",
    )
    add(
        "--node-order",
        metavar="NODES",
        help="the nodes of the rows and columns in a table without names: A,B,C or alphabetical"
        " (default: as in the topology)",
    )
    add(
        "--period",
        type=positive_number,
        metavar="S",
        help="seconds for which each matrix holds (default: until the next one's time, or 300)",
    )
    add(
        "--arrivals",
        type=whole_number,
        help=f"chains in all (default: {_DEFAULT_ARRIVALS}, or to the end of several matrices)",
    )
    add("--rate", type=positive_number, help="mean arrivals per second (default: 1)")
    add(
        "--lifetime",
        type=positive_number,
        help="a chain's mean lifetime, in seconds (default: 50)",
    )
    add(
        "--users",
        type=_users,
        help="users of a chain: N or MIN-MAX (default: 5-35; with --standing, any from 1)",
    )
    add(
        "--mix",
        type=_mix,
        default=PAPER_MIX,
        help="the services, as SERVICE=WEIGHT,... (default: the paper's four, in equal shares)",
    )
    add("--seed", type=whole_number, default=1, help="the seed of the random draws (default: 1)")
    add_output(parser)
    add = parser.add_argument_group("chains that stay").add_argument
    add(
        "--standing",
        action="store_true",
        help="one chain for each pair of places, resized as the demands change. Without --demands,"
        " they follow a made-up daily cycle with bursts",
    )
    add(
        "--days",
        type=positive_number,
        help=f"the days of the cycle (default: {_DEFAULT_DAYS}), or how many to take from files."
        " With a single matrix, the cycle is laid over it",
    )
    add(
        "--total-users",
        type=positive_number,
        metavar="N",
        help="the mean users of all chains together (default: enough for a fifth of the cores)",
    )
    add(
        "--chains",
        type=whole_number,
        metavar="N",
        help="the most chains; the busiest pairs get them (default: every pair in the files, or"
        " 11 random pairs for each node)",
    )
    add(
        "--consolidate-every",
        type=positive_number,
        metavar="S",
        help="put in a consolidate event every S seconds, just after that moment's resizes",
    )
    network_flags.add_assumption_flags(parser)


def run(args: Namespace) -> None:
    if not (args.topology or args.demands):
        raise SfcdError("give --topology, --demands or both")
    _refuse(args, () if args.standing else _ONLY_STANDING, "without --standing")
    _refuse(args, _NEVER_STANDING if args.standing else (), "with --standing")
    _refuse(args, () if args.demands or args.standing else ["period"], "without --demands")
    _refuse(args, () if args.demands else ["node_order"], "without --demands")
    refuse_overwriting([args.output], [*network_flags.files_from(args), *(args.demands or ())])
    catalogue = network_flags.catalogue_from(args)
    services = catalogue.services
    for service in args.mix:
        if spelling_in(services, service) not in services:
            raise SfcdError(f"--mix: {unknown('service', service, services)}")
    topology = network_flags.topology_from(args) if args.topology else None
    nodes, matrices = list(topology.nodes) if topology else None, []
    if args.demands:
        encoding, order = network_flags.encoding_from(args), _node_order(args.node_order, nodes)
        matrices = load_demands(args.demands, nodes, args.period, warn, encoding, order)
    if args.standing:
        events = _standing(args, topology, catalogue, matrices)
    else:
        events = _passing(args, sorted(nodes or ()), matrices)
    with output(args.output) as file:
        file.writelines(encode(event) + b"\n" for event in events)


def _refuse(args: Namespace, names: Iterable[str], why: str) -> None:
    for name in names:
        if getattr(args, name) is not None:
            raise SfcdError(f"--{name.replace('_', '-')} has no use {why}")


def _passing(args: Namespace, nodes: list[str], matrices: list[Matrix]) -> Iterator[GeneratedEvent]:
    rate, lifetime, users = args.rate or 1.0, args.lifetime or 50.0, args.users or (5, 35)
    arrivals = _DEFAULT_ARRIVALS if args.arrivals is None and not matrices[1:] else args.arrivals
    return Workload(nodes, args.mix, rate, lifetime, users, args.seed, matrices).events(arrivals)


def _standing(
    args: Namespace, topology: Topology | None, catalogue: Catalogue, read: list[Matrix]
) -> Iterator[GeneratedEvent]:
    if args.chains == 0:
        raise SfcdError("--chains should be at least 1")
    matrices: Callable[[], Iterable[Matrix]] = partial(first_days, read, args.days or inf)
    if not read or (len(read) == 1 and args.days):
        nodes = sorted(topology.nodes) if topology else []
        means = read[0].demands if read else random_demands(nodes, args.chains, args.seed)
        days, period = args.days or _DEFAULT_DAYS, args.period or DEFAULT_SECONDS
        matrices = partial(daily_cycle, means, days, period, args.seed)
    elif len(read) == 1:
        warn("with one matrix no chain is ever resized; --days lays a daily cycle over it")
    workload = StandingWorkload(
        matrices,
        Network(topology) if topology else None,
        catalogue,
        args.mix,
        args.total_users,
        args.users or (1, limits.USERS),
        args.chains,
        args.consolidate_every,
        args.seed,
    )
    if not workload.mean_demands:
        raise SfcdError("there is no traffic between two different nodes")
    return workload.events()


def _node_order(text: str | None, nodes: list[str] | None) -> list[str] | None:
    if text is None:
        return None
    if text == "alphabetical":
        if nodes is None:
            raise SfcdError("--node-order alphabetical needs --topology")
        return by_number(nodes) or sorted(nodes)
    order = [name.strip() for name in text.split(",")]
    for index, name in enumerate(order):
        if not name or (nodes is not None and name not in nodes):
            raise SfcdError(f"--node-order: {unknown('node', name, nodes or ())}")
        if name in order[:index]:
            raise SfcdError(f"--node-order: {quote(name)} is given twice")
    return order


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
