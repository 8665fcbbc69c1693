"""Prometheus metrics. No label names a chain, and none takes text that only an event gave."""

from collections import Counter as Tally
from collections.abc import Iterator, Mapping
from typing import TypeVar

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
)
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from orchestrator.engine import Engine, Outcome
from orchestrator.model.catalogue import INLINE_SERVICE
from orchestrator.model.chain import ChainState
from orchestrator.model.units import CORE, SECOND, UNBOUNDED
from orchestrator.protocol.decisions import STATUSES
from orchestrator.protocol.events import EVENT_TYPES

Labels = TypeVar("Labels", bound=tuple[str, ...])

_UNKNOWN_TYPE = "unknown"
_LATENCY_BUCKETS = (0.005, 0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.08, 0.1, 0.15, 0.25, 0.5, 1)
_DURATION_BUCKETS = (5e-5, 1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.1, 0.25, 1)


class Metrics:
    """What is counted as it happens."""

    def __init__(self, engine: Engine) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = registry = CollectorRegistry()
        registry.register(_PresentState(engine))
        ProcessCollector(registry=registry)
        self.broker_connected = Gauge(
            "sfc_broker_connected", "1 while connected to the broker.", registry=registry
        )
        self._events = Counter(
            "sfc_events_total", "Events decided.", ["type", "status"], registry=registry
        )
        self._repeats = Counter(
            "sfc_repeated_events_total",
            "Events given their first decision again.",
            registry=registry,
        )
        self._refusals = Counter(
            "sfc_refusals_total",
            "Rejected and invalid events, by reason.",
            ["type", "code"],
            registry=registry,
        )
        self._latency = Histogram(
            "sfc_chain_latency_seconds",
            "End-to-end latency of chains when they were admitted.",
            ["service"],
            buckets=_LATENCY_BUCKETS,
            registry=registry,
        )
        self._duration = Histogram(
            "sfc_decision_duration_seconds",
            "Time to parse and decide one event.",
            buckets=_DURATION_BUCKETS,
            registry=registry,
        )
        # A series that starts at 0 lets rate() see its first increase.
        self._events.labels(_UNKNOWN_TYPE, "invalid")
        for kind in EVENT_TYPES:
            for status in STATUSES:
                self._events.labels(kind, status)
        for service in engine.catalogue.services:
            self._latency.labels(service)

    def count(self, outcome: Outcome, seconds: float) -> None:
        if outcome.is_repeat:
            self._repeats.inc()
            return
        decision, kind = outcome.decision, outcome.kind or _UNKNOWN_TYPE
        self._events.labels(kind, decision["status"]).inc()
        self._duration.observe(seconds)
        if decision["reason"] is not None:
            self._refusals.labels(kind, decision["reason"]["code"]).inc()
        for (_, before, after), entry in zip(outcome.changes, decision["chains"], strict=True):
            if before is None and after is not None and entry["latency_ms"] is not None:
                self._latency.labels(after.chain.service).observe(entry["latency_ms"] / 1000)


class _PresentState(Collector):
    """Gauges computed when scraped, so that they also show a chain slowed by a neighbour."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    def collect(self) -> Iterator[GaugeMetricFamily]:
        yield from self._chains()
        yield from self._nodes()

    def _chains(self) -> Iterator[GaugeMetricFamily]:
        state = self._engine.state
        services = (*self._engine.catalogue.services, INLINE_SERVICE)
        counts = Tally({(each.value, service): 0 for each in ChainState for service in services})
        slowest: dict[tuple[str], float] = {}
        least_slack: dict[tuple[str], float] = {}
        for live in state.chains.values():
            chain = live.chain
            counts[live.state.value, chain.service] += 1
            if live.state is ChainState.STRANDED:
                continue
            latency, labels = state.latency(live), (chain.service,)
            slowest[labels] = max(latency / SECOND, slowest.get(labels, 0))
            if chain.bound != UNBOUNDED:
                slack = (chain.bound - latency) / SECOND
                least_slack[labels] = min(slack, least_slack.get(labels, slack))
        yield _gauge("sfc_chains", "Live chains.", ["state", "service"], counts)
        yield _gauge(
            "sfc_chain_latency_max_seconds",
            "Highest present latency among live chains.",
            ["service"],
            slowest,
        )
        yield _gauge(
            "sfc_chain_latency_slack_min_seconds",
            "Least present room under the latency bound among live chains.",
            ["service"],
            least_slack,
        )

    def _nodes(self) -> Iterator[GaugeMetricFamily]:
        state = self._engine.state
        loads = {(name,): state.loads[name] for name in state.network.topology.nodes}
        yield _gauge("sfc_active_nodes", "Nodes that run a VNF.", [], {(): len(state.active)})
        yield _gauge(
            "sfc_vnf_cores",
            "Size of each VNF instance.",
            ["node", "vnf"],
            {
                (*node, vnf): cores / CORE
                for node, load in loads.items()
                for vnf, cores in load.instances.items()
            },
        )
        cores = {node: load.node.cores / CORE for node, load in loads.items()}
        yield _gauge("sfc_node_cores", "Cores of each node.", ["node"], cores)
        free = {node: load.residual / CORE for node, load in loads.items()}
        yield _gauge("sfc_node_free_cores", "Cores left after VNFs and overheads.", ["node"], free)
        processes = {node: load.processes for node, load in loads.items()}
        yield _gauge("sfc_node_processes", "VNF processes on each node.", ["node"], processes)


def _gauge(
    name: str, text: str, labels: list[str], values: Mapping[Labels, float]
) -> GaugeMetricFamily:
    family = GaugeMetricFamily(name, text, labels=labels)
    for label_values, value in values.items():
        family.add_metric(label_values, value)
    return family
