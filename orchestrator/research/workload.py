"""Seeded streams of arrivals and departures."""

import heapq
import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, count, islice
from statistics import mean

from orchestrator.formats.demands import Matrix
from orchestrator.model import PAPER_CATALOGUE, Topology

PAPER_MIX = dict.fromkeys(PAPER_CATALOGUE.services, 1.0)

GeneratedEvent = dict[str, str | float]


@dataclass(frozen=True)
class Workload:
    """Arrivals with exponential gaps and lifetimes, and uniform end points and users."""

    nodes: Sequence[str]
    mix: Mapping[str, float]  # the relative weight of each service
    rate: float  # arrivals per second
    lifetime: float  # mean, in seconds
    users: tuple[int, int]  # fewest and most
    seed: int
    matrices: Sequence[Matrix] = ()
    """If given, end points are drawn by these demands, and the rate follows their totals."""

    def events(self, arrivals: int | None = None) -> Iterator[GeneratedEvent]:
        """Yield the events in order of time, until the last of `arrivals` chains has left.

        Without `arrivals` the stream ends only when the matrices do.
        """
        # Ids carry the seed, so that one daemon can take several traces.
        for number, (time, event) in enumerate(self._timed(arrivals), start=1):
            yield {"event_id": f"s{self.seed}-e{number}", "time": round(time, 6), **event}

    def _timed(self, arrivals: int | None) -> Iterator[tuple[float, GeneratedEvent]]:
        rng = random.Random(self.seed)
        leaving: list[tuple[float, str]] = []

        def departures_until(moment: float) -> Iterator[tuple[float, GeneratedEvent]]:
            while leaving and leaving[0][0] <= moment:
                time, chain = heapq.heappop(leaving)
                yield time, {"type": "departure", "chain": chain}

        for number, (now, ends) in enumerate(islice(self._arrivals(rng), arrivals), start=1):
            yield from departures_until(now)
            chain = f"s{self.seed}-c{number}"
            heapq.heappush(leaving, (now + rng.expovariate(1 / self.lifetime), chain))
            yield now, self._arrival(rng, chain, ends)
        yield from departures_until(float("inf"))

    def _arrivals(self, rng: random.Random) -> Iterator[tuple[float, Sequence[str]]]:
        """Yield the time and the end points of each arrival."""
        now = 0.0
        while not self.matrices:
            now += rng.expovariate(self.rate)
            yield now, rng.sample(self.nodes, min(2, len(self.nodes)))
        mean_total = mean(sum(matrix.demands.values()) for matrix in self.matrices)
        for demands, seconds in self.matrices:
            end, pairs, weights = now + seconds, list(demands), list(accumulate(demands.values()))
            rate = self.rate * sum(demands.values()) / mean_total
            while rate and (now := now + rng.expovariate(rate)) < end:
                yield now, rng.choices(pairs, cum_weights=weights)[0]
            now = end

    def _arrival(self, rng: random.Random, chain: str, ends: Sequence[str]) -> GeneratedEvent:
        (service,) = rng.choices(list(self.mix), list(self.mix.values()))
        return {
            "type": "arrival",
            "chain": chain,
            "service": service,
            "source": ends[0],
            "target": ends[-1],
            "users": rng.randint(*self.users),
        }


def outages(topology: Topology, every: float, seed: int) -> Iterator[GeneratedEvent]:
    """Yield an endless series of failures and recoveries, of links and nodes in turn.

    One starts each `every` seconds, and lasts a quarter of that time.
    """
    rng = random.Random(seed)
    for number in count():
        link, start = rng.choice(topology.links), (number + 0.5) * every
        kind, where = (
            ("node", {"node": link.source})
            if number % 2
            else ("link", {"source": link.source, "target": link.target})
        )
        yield {"time": start, "type": f"{kind}_down", **where}
        yield {"time": start + every / 4, "type": f"{kind}_up", **where}
