"""Gauges of the present state, computed when scraped."""

import time
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import TypeVar, get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from orchestrator.daemon.context import Context
from orchestrator.daemon.health import Cause
from orchestrator.daemon.metrics.baseline import Baseline
from orchestrator.daemon.views.chain_stats import LatencyParts
from orchestrator.engine import Engine
from orchestrator.model import INLINE_SERVICE, ChainState, NodeState
from orchestrator.model.units import CORE, SECOND, WATT

Labels = TypeVar("Labels", bound=tuple[str, ...])


class PresentState:
    def __init__(self, context: Context, baseline: Baseline) -> None:
        self._context = context
        self._baseline = baseline

    async def of_engine(self, engine: Engine) -> list[Metric]:
        worker = self._context.worker
        if engine.state.network.has_watts:
            await self._baseline.follow(engine.state, worker)

        def collect() -> list[Metric]:
            power = self._power(engine) if engine.state.network.has_watts else ()
            return [*self._chains(engine), *self._nodes(engine), *self._links(engine), *power]

        families = await worker.do(collect)
        await worker.idle()
        return [*families, *self._installations(engine)]

    def of_daemon(self) -> Iterator[Metric]:
        failures = CounterMetricFamily(
            "sfc_internal_errors_total", "Bugs that the daemon contained.", labels=["part"]
        )
        for part, count in self._context.failures.counts.items():
            failures.add_metric([part], count)
        yield failures
        problem, sink_workers = self._context.health.problem, self._context.sink_workers
        cause = problem and problem.cause
        causes = {(each,): each == cause for each in get_args(Cause)}
        yield _gauge("sfc_ready", "1 while events are being answered.", [], {(): not problem})
        yield _gauge("sfc_not_ready", "1 for the reason why they are not.", ["cause"], causes)
        yield _gauge("sfc_store_ok", "0 while the store fails.", [], {(): cause != "store"})
        lag = {(sink.name,): sink.lag for sink in sink_workers}
        yield _gauge(
            "sfc_sink_lag_decisions", "Stored, and not yet taken by a sink.", ["sink"], lag
        )
        errors = CounterMetricFamily("sfc_sink_errors_total", "Failed calls.", labels=["sink"])
        for sink in sink_workers:
            errors.add_metric([sink.name], sink.errors)
        yield errors

    def _chains(self, engine: Engine) -> Iterator[GaugeMetricFamily]:
        stats, services = (
            self._context.chain_stats.latest,
            (*engine.catalogue.services, INLINE_SERVICE),
        )
        counts = {
            (each.value, service): 0 for each in ChainState for service in services
        } | stats.counts
        totals = {(service,): each for service, each in stats.services.items()}
        slowest = {labels: each.slowest / SECOND for labels, each in totals.items()}
        least_slack = {
            labels: each.least_slack / SECOND
            for labels, each in totals.items()
            if each.least_slack is not None
        }
        means = {
            (*labels, cause): latency / each.carried / SECOND
            for labels, each in totals.items()
            for cause, latency in zip(LatencyParts._fields, each.causes, strict=True)
        }
        yield _gauge(
            "sfc_chain_latency_mean_seconds",
            "Mean present latency, by cause.",
            ["service", "cause"],
            means,
        )
        version, outdated = {(): self._context.versions.number}, {(): len(stats.outdated)}
        yield _gauge("sfc_configuration_version", "Of the topology and catalogue.", [], version)
        yield _gauge("sfc_outdated_chains", "Chains on an older catalogue.", [], outdated)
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

    def _nodes(self, engine: Engine) -> Iterator[GaugeMetricFamily]:
        state = engine.state
        loads = {(name,): state.loads[name] for name in state.network.topology.nodes}
        yield _gauge("sfc_active_nodes", "Nodes that run a VNF.", [], {(): len(state.active)})
        yield _gauge("sfc_floor_nodes", "Fewest nodes with cores enough.", [], {(): state.floor()})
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
        states = Counter({(name,): 0 for name in get_args(NodeState)})
        states.update((state.node_state(name),) for (name,) in loads)
        yield _gauge("sfc_nodes", "Nodes by state.", ["state"], states)

    def _installations(self, engine: Engine) -> Iterator[GaugeMetricFamily]:
        installations = self._context.installations
        counts = {(state,): n for state, n in installations.counts(engine.state).items()}
        yield _gauge("sfc_chain_installations", "Carried chains, as reported.", ["state"], counts)
        wait = {(): installations.longest_wait(time.monotonic())} if installations.in_use else {}
        yield _gauge("sfc_installation_wait_max_seconds", "Of those not installed.", [], wait)

    def _power(self, engine: Engine) -> Iterator[GaugeMetricFamily]:
        yield _gauge("sfc_power_watts", "Of all nodes.", [], {(): engine.state.power() / WATT})
        if (power := self._baseline.power) is not None:
            yield _gauge(
                "sfc_hca_power_watts", "Had hca placed the chains.", [], {(): power / WATT}
            )

    def _links(self, engine: Engine) -> Iterator[GaugeMetricFamily]:
        state, ends = engine.state, ["source", "target"]
        network = state.network
        up = {hop: hop in network.latency for hop in network.topology.link_at}
        yield _gauge("sfc_link_up", "1 if a link and both its nodes work.", ends, up)
        traffic = {hop: state.traffic[hop] / 8 for hop in up}
        yield _gauge("sfc_link_reserved_bytes_per_second", "What chains reserve.", ends, traffic)
        used = {
            hop: state.traffic[hop] / limit if limit else 1
            for hop, limit in network.bandwidth.items()
        }
        yield _gauge("sfc_link_utilization_ratio", "Reserved share of a limit.", ends, used)


def _gauge(
    name: str, text: str, labels: list[str], values: Mapping[Labels, float]
) -> GaugeMetricFamily:
    family = GaugeMetricFamily(name, text, labels=labels)
    for label_values, value in values.items():
        family.add_metric(label_values, value)
    return family
