"""The present latency and slack of every chain, and their totals by service.

They are computed a slice at a time, so decisions go on meanwhile. Each update redoes only the
chains that have changed or been slowed since the last one.
"""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress, filterfalse
from operator import add, is_not, sub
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
    State,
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
    fixed: int  # the functions' `delay_ms`


def latency_parts(live: LiveChain, loads: Loads) -> LatencyParts:
    switching = upscaling = other = 0
    for name, visit in live.visits.items():
        load = loads[name]
        paid = sum([load.latency[function] for function, _ in visit])
        if load.node.model is sharing:
            switching += (share := len(visit) * load.switching_latency)
            upscaling += paid - share
        else:
            other += paid
    return LatencyParts(live.link_latency, switching, upscaling, other, live.chain.delay)


@dataclass
class ServiceTotals:
    """The carried chains of one service. All latencies are in nanoseconds."""

    latency: dict[str, int] = field(default_factory=dict)  # by chain
    slack: dict[str, int] = field(default_factory=dict)  # of the chains that have a bound
    parts: Sequence[int] = (0,) * len(LatencyParts._fields)  # summed over the chains

    @property
    def slowest(self) -> int:
        return max(self.latency.values())

    @property
    def least_slack(self) -> int | None:
        return min(self.slack.values(), default=None)


@dataclass
class ChainStats:
    """The figures of all chains as of one seq."""

    seq: int = -1
    catalogue: Catalogue = PAPER_CATALOGUE
    chains: dict[str, LiveChain] = field(default_factory=dict)
    loads: Loads = field(default_factory=dict)
    slack: dict[str, int] = field(default_factory=dict)  # A stranded chain has the least of all.
    outdated: set[str] = field(default_factory=set)
    breaking_rules: frozenset[str] = frozenset()
    counts: Counter[tuple[str, str]] = field(default_factory=Counter)  # by state and service
    services: dict[str, ServiceTotals] = field(default_factory=dict)
    searches: dict[object, list[str]] = field(default_factory=dict)
    """The results of the last few searches, since a page repeats its search at each poll."""
    _outdated_kinds: dict[object, bool] = field(default_factory=dict)

    @cached_property
    def least_slack_first(self) -> list[str]:
        return sorted(self.slack, key=self.slack.__getitem__)

    async def updated(self, engine: Engine) -> "ChainStats":
        """Return the engine's present figures: these, changed in place, unless most have changed.

        The engine's state is read only before the first `await`.
        """
        state, old_loads = engine.state, self.loads
        changed = self._changed_in(state) if engine.catalogue is self.catalogue else None
        if changed is None or len(changed) > len(state.chains) / 2:
            stats, to_remove = ChainStats(catalogue=engine.catalogue), []
            to_add = list(state.chains.values())
        else:
            stats = self
            to_remove = [self.chains[name] for name in changed if name in self.chains]
            to_add = [state.chains[name] for name in sorted(changed) if name in state.chains]
        stats.seq, stats.loads = engine.seq, state.loads.copy()
        stats.breaking_rules = frozenset(state.breaking_rules())
        async for some in slices(to_remove, _SLICE):
            stats._remove(some, old_loads)
        async for some in slices(to_add, _SLICE):
            stats._add(some)
        stats.counts = +stats.counts  # without those that have fallen to zero
        stats.services = {name: each for name, each in stats.services.items() if each.latency}
        stats.searches.clear()
        vars(stats).pop("least_slack_first", None)
        return stats

    def _changed_in(self, state: State) -> set[str]:
        """The chains that came, left or changed, and those on nodes whose latency changed."""
        was, now = self.chains, state.chains
        changed = set(compress(now, map(is_not, now.values(), map(was.get, now))))
        if len(was) + sum(name not in was for name in changed) > len(now):
            changed.update(filterfalse(now.__contains__, was))
        for name, load in state.loads.items():
            old = self.loads.get(name)
            if old is not load and (old is None or old.latency is not load.latency):
                changed.update(state.residents.get(name, ()))
        return changed

    def _add(self, lives: list[LiveChain]) -> None:
        self.counts.update([(live.state, live.chain.service) for live in lives])
        self.outdated.update([live.chain.id for live in lives if self._is_outdated(live.chain)])
        for live in lives:
            chain, slack = live.chain, -UNBOUNDED
            if live.visits:
                if (totals := self.services.get(chain.service)) is None:
                    totals = self.services[chain.service] = ServiceTotals()
                parts = latency_parts(live, self.loads)
                totals.parts = list(map(add, totals.parts, parts))
                latency = totals.latency[chain.id] = sum(parts)
                slack = chain.bound - latency
                if chain.bound != UNBOUNDED:
                    totals.slack[chain.id] = slack
            self.chains[chain.id], self.slack[chain.id] = live, slack

    def _remove(self, lives: list[LiveChain], loads: Loads) -> None:
        """Undo an `_add` that was made under these loads."""
        for live in lives:
            name, service = live.chain.id, live.chain.service
            self.counts[live.state, service] -= 1
            self.outdated.discard(name)
            del self.chains[name], self.slack[name]
            if live.visits:
                totals = self.services[service]
                totals.parts = list(map(sub, totals.parts, latency_parts(live, loads)))
                del totals.latency[name]
                totals.slack.pop(name, None)

    def _is_outdated(self, chain: Chain) -> bool:
        """Whether the catalogue has changed under a chain. Like chains share one answer."""
        if chain.rules is not NO_RULES or chain.own:
            return self.catalogue.outdates(chain)
        kind = (
            chain.service,
            chain.functions,
            chain.cores_per_user,
            chain.bandwidth_per_user,
            chain.reply_per_user,
            chain.delays,
            chain.bound,
        )
        if (is_outdated := self._outdated_kinds.get(kind)) is None:
            is_outdated = self._outdated_kinds[kind] = self.catalogue.outdates(chain)
        return is_outdated


class ChainStatsCache:
    """Updates the figures once for each seq, however many requests ask for them."""

    def __init__(self, worker: Worker) -> None:
        self._stats = ChainStats()
        self._worker = worker
        self._in_use = asyncio.Lock()
        self._update: asyncio.Task[None] | None = None
        self._started = self._ended = 0.0

    @asynccontextmanager
    async def read(self, engine: Engine, *, max_age: float = 0) -> AsyncIterator[ChainStats]:
        """Yield the present figures, which stay as they are until the block ends.

        With a `max_age`, they may be that many seconds old, or older if they were slow to compute.
        """
        async with self._in_use:
            if self._update:  # Its reader may have been cancelled.
                await asyncio.wait([self._update])
            self._update = asyncio.create_task(self._bring_up_to_date(engine, max_age))
            await asyncio.shield(self._update)  # Half an update would leave wrong figures.
            yield self._stats

    async def _bring_up_to_date(self, engine: Engine, max_age: float) -> None:
        await self._worker.idle()
        stats, now = self._stats, time.monotonic()
        age = max_age and max(max_age, CACHE_FACTOR * (self._ended - self._started))
        is_old = engine.seq != stats.seq or engine.catalogue is not stats.catalogue
        if is_old and now - self._started >= age:
            self._stats = ChainStats()  # If the update fails, the next starts from nothing.
            self._stats = await stats.updated(engine)
            self._started, self._ended = now, time.monotonic()
