"""The present latency of every chain, for metrics and the page.

It works on a copy of the state, a slice at a time, so decisions go on while it is taken.
"""

import asyncio
import time
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple

from orchestrator.engine import Engine
from orchestrator.model import PAPER_CATALOGUE, Catalogue, ChainState, LiveChain, Loads, sharing
from orchestrator.model.units import UNBOUNDED

_SLICE = 200


class Causes(NamedTuple):
    links: int
    context_switching: int
    upscaling: int
    other: int  # on nodes with another model than the paper's


def causes_on(loads: Loads, node: str, function: str) -> tuple[int, int, int]:
    """What one request pays, as in `Causes` but without links."""
    load = loads[node]
    if load.node.model is not sharing:
        return 0, 0, load.latency[function]
    switching = load.processes * load.node.context_switch_latency
    return switching, load.latency[function] - switching, 0


def causes_of(live: LiveChain, loads: Loads) -> Causes:
    paid = [causes_on(loads, node, function) for node, function, _ in live.requests()]
    return Causes(live.link_latency, *map(sum, zip((0, 0, 0), *paid, strict=True)))


class Standing(NamedTuple):
    slack: int  # below any other for a stranded chain
    name: str
    latency: int | None
    live: LiveChain


@dataclass
class ServiceTotals:
    carried: int = 0
    slowest: int = 0
    least_slack: int | None = None
    causes: list[int] = field(default_factory=lambda: [0] * len(Causes._fields))


@dataclass
class Census:
    seq: int
    taken_at: float
    catalogue: Catalogue = PAPER_CATALOGUE
    outdated: set[str] = field(default_factory=set)
    least_slack_first: list[Standing] = field(default_factory=list)
    counts: Counter[tuple[str, str]] = field(default_factory=Counter)  # by state and service
    services: defaultdict[str, ServiceTotals] = field(
        default_factory=lambda: defaultdict(ServiceTotals)
    )

    def add(self, live: LiveChain, loads: Loads) -> None:
        chain = live.chain
        self.counts[live.state.value, chain.service] += 1
        if self.catalogue.outdates(chain):
            self.outdated.add(chain.id)
        if live.state is ChainState.STRANDED:
            self.least_slack_first.append(Standing(-UNBOUNDED, chain.id, None, live))
            return
        causes, totals = causes_of(live, loads), self.services[chain.service]
        latency = sum(causes)
        slack = chain.bound - latency
        self.least_slack_first.append(Standing(slack, chain.id, latency, live))
        totals.carried += 1
        totals.slowest = max(totals.slowest, latency)
        totals.causes = [a + b for a, b in zip(totals.causes, causes, strict=True)]
        if chain.bound != UNBOUNDED and (totals.least_slack is None or slack < totals.least_slack):
            totals.least_slack = slack


class CensusTaker:
    """However many ask, one census is taken at a time."""

    def __init__(self) -> None:
        self.latest = Census(-1, 0)
        self._busy = asyncio.Lock()

    async def take(self, engine: Engine, *, max_age: float = 0) -> Census:
        async with self._busy:
            now = time.monotonic()
            is_old = engine.seq != self.latest.seq or engine.catalogue is not self.latest.catalogue
            if is_old and now - self.latest.taken_at >= max_age:
                census = Census(engine.seq, now, engine.catalogue)
                chains, loads = list(engine.state.chains.values()), dict(engine.state.loads)
                for start in range(0, len(chains), _SLICE):
                    for live in chains[start : start + _SLICE]:
                        census.add(live, loads)
                    await asyncio.sleep(0)
                census.least_slack_first.sort(key=attrgetter("slack"))
                self.latest = census
            return self.latest
