"""Seeded traces of chains that stay, and are resized as their traffic rises and falls."""

import math
import random
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from orchestrator.formats.demands import Matrix, Pair
from orchestrator.model import Network
from orchestrator.model.catalogue import Catalogue, spelling_in
from orchestrator.model.units import MS
from orchestrator.protocol import limits
from orchestrator.research.replay.over_time import DAY
from orchestrator.research.workload import GeneratedEvent

_PROCESSING_ALLOWANCE = 30 * MS  # about what five functions take on a full node of the paper's
_SHARE_OF_CORES = 0.2
_USERS_A_CHAIN = 20

# The daily cycle is made up, and is fitted to no network.
_PAIRS_A_NODE = 11  # That is every pair of 12 nodes.
_SWING = 0.4  # The peak is this much above the mean, and the trough as much below.
_PEAK_HOURS = 18, 22  # Each source has its peak at some time between these.
_NOISE = 0.05
_BURSTS_A_DAY, _BURST_SECONDS, _BURST_FACTORS = 0.5, 1800, (2, 6)


@dataclass(frozen=True)
class StandingWorkload:
    """One chain for each pair of places. It arrives at time 0, and never departs."""

    matrices: Callable[[], Iterable[Matrix]]  # It is called twice, so that none need be kept.
    network: Network | None
    catalogue: Catalogue
    mix: Mapping[str, float]
    total_users: float | None  # of all chains together, as a mean over time
    users: tuple[int, int]  # the fewest and the most of one chain
    most_chains: int | None  # Only the busiest pairs get one.
    consolidate_every: float | None
    seed: int

    def events(self) -> Iterator[GeneratedEvent]:
        for number, (time, event) in enumerate(self._timed(), start=1):
            yield {"event_id": f"t{self.seed}-e{number}", "time": round(time, 6), **event}

    @cached_property
    def mean_demands(self) -> dict[Pair, float]:
        """The pairs that get a chain, each with its mean demand."""
        totals, seconds = defaultdict[Pair, float](float), 0.0
        for demands, span in self.matrices():
            weight = span if span < math.inf else 1
            seconds += weight
            for pair, demand in demands.items():
                if demand and pair[0] != pair[1]:
                    totals[pair] += demand * weight
        busiest = sorted(totals.items(), key=lambda item: -item[1])[: self.most_chains]
        return {pair: total / seconds for pair, total in sorted(busiest)}

    def _timed(self) -> Iterator[tuple[float, GeneratedEvent]]:
        rng, (fewest, most) = random.Random(self.seed), self.users
        services = {pair: self._service(pair, rng) for pair in self.mean_demands}
        names, users_per_demand = _names(services), self._users_per_demand(services)
        sizes: dict[Pair, int] = {}
        now, next_pass = 0.0, 1.0  # A pass comes a second after the resizes of its moment.
        for demands, seconds in self.matrices():
            # A new order each time, so that no chain always gets the first pick.
            for pair in rng.sample(list(services), len(services)):
                wanted = math.ceil(min(demands.get(pair, 0) * users_per_demand, most))
                event: GeneratedEvent = {"type": "resize", "chain": names[pair]}
                if pair not in sizes:
                    event |= {"type": "arrival", "service": services[pair]}
                    event |= {"source": pair[0], "target": pair[1]}
                if (users := max(wanted, fewest)) != sizes.get(pair):
                    sizes[pair] = users
                    yield now, event | {"users": users}
            end = now + seconds
            while self.consolidate_every and next_pass < end:
                yield next_pass, {"type": "consolidate"}
                next_pass += self.consolidate_every if end < math.inf else math.inf
            now = end

    def _service(self, pair: Pair, rng: random.Random) -> str:
        """Draw a service whose bound can be kept between the pair, or else the loosest."""
        services = self.catalogue.services
        bounds = {name: services[spelling_in(services, name)].bound for name in self.mix}
        distance = self.network and self.network.distance(*pair)
        least = min((distance or 0) + _PROCESSING_ALLOWANCE, max(bounds.values()))
        fitting = [name for name, bound in bounds.items() if bound >= least]
        return rng.choices(fitting, [self.mix[name] for name in fitting])[0]

    def _users_per_demand(self, services: Mapping[Pair, str]) -> float:
        """Scale the demands to `total_users`, or else to a share of the network's cores."""
        known, cost = self.catalogue.services, self.catalogue.cores_per_user
        cores_per_user = {
            name: sum(cost[function] for function in known[spelling_in(known, name)].functions)
            for name in self.mix
        }
        cores = sum(cores_per_user[services[pair]] * d for pair, d in self.mean_demands.items())
        if self.total_users is None and self.network and self.network.hosts and cores:
            return _SHARE_OF_CORES * sum(n.cores for n in self.network.hosts.values()) / cores
        users = self.total_users or _USERS_A_CHAIN * len(services)
        return users / sum(self.mean_demands.values())


def _names(pairs: Iterable[Pair]) -> dict[Pair, str]:
    """Name each chain by its ends. If some such name is too long or not unique, number them."""
    names = {pair: "-".join(pair) for pair in pairs}
    if len({name for name in names.values() if len(name) <= limits.ID_LENGTH}) == len(names):
        return names
    return {pair: f"c{number}" for number, pair in enumerate(names, start=1)}


def random_demands(nodes: Sequence[str], pairs: int | None, seed: int) -> dict[Pair, float]:
    """Return demands between random pairs of nodes. As in real networks, a few are large."""
    rng, others = random.Random(f"pairs {seed}"), len(nodes) - 1
    every_pair = range(len(nodes) * others)
    demands = {}
    for number in rng.sample(every_pair, min(pairs or _PAIRS_A_NODE * len(nodes), len(every_pair))):
        source, target = divmod(number, others)
        demands[nodes[source], nodes[target + (target >= source)]] = rng.lognormvariate(0, 1)
    return demands


def daily_cycle(
    means: Mapping[Pair, float], days: float, period: float, seed: int
) -> Iterator[Matrix]:
    """Yield a matrix for each period: `means`, with a peak each evening, noise and bursts."""
    rng = random.Random(f"cycle {seed}")
    peaks = {source: rng.uniform(*_PEAK_HOURS) * 3600 for source in sorted({s for s, _ in means})}
    bursts: dict[Pair, tuple[float, float]] = {}  # until when, and by what factor
    for step in range(math.ceil(days * DAY / period)):
        now, demands = step * period, {}
        for pair, mean in means.items():
            if rng.random() < _BURSTS_A_DAY * period / DAY:
                end = now + rng.expovariate(1 / _BURST_SECONDS)
                bursts[pair] = end, rng.uniform(*_BURST_FACTORS)
            end, factor = bursts.get(pair, (0, 1))
            level = 1 + _SWING * math.cos(2 * math.pi * (now - peaks[pair[0]]) / DAY)
            noise = rng.lognormvariate(0, _NOISE)
            demands[pair] = mean * level * noise * (factor if now < end else 1)
        yield Matrix(demands, period)


def first_days(matrices: Iterable[Matrix], days: float) -> Iterator[Matrix]:
    left = days * DAY
    for demands, seconds in matrices:
        if left <= 0:
            return
        yield Matrix(demands, min(seconds, left))
        left -= seconds
