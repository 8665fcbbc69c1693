"""The part of the network in which to look for a chain's hosts."""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from functools import cache, cached_property, partial
from itertools import chain, filterfalse, pairwise
from math import inf

from orchestrator.model import HOPS, Hop, Path, Placement
from orchestrator.placing import Draft
from orchestrator.placing.routing import leg_between
from orchestrator.rules import Obstacle, transit

_FEW = 64  # Up to so many nodes, sorting all is quicker than walking outward from the route.
_CONGESTION_IF_FULL = 1.5  # It is finite, since the route may find a way round the hop.


class SearchArea:
    """The nodes that a chain can visit within its bound, and within two optional limits.

    `detour` is how many more links than its direct route the chain may cross. `congestion` limits
    how much more it may crowd links than it would on that route. The congestion of a hop is the
    share of its free bandwidth that the chain would take, and that of a route is the sum over its
    hops.
    """

    def __init__(self, empty: Draft, detour: int | None = None, congestion: float = inf) -> None:
        self.empty, wanted, network = empty, empty.chain, empty.state.network
        self.number = network.routes.number
        self.distances = network.routes.exact if detour is None else network.routes.rough
        self.there = self.distances.away_from(wanted.source)
        self.onward = self.distances.to(wanted.target)
        self.too_long = (wanted.bound + 1) * HOPS
        self.max_hops = self.max_congestion = inf
        self.direct: Path = (wanted.source,) if wanted.source in self.number else ()
        self.rate, self._detour = 0, detour
        self._known_rings: list[set[str]] = []
        if detour is None:
            return
        # Congestion is judged in the direction that has more traffic.
        self._by_replies = max(wanted.reply_per_user, default=0) > max(wanted.bandwidth_per_user)
        rates = wanted.reply_per_user if self._by_replies else wanted.bandwidth_per_user
        widest = rates.index(max(rates))
        ends = wanted.source, wanted.target
        with_room = leg_between(empty.checker, widest, *ends, None, {})
        direct = network.routes.between(*ends) if isinstance(with_room, Obstacle) else with_room
        self.direct = direct.path if direct else self.direct
        self.max_hops = len(self.direct) - 1 + detour
        if network.bandwidth and congestion < inf:
            self.rate = rates[widest] * wanted.users
            self._congestion_to: dict[Hop, float] = {}
            self._paid: dict[tuple[Path, ...], float] = {}
            self.max_congestion = self._congestion_along(self.direct) + congestion

    def includes(self, node: str) -> bool:
        at = self.number[node]
        length = self.there[at] + self.onward[at]
        return length < self.too_long and length % HOPS <= self.max_hops

    @cached_property
    def lacks_bandwidth(self) -> bool:
        """Whether no route has room even for the chain's virtual link with the lowest rate."""
        checker, wanted = self.empty.checker, self.empty.chain
        if not checker.checks.links:
            return False
        thinnest = wanted.bandwidth_per_user.index(min(wanted.bandwidth_per_user))
        if (replies := wanted.reply_per_user) and replies[thinnest] > min(replies):
            return False  # No virtual link is the thinnest both ways, so none proves anything.
        if checker.checks.barred:  # A visit to a function may open a node that is barred to others.
            checker = replace(checker, waived={*checker.waived, transit.CODE})
        return isinstance(
            leg_between(checker, thinnest, wanted.source, wanted.target, None, {}), Obstacle
        )

    @property
    def has_host_rules(self) -> bool:
        """Whether rules keep the chain off some hosts."""
        return len(self.empty.checker.checks.host) > 1

    def pick(
        self, among: Collection[str], some_of: Callable[[Iterator[str]], Iterable[str]]
    ) -> list[str]:
        """Let `some_of` choose from the nodes of `among`, which it gets nearest first.

        Where rules allow different hosts for different functions, it chooses once for each
        function.
        """
        if not self.has_host_rules:
            return list(some_of(self.nearest_first(among)))
        picked = dict[str, None]()
        for index in range(len(self.empty.chain.functions)):
            allowed = filterfalse(partial(self._check_host, index), self.nearest_first(among))
            picked |= dict.fromkeys(some_of(allowed))
        return list(picked)

    @cached_property
    def _check_host(self) -> Callable[[int, str], Obstacle | None]:
        """The rules' verdict on a host, cached because each search asks about the same hosts."""
        return cache(self.empty.checker.check_host)

    def nearest_first(self, among: Collection[str]) -> Iterator[str]:
        """Yield the hosts of `among` that are in the area, by the length of the route via each."""
        if len(among) <= _FEW or self._detour is None:
            return self._sorted(among)
        return chain.from_iterable(self._rings(among, self._detour))

    def admits(self, placement: Placement) -> bool:
        return placement.hops <= self.max_hops and (
            not self.rate
            or sum(map(self._congestion_along, placement.paths)) <= self.max_congestion
        )

    def congestion_via(self, draft: Draft, node: str) -> float:
        """The congestion of the whole route, if the draft went on to the target via this node."""
        if draft.paths not in self._paid:
            self._paid[draft.paths] = sum(map(self._congestion_along, draft.paths))
        there = self._congestion_between(draft.position, node)
        return self._paid[draft.paths] + there + self._congestion_between(node, draft.chain.target)

    def _congestion_along(self, path: Path) -> float:
        return sum(map(self._congestion_of, pairwise(path)))

    def _congestion_between(self, source: str, target: str) -> float:
        """The congestion of the shortest path. Paths to one target merge, so their tails are
        cached.
        """
        known = self._congestion_to
        if (source, target) not in known:
            unknown, total = [], 0.0
            for hop in self.distances.steps(source, target):
                unknown.append(hop)
                if (hop[1], target) in known:
                    total = known[hop[1], target]
                    break
            for hop in reversed(unknown):
                known[hop[0], target] = total = total + self._congestion_of(hop)
            known[source, target] = total
        return known[source, target]

    def _congestion_of(self, hop: Hop) -> float:
        state, hop = self.empty.state, hop[::-1] if self._by_replies else hop
        if (limit := state.network.bandwidth.get(hop)) is None:
            return 0
        free = limit - state.traffic[hop]
        if free < self.rate:
            return _CONGESTION_IF_FULL
        return self.rate / free if free else 0

    def _sorted(self, nodes: Iterable[str]) -> Iterator[str]:
        number, there, onward = self.number, self.there, self.onward
        hosts = self.empty.state.network.hosts
        lengths = sorted([(there[number[n]] + onward[number[n]], n) for n in nodes if n in hosts])
        return (n for x, n in lengths if x < self.too_long and x % HOPS <= self.max_hops)

    def _rings(self, among: Collection[str], detour: int) -> Iterator[Iterable[str]]:
        """Yield the hosts on the direct route, then one link away, and so on to half the detour."""
        hosts, neighbours = self.empty.state.network.hosts, self.distances.neighbours
        yield (n for n in self.direct if n in among and n in hosts and self.includes(n))
        rings = self._known_rings = self._known_rings or [set(), set(self.direct)]
        for depth in range(2, (detour + 1) // 2 + 2):
            if depth == len(rings):
                inner, ring = rings[-2:]
                rings.append(set().union(*map(neighbours.__getitem__, ring)) - ring - inner)
            if not rings[depth]:
                return
            yield self._sorted(filter(among.__contains__, rings[depth]))
