"""The metrics that are counted as things happen, and the scrape that joins them with the rest."""

import asyncio
import gzip
import time
from typing import Any, NamedTuple

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    Info,
    Metric,
    ProcessCollector,
    disable_created_metrics,
    generate_latest,
)

from orchestrator.daemon.concurrency import Worker
from orchestrator.daemon.context import Context
from orchestrator.daemon.metrics import gauges
from orchestrator.daemon.metrics.baseline import Baseline
from orchestrator.daemon.metrics.definitions import METRICS
from orchestrator.engine import Engine, Outcome
from orchestrator.model.units import MS, SECOND
from orchestrator.placing import ChainChange
from orchestrator.protocol.decisions import STATUSES
from orchestrator.protocol.events import EVENT_TYPES, RELOAD

_PATIENCE_SECONDS = 0.25  # A scrape may wait this long for the one before it, and for the engine.
_UNKNOWN_TYPE = "unknown"
_COMMON_REJECTIONS = (
    "no_capacity",
    "would_break_chain",
    "latency_bound",
    "no_route",
    "no_bandwidth",
)
_FAULTS = ("node_down", "link_down", "link_update", "node_update", RELOAD)
_REPAIR_RESULTS = ("rerouted", "moved", "restored", "degraded", "stranded")
_LATENCY_BUCKETS = (0.005, 0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.08, 0.1, 0.15, 0.25, 0.5, 1)
_INSTALLATION_BUCKETS = (0.01, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300)
_DURATION_BUCKETS = (5e-5, 1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.1, 0.25, 1)


class _Collected(NamedTuple):
    families: list[Metric]

    def collect(self) -> list[Metric]:
        return self.families


class Metrics:
    def __init__(self, context: Context, prefix: str, *, is_summary: bool = False) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._context = context
        self.registry = registry = CollectorRegistry()
        self._is_summary = is_summary
        self._baseline = Baseline(seconds_a_scrape=0.05 if is_summary else 0.5)
        self._writer, self._turn = Worker(), asyncio.Lock()
        self._latest: dict[bool, tuple[float, bytes]] = {}
        """When the last scrape was begun, and its body, by whether it is compressed."""
        self._reading: asyncio.Task[None] | None = None
        self._last_of_engine: list[Metric] = []
        ProcessCollector(registry=registry)

        def defined(name: str) -> dict[str, Any]:
            meaning, labels = METRICS[name]
            return {
                "name": name,
                "documentation": meaning,
                "labelnames": labels.split(),
                "registry": registry,
            }

        domain = Info("sfc_domain", METRICS["sfc_domain_info"].meaning, registry=registry)
        domain.info({"prefix": prefix})
        self.broker_connected = Gauge(**defined("sfc_broker_connected"))
        self.waiting = Gauge(**defined("sfc_waiting_events"))
        self.refused_messages = Counter(**defined("sfc_broker_refusals_total"))
        self.store_errors = Counter(**defined("sfc_store_errors_total"))
        self._events = Counter(**defined("sfc_events_total"))
        self.repeats = Counter(**defined("sfc_repeated_events_total"))
        self._refusals = Counter(**defined("sfc_refusals_total"))
        self._latency = Histogram(**defined("sfc_chain_latency_seconds"), buckets=_LATENCY_BUCKETS)
        self._duration = Histogram(
            **defined("sfc_decision_duration_seconds"), buckets=_DURATION_BUCKETS
        )
        self.installation_seconds = Histogram(
            **defined("sfc_installation_seconds"), buckets=_INSTALLATION_BUCKETS
        )
        self._repairs = Counter(**defined("sfc_repairs_total"))
        self._moves = Counter(**defined("sfc_moves_total"))
        self.wakes = Counter(**defined("sfc_wakes_total"))
        self.reloads = Counter(**defined("sfc_reloads_total"))
        # A series that starts at 0 lets rate() see its first increase.
        self._events.labels(_UNKNOWN_TYPE, "invalid")
        for result in _REPAIR_RESULTS:
            self._repairs.labels(result)
        for code in _COMMON_REJECTIONS:
            for kind in "arrival", "resize", "update", "batch":
                self._refusals.labels(kind, code)
        for result in "ok", "failed":
            self.reloads.labels(result)
        for kind in EVENT_TYPES:
            self._moves.labels(kind)
            for status in STATUSES:
                self._events.labels(kind, status)
        for service in context.files.catalogue.services:
            self._latency.labels(service)

    @property
    def wakes_so_far(self) -> int:
        return int(next(iter(self.wakes.collect())).samples[0].value)

    def count(self, outcome: Outcome, seconds: float) -> None:
        if outcome.is_repeat:
            self.repeats.inc()
            return
        decision, kind = outcome.decision, outcome.kind or _UNKNOWN_TYPE
        if outcome.dry_runs and kind != "consolidate":  # It admits and refuses nobody.
            kind = "dry_run"
        self._events.labels(kind, decision["status"]).inc()
        self._duration.observe(seconds)
        if decision["reason"] is not None:
            self._refusals.labels(kind, decision["reason"]["code"]).inc()
        latencies = {entry["chain"]: entry["latency_ms"] for entry in decision["chains"]}
        for change in outcome.changes:
            self._count_change(change, kind, latencies.get(change.name))

    async def render(self, *, compress: bool = False) -> bytes:
        """Return a scrape. One is made at a time, and all who waited for its start share it."""
        asked_at = time.monotonic()
        async with self._turn:
            if compress not in self._latest or self._latest[compress][0] <= asked_at:
                self._latest[compress] = time.monotonic(), await self._render(compress=compress)
            return self._latest[compress][1]

    async def _render(self, *, compress: bool) -> bytes:
        context, families = self._context, list[Metric]()
        if engine := context.engine:  # A standby must not report zeros.
            families += await self._unless_deciding(engine)
        else:
            self._last_of_engine = []
        families += [*gauges.of_daemon(context), *self.registry.collect()]

        def write() -> bytes:
            text = generate_latest(_Collected(families))
            return gzip.compress(text, compresslevel=1) if compress else text

        return await self._writer.do(write)

    async def _unless_deciding(self, engine: Engine) -> list[Metric]:
        """Return the engine's present figures, or its last ones if a long decision is under way."""

        async def read() -> None:
            families = []
            with self._context.failures.contained("metrics"):
                families = await self._of_engine(engine)
            self._last_of_engine = families

        own = None  # An earlier scrape's reading may have begun before the last decision.
        while not (own and own.done()):
            if self._reading is None or self._reading.done():
                self._reading = own = asyncio.create_task(read())
            await asyncio.wait([self._reading], timeout=_PATIENCE_SECONDS)
            if self._context.health.is_awaiting("engine"):
                break
        return self._last_of_engine

    async def _of_engine(self, engine: Engine) -> list[Metric]:
        context = self._context
        async with context.chain_stats.read(engine) as stats:
            families = list(gauges.of_chains(stats))
            measured = dict(context.readings.measured) if context.readings.in_use else None
            families += await self._writer.do(lambda: gauges.of_readings(stats, measured))
        if engine.state.network.has_watts:
            await self._baseline.follow(engine.state, context.worker)

        def of_state() -> list[Metric]:
            state = engine.state
            return [
                *gauges.of_nodes(state, is_summary=self._is_summary),
                *gauges.of_tenants(state),
                *gauges.of_links(state, is_summary=self._is_summary),
                *gauges.of_power(state, context.awake, self._baseline.power),
            ]

        families += await context.worker.do(of_state)
        await context.worker.idle()
        return [*families, *gauges.of_leader(context, engine.state)]

    def _count_change(self, change: ChainChange, kind: str, latency_ms: float | None) -> None:
        _, before, after = change
        if after is None or not change.needs_action:
            return
        if before is None:
            if latency_ms is not None:
                self._latency.labels(after.chain.service).observe(latency_ms * MS / SECOND)
            return
        if change.is_move:
            self._moves.labels(kind).inc()
        if before.state != after.state or kind in _FAULTS:
            self._repairs.labels(change.result).inc()
