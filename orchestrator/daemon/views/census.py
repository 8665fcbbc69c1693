"""The present latency of every chain, for metrics and the page.

It works on a copy of the state, a slice at a time, so decisions go on while it is taken.
"""

import asyncio
import time
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from orchestrator.daemon.pacing import Worker, slices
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
IDLE_FOR = 20  # times as long as a view took, if an old one will do


class Causes(NamedTuple):
    links: int
    context_switching: int
    upscaling: int
    other: int  # on nodes with another model than the paper's


def causes_of(live: LiveChain, loads: Loads) -> Causes:
    switching = upscaling = other = 0
    for name, visit in live.visits.items():
        node, _, processes, _, latency = loads[name]
        paid = sum([latency[function] for function, _ in visit])
        if node.model is sharing:
            switching += (share := len(visit) * processes * node.context_switch_latency)
            upscaling += paid - share
        else:
            other += paid
    return Causes(live.link_latency, switching, upscaling, other)


@dataclass
class ServiceTotals:
    carried: int = 0
    slowest: int = 0
    least_slack: int | None = None
    causes: list[int] = field(default_factory=lambda: [0] * len(Causes._fields))

    def add(self, causes: list[Causes], slacks: list[int]) -> None:
        self.carried += len(causes)
        self.slowest = max(self.slowest, *map(sum, causes))
        self.causes = list(map(sum, zip(self.causes, *causes, strict=True)))
        if slacks:
            self.least_slack = min(
                slacks if self.least_slack is None else [self.least_slack, *slacks]
            )


@dataclass
class Census:
    seq: int = -1
    catalogue: Catalogue = PAPER_CATALOGUE
    chains: dict[str, LiveChain] = field(default_factory=dict)
    slack: dict[str, int] = field(default_factory=dict)  # below any other for a stranded chain
    outdated: set[str] = field(default_factory=set)
    counts: Counter[tuple[str, str]] = field(default_factory=Counter)  # by state and service
    services: defaultdict[str, ServiceTotals] = field(
        default_factory=lambda: defaultdict(ServiceTotals)
    )
    searches: dict[object, list[str]] = field(default_factory=dict)
    """What the last few found, since a page asks again and again."""
    _verdicts: dict[object, bool] = field(default_factory=dict)

    @cached_property
    def least_slack_first(self) -> list[str]:
        return sorted(self.slack, key=self.slack.__getitem__)

    def add(self, lives: list[LiveChain], loads: Loads) -> None:
        self.counts.update([(live.state, live.chain.service) for live in lives])
        self.outdated.update([live.chain.id for live in lives if self._is_outdated(live.chain)])
        by_service = defaultdict[str, tuple[list[Causes], list[int]]](lambda: ([], []))
        for live in lives:
            chain, slack = live.chain, -UNBOUNDED
            if live.visits:
                causes, slacks = by_service[chain.service]
                causes.append(own := causes_of(live, loads))
                slack = chain.bound - sum(own)
                if chain.bound != UNBOUNDED:
                    slacks.append(slack)
            self.slack[chain.id] = slack
        for service, figures in by_service.items():
            self.services[service].add(*figures)

    def _is_outdated(self, chain: Chain) -> bool:
        if chain.rules is not NO_RULES or chain.own:
            return self.catalogue.outdates(chain)
        kind = (
            chain.service,
            chain.functions,
            chain.cores_per_user,
            chain.bandwidth_per_user,
            chain.bound,
        )
        if (verdict := self._verdicts.get(kind)) is None:
            verdict = self._verdicts[kind] = self.catalogue.outdates(chain)
        return verdict


class CensusTaker:
    """However many ask, one census is taken at a time."""

    def __init__(self, worker: Worker) -> None:
        self.latest = Census()
        self._worker = worker
        self._busy = asyncio.Lock()
        self._started = self._ended = 0.0

    async def take(self, engine: Engine, *, max_age: float = 0) -> Census:
        """With a `max_age`, a large network's may be older still."""
        async with self._busy:
            await self._worker.idle()
            age = max_age and max(max_age, IDLE_FOR * (self._ended - self._started))
            is_old = engine.seq != self.latest.seq or engine.catalogue is not self.latest.catalogue
            if is_old and (now := time.monotonic()) - self._started >= age:
                census = Census(engine.seq, engine.catalogue, dict(engine.state.chains))
                loads = dict(engine.state.loads)
                async for some in slices(census.chains.values(), _SLICE):
                    census.add(some, loads)
                self.latest, self._started, self._ended = census, now, time.monotonic()
            return self.latest
