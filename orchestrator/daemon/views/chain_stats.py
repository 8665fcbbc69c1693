"""The present latency and slack of every chain, and their totals by service.

They are computed from a copy of the state, a slice at a time, so decisions go on meanwhile.
"""

import asyncio
import time
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from orchestrator.daemon.concurrency import Worker, slices
from orchestrator.engine import Engine
from orchestrator.model import (
    NO_RULES,
    PAPER_CATALOGUE,
    Catalogue,
    Chain,
    LiveChain,
    Loads,
    sharing,
)
from orchestrator.model.units import UNBOUNDED

_SLICE = 1000
CACHE_FACTOR = 20  # A cached view may be this many times as old as it took to make.


class LatencyParts(NamedTuple):
    """A chain's latency by cause, in nanoseconds."""

    links: int
    context_switching: int
    upscaling: int
    other: int  # on nodes whose model is not the paper's


def latency_parts(live: LiveChain, loads: Loads) -> LatencyParts:
    switching = upscaling = other = 0
    for name, visit in live.visits.items():
        node, _, processes, _, latency = loads[name]
        paid = sum([latency[function] for function, _ in visit])
        if node.model is sharing:
            switching += (share := len(visit) * processes * node.context_switch_latency)
            upscaling += paid - share
        else:
            other += paid
    return LatencyParts(live.link_latency, switching, upscaling, other)


@dataclass
class ServiceTotals:
    carried: int = 0
    slowest: int = 0
    least_slack: int | None = None
    causes: list[int] = field(default_factory=lambda: [0] * len(LatencyParts._fields))

    def add(self, causes: list[LatencyParts], slacks: list[int]) -> None:
        self.carried += len(causes)
        self.slowest = max(self.slowest, *map(sum, causes))
        self.causes = list(map(sum, zip(self.causes, *causes, strict=True)))
        if slacks:
            self.least_slack = min(
                slacks if self.least_slack is None else [self.least_slack, *slacks]
            )


@dataclass
class ChainStats:
    """The figures of all chains as of one seq."""

    seq: int = -1
    catalogue: Catalogue = PAPER_CATALOGUE
    chains: dict[str, LiveChain] = field(default_factory=dict)
    slack: dict[str, int] = field(default_factory=dict)  # A stranded chain has the least of all.
    outdated: set[str] = field(default_factory=set)
    counts: Counter[tuple[str, str]] = field(default_factory=Counter)  # by state and service
    services: defaultdict[str, ServiceTotals] = field(
        default_factory=lambda: defaultdict(ServiceTotals)
    )
    searches: dict[object, list[str]] = field(default_factory=dict)
    """The results of the last few searches, since a page repeats its search at each poll."""
    _outdated_kinds: dict[object, bool] = field(default_factory=dict)

    @cached_property
    def least_slack_first(self) -> list[str]:
        return sorted(self.slack, key=self.slack.__getitem__)

    def add(self, lives: list[LiveChain], loads: Loads) -> None:
        self.counts.update([(live.state, live.chain.service) for live in lives])
        self.outdated.update([live.chain.id for live in lives if self._is_outdated(live.chain)])
        by_service = defaultdict[str, tuple[list[LatencyParts], list[int]]](lambda: ([], []))
        for live in lives:
            chain, slack = live.chain, -UNBOUNDED
            if live.visits:
                causes, slacks = by_service[chain.service]
                causes.append(own := latency_parts(live, loads))
                slack = chain.bound - sum(own)
                if chain.bound != UNBOUNDED:
                    slacks.append(slack)
            self.slack[chain.id] = slack
        for service, figures in by_service.items():
            self.services[service].add(*figures)

    def _is_outdated(self, chain: Chain) -> bool:
        """Whether the catalogue has changed under a chain. Like chains share one answer."""
        if chain.rules is not NO_RULES or chain.own:
            return self.catalogue.outdates(chain)
        kind = (
            chain.service,
            chain.functions,
            chain.cores_per_user,
            chain.bandwidth_per_user,
            chain.bound,
        )
        if (is_outdated := self._outdated_kinds.get(kind)) is None:
            is_outdated = self._outdated_kinds[kind] = self.catalogue.outdates(chain)
        return is_outdated


class ChainStatsCache:
    """Computes the figures once for each seq, however many requests ask for them."""

    def __init__(self, worker: Worker) -> None:
        self.latest = ChainStats()
        self._worker = worker
        self._busy = asyncio.Lock()
        self._started = self._ended = 0.0

    async def take(self, engine: Engine, *, max_age: float = 0) -> ChainStats:
        """Return the figures for the engine's present seq, or cached ones up to `max_age` seconds
        old.

        Figures that were slow to compute may be older still, unless `max_age` is 0.
        """
        async with self._busy:
            await self._worker.idle()
            age = max_age and max(max_age, CACHE_FACTOR * (self._ended - self._started))
            is_old = engine.seq != self.latest.seq or engine.catalogue is not self.latest.catalogue
            if is_old and (now := time.monotonic()) - self._started >= age:
                stats = ChainStats(engine.seq, engine.catalogue, dict(engine.state.chains))
                loads = dict(engine.state.loads)
                async for some in slices(stats.chains.values(), _SLICE):
                    stats.add(some, loads)
                self.latest, self._started, self._ended = stats, now, time.monotonic()
            return self.latest
