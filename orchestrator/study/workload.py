"""Seeded streams of arrivals and departures."""

import heapq
import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count

from orchestrator.model.catalogue import PAPER_CATALOGUE
from orchestrator.model.topology import Topology

PAPER_MIX = dict.fromkeys(PAPER_CATALOGUE.services, 1.0)

GeneratedEvent = dict[str, str | float]


@dataclass(frozen=True)
class Workload:
    """Exponential gaps and lifetimes; end points and users drawn uniformly."""

    nodes: Sequence[str]
    mix: Mapping[str, float]  # the relative weight of each service
    rate: float  # arrivals per second
    lifetime: float  # mean, in seconds
    users: tuple[int, int]  # fewest and most
    seed: int

    def events(self, arrivals: int | None = None) -> Iterator[GeneratedEvent]:
        """In order of time, until the last of `arrivals` chains has left, or else for ever."""
        # Ids carry the seed, so that one daemon can take several traces.
        for number, (time, event) in enumerate(self._timed(arrivals), start=1):
            yield {"event_id": f"s{self.seed}-e{number}", "time": round(time, 6), **event}

    def _timed(self, arrivals: int | None) -> Iterator[tuple[float, GeneratedEvent]]:
        rng, now = random.Random(self.seed), 0.0
        leaving: list[tuple[float, str]] = []

        def departures_until(moment: float) -> Iterator[tuple[float, GeneratedEvent]]:
            while leaving and leaving[0][0] <= moment:
                time, chain = heapq.heappop(leaving)
                yield time, {"type": "departure", "chain": chain}

        for number in count(1) if arrivals is None else range(1, arrivals + 1):
            now += rng.expovariate(self.rate)
            yield from departures_until(now)
            chain = f"s{self.seed}-c{number}"
            heapq.heappush(leaving, (now + rng.expovariate(1 / self.lifetime), chain))
            yield now, self._arrival(rng, chain)
        yield from departures_until(float("inf"))

    def _arrival(self, rng: random.Random, chain: str) -> GeneratedEvent:
        (service,) = rng.choices(list(self.mix), list(self.mix.values()))
        ends = rng.sample(self.nodes, min(2, len(self.nodes)))
        return {
            "type": "arrival",
            "chain": chain,
            "service": service,
            "source": ends[0],
            "target": ends[-1],
            "users": rng.randint(*self.users),
        }


def outages(topology: Topology, every: float, seed: int) -> Iterator[GeneratedEvent]:
    """For ever, a link and then a node fails, each for a quarter of the time until the next."""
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
