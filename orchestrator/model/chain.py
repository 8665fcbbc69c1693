"""A chain: what it asks for, where it runs, and how it fares."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from itertools import pairwise, zip_longest
from operator import le
from typing import NamedTuple

from orchestrator.model.chain_rules import NO_RULES, ChainRules
from orchestrator.model.history import NO_HISTORY, History
from orchestrator.model.topology import Hop, Path
from orchestrator.model.units import UNBOUNDED


@dataclass(frozen=True, slots=True)
class Chain:
    """A chain's requirements, copied at admission so that no later catalogue changes them.

    A field with the same name as one of `protocol.events.Arrival` is copied from that event,
    stored, published and exported without further code.
    """

    id: str
    service: str
    source: str
    target: str
    users: int
    functions: tuple[str, ...]
    cores_per_user: tuple[int, ...]  # for each function
    bandwidth_per_user: tuple[int, ...]  # for each virtual link
    bound: int
    match: Mapping[str, str | int] | None = None
    pinned: bool = False  # It is never moved for the sake of nodes or of other chains.
    own: tuple[str, ...] = ()  # the attributes that its arrival set over its service's
    rules: ChainRules = NO_RULES
    tenant: str | None = None
    reply_per_user: tuple[int, ...] = ()  # for each virtual link; empty if all would be 0
    delays: tuple[int, ...] = ()  # the fixed time of each function; empty if all would be 0
    demands: tuple[int, ...] = field(init=False, compare=False)  # π, for each function
    delay: int = field(init=False, compare=False)  # the sum of `delays`

    def __post_init__(self) -> None:
        demands = tuple([cores * self.users for cores in self.cores_per_user])
        object.__setattr__(self, "demands", demands)
        object.__setattr__(self, "delay", sum(self.delays))

    @property
    def budget(self) -> int:
        """The latency that the functions' fixed delays leave of the bound, for links and nodes."""
        return self.bound if self.bound == UNBOUNDED else self.bound - self.delay

    def rates_on(self, paths: Sequence[Path]) -> Iterable[tuple[Path, int]]:
        """Pair each path with its bit rate for a user. Replies take the same paths backwards."""
        requests = zip(paths, self.bandwidth_per_user, strict=False)
        if not self.reply_per_user:
            return requests
        replies = zip(paths, self.reply_per_user, strict=False)
        return [*requests, *((path[::-1], rate) for path, rate in replies)]

    def needs_no_more_than(self, other: "Chain") -> bool:
        """Whether this chain fits in the cores, bandwidth and latency that `other` takes."""
        rates = (
            *zip(self.bandwidth_per_user, other.bandwidth_per_user, strict=False),
            *zip_longest(self.reply_per_user, other.reply_per_user, fillvalue=0),
        )
        return (
            (self.functions, self.source, self.target)
            == (other.functions, other.source, other.target)
            and self.budget >= other.budget
            and all(map(le, self.demands, other.demands))
            and all(own * self.users <= theirs * other.users for own, theirs in rates)
        )

    @property
    def urgency(self) -> tuple[int, int, str]:
        """A sort key that puts the highest priority first, and then the tightest bound."""
        return -self.rules.priority, self.bound, self.id


def unless_zero(amounts: tuple[int, ...]) -> tuple[int, ...]:
    """The form of `reply_per_user` and `delays`, in which chains without them cost nothing."""
    return amounts if any(amounts) else ()


class Placement(NamedTuple):
    nodes: tuple[str, ...]  # one for each function
    paths: tuple[Path, ...]  # one for each virtual link

    @property
    def hops(self) -> int:
        return sum(map(len, self.paths)) - len(self.paths)


NOWHERE = Placement((), ())


class ChainState(StrEnum):
    PLACED = "placed"  # carried within its bound
    DEGRADED = "degraded"  # carried over its bound
    STRANDED = "stranded"  # not carried; holds nothing


Visit = Sequence[tuple[str, int]]
"""The function and cores of each request that one chain has on one node."""


def cores_of(visit: Visit) -> int:
    return sum([cores for _, cores in visit])


@dataclass(slots=True)
class LiveChain:
    """A chain that has been admitted and has not departed. Only its `history` is ever set later.

    It is not frozen because that would double the cost of making one.
    """

    chain: Chain
    state: ChainState
    placement: Placement = NOWHERE
    link_latency: int = 0
    former_nodes: tuple[str, ...] = ()  # where a stranded chain last ran
    history: History = NO_HISTORY
    is_displaced: bool = False  # stranded by pre-emption, and so not owed a repair's headroom
    visits: dict[str, list[tuple[str, int]]] = field(init=False, compare=False, repr=False)
    """The function and cores of each of its requests, by node."""

    def __post_init__(self) -> None:
        self.visits = {}
        visits = self.visits
        for node, function, cores in self.requests():
            if node in visits:
                visits[node].append((function, cores))
            else:
                visits[node] = [(function, cores)]

    def nodes_for(self, chain: Chain) -> tuple[str, ...]:
        """The present or former node of each function of `chain`, a later form of this one.

        A function that is new has "", which is no node's id.
        """
        nodes = self.placement.nodes or self.former_nodes
        if not nodes or chain.functions == self.chain.functions:
            return nodes
        unused = list(zip(self.chain.functions, nodes, strict=True))
        found = []
        for function in chain.functions:
            at = next((at for at, (old, _) in enumerate(unused) if old == function), None)
            found.append("" if at is None else unused.pop(at)[1])
        return tuple(found)

    def requests(self) -> Iterator[tuple[str, str, int]]:
        """Yield the node, function and cores of each VNF request that the chain holds."""
        return zip(self.placement.nodes, self.chain.functions, self.chain.demands, strict=False)

    def stateful_places(self) -> list[tuple[int, str]]:
        """Return the index and node of each stateful function that the chain runs."""
        functions = self.chain.rules.stateful
        requests = enumerate(self.requests()) if functions else ()
        return [(index, node) for index, (node, function, _) in requests if function in functions]

    def stays_on_hosts_of(self, other: "LiveChain") -> bool:
        """Whether both are the same carried chain on the same nodes, whatever their paths."""
        nodes = self.placement.nodes
        return self.chain is other.chain and bool(nodes) and nodes == other.placement.nodes

    def added_to(self, traffic: dict[Hop, int], sign: int = 1) -> dict[Hop, int]:
        """Add the chain's bit rate on each hop to `traffic`, twice if it crosses the hop twice."""
        for path, rate in self.chain.rates_on(self.placement.paths):
            if len(path) > 1:
                amount = sign * rate * self.chain.users
                for hop in pairwise(path):
                    traffic[hop] = traffic.get(hop, 0) + amount
        return traffic
