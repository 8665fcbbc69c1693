"""The metrics that are computed from the present state at each scrape.

Dashboards should use the totals and distributions. The series of single nodes and links may be cut
down to the fullest few, by `--metrics-detail summary`.
"""

import time
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import partial
from heapq import nlargest
from statistics import fmean
from typing import TypeVar, get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from orchestrator.daemon.context import Context
from orchestrator.daemon.health import Cause
from orchestrator.daemon.measuring.readings import Measured, Result, Verdict
from orchestrator.daemon.metrics.definitions import METRICS
from orchestrator.daemon.views.chain_stats import ChainStats, LatencyParts
from orchestrator.daemon.views.state import failed_servers, links_in_headroom
from orchestrator.model import INLINE_SERVICE, ChainState, NodeState, State
from orchestrator.model.sleep import AwakeNodes
from orchestrator.model.units import CORE, MS, SECOND, WATT
from orchestrator.rules.headroom import nodes_in_use

K = TypeVar("K")

FULLEST = 20  # nodes or links that a summary keeps, by each measure
MOST_TENANTS = 100  # that have series of their own
_OTHER_TENANTS = "(others)"
_BAND_EDGES = 0, 0.5, 0.8, 0.95
_BANDS = "0", "0-50", "50-80", "80-95", "95-100"  # percent; each includes its upper edge


def gauge(name: str, value: float | None) -> Metric:
    """A gauge without labels. It has no series if `value` is None."""
    return GaugeMetricFamily(name, METRICS[name].meaning, value=value)


def gauges(
    name: str,
    values: Mapping[K, float],
    kind: type[GaugeMetricFamily | CounterMetricFamily] = GaugeMetricFamily,
) -> Metric:
    """Each key of `values` is a label's value, or a tuple of them if there are several labels."""
    family = kind(name, METRICS[name].meaning, labels=METRICS[name].labels.split())
    for key, value in values.items():
        family.add_metric(key if isinstance(key, tuple) else [str(key)], value)
    return family


def of_daemon(context: Context) -> Iterator[Metric]:
    """The daemon's health, which a standby has too."""
    problem, sinks = context.health.problem, context.sink_workers
    cause = problem and problem.cause
    causes = {each: each == cause for each in get_args(Cause)}
    yield gauge("sfc_leader", context.engine is not None)
    yield gauge("sfc_ready", not problem)
    yield gauges("sfc_not_ready", causes)
    yield gauge("sfc_store_ok", cause != "store")
    yield gauge("sfc_last_reload_successful", not context.reload_error)
    lag, errors = {s.name: s.lag for s in sinks}, {s.name: s.errors for s in sinks}
    results = {result: context.readings.results[result] for result in get_args(Result)}
    yield gauges("sfc_readings_total", results, CounterMetricFamily)
    yield gauges("sfc_sink_lag_decisions", lag)
    yield gauges("sfc_sink_errors_total", errors, CounterMetricFamily)
    yield gauges(
        "sfc_internal_errors_total", dict(context.failures.counts.items()), CounterMetricFamily
    )


def of_leader(context: Context, state: State) -> Iterator[Metric]:
    """What a leader keeps beside the engine's state. Reports change it on the loop."""
    installations = context.installations
    counts = installations.counts(state)
    wait = installations.longest_wait(time.monotonic()) if installations.in_use else None
    yield gauge("sfc_configuration_version", context.versions.number)
    yield gauges("sfc_chain_installations", counts)
    kinds = ["nodes" if "node" in each else "links" for each in context.readings.differences]
    yield gauges("sfc_off_the_model", {kind: kinds.count(kind) for kind in ("nodes", "links")})
    yield gauge("sfc_installation_wait_max_seconds", wait)


def of_chains(stats: ChainStats) -> Iterator[Metric]:
    services, totals = (*stats.catalogue.services, INLINE_SERVICE), stats.services.items()
    zeros = {(state.value, service): 0 for state in ChainState for service in services}
    yield gauges("sfc_chains", zeros | stats.counts)
    yield gauge("sfc_outdated_chains", len(stats.outdated))
    yield gauge("sfc_chains_breaking_rules", len(stats.breaking_rules))
    means = {
        (service, cause): latency / len(each.latency) / SECOND
        for service, each in totals
        for cause, latency in zip(LatencyParts._fields, each.parts, strict=True)
    }
    yield gauges("sfc_chain_latency_mean_seconds", means)
    yield gauges(
        "sfc_chain_latency_max_seconds",
        {service: each.slowest / SECOND for service, each in totals},
    )
    yield gauges(
        "sfc_chain_latency_slack_min_seconds",
        {s: least / SECOND for s, each in totals if (least := each.least_slack) is not None},
    )


def of_readings(stats: ChainStats, measured: Mapping[str, Measured] | None) -> list[Metric]:
    """`measured` is None before the first reading."""
    counts, means, slowest, losses = Counter[tuple[str, str]](), {}, {}, {}
    for service, totals in stats.services.items() if measured is not None else ():
        own = [(measured[n], ns) for n, ns in totals.latency.items() if measured and n in measured]
        counts.update({(verdict, service): 0 for verdict in get_args(Verdict)})
        counts.update((each.verdict, service) for each, _ in own)
        counts["unmeasured", service] += len(totals.latency) - len(own)
        if own:
            losses[service] = max(each.loss for each, _ in own)
        if pairs := [(ms * MS, ns) for each, ns in own if (ms := each.latency_ms) is not None]:
            slowest[service] = max(pairs)[0] / SECOND
            for by, latencies in zip(("readings", "model"), zip(*pairs, strict=True), strict=True):
                means[service, by] = fmean(latencies) / SECOND
    return [
        gauges("sfc_chains_measured", counts),
        gauges("sfc_measured_latency_mean_seconds", means),
        gauges("sfc_measured_latency_max_seconds", slowest),
        gauges("sfc_measured_loss_max_ratio", losses),
    ]


def of_tenants(state: State) -> Iterator[Metric]:
    """Senders choose the tenants' names, so all but the largest share one series."""
    largest = set(nlargest(MOST_TENANTS, state.tenants, key=lambda x: (state.tenants[x], x)))
    cores, chains = Counter[str](), Counter[str]()
    for name, used in state.tenants.items():
        label = name if name in largest else _OTHER_TENANTS
        cores[label] += used.cores
        chains[label] += used.chains
    in_cores = {name: amount / CORE for name, amount in cores.items()}
    yield gauges("sfc_tenant_cores", in_cores)
    yield gauges("sfc_tenant_chains", chains)


def of_nodes(state: State, *, is_summary: bool) -> Iterator[Metric]:
    network, loads = state.network, state.loads
    nodes, conditions = network.topology.nodes, network.conditions
    out_of_service = nodes.keys() & conditions.out_of_service
    states = Counter(dict.fromkeys(get_args(NodeState), 0) | {"up": len(nodes)})
    states["up"] -= len(out_of_service)
    states.update(map(state.node_state, out_of_service))
    yield gauges("sfc_nodes", states)
    yield gauge("sfc_failed_servers", len(failed_servers(state)))
    in_headroom = {"nodes": len(nodes_in_use(state)), "links": len(links_in_headroom(state))}
    yield gauges("sfc_in_headroom", in_headroom)
    yield gauge("sfc_active_nodes", len(state.active))
    yield gauge("sfc_floor_nodes", state.floor())

    hosts = [loads[name] for name in network.hosts]
    cores, free = sum(h.node.cores for h in hosts), sum(max(h.residual, 0) for h in hosts)
    yield gauge("sfc_cores", cores / CORE)
    yield gauge("sfc_free_cores", free / CORE)
    bands = _by_band([(host.node.cores - host.residual) / host.node.cores for host in hosts])
    yield gauges("sfc_nodes_by_utilization", bands)

    active = {name: loads[name] for name in nodes if name in state.active}
    sizes: dict[str, list[int]] = {}
    for load in active.values():
        for function, size in load.instances.items():
            sizes.setdefault(function, []).append(size)
    in_cores = {function: sum(each) / CORE for function, each in sizes.items()}
    processes = {f: -sum([-size // CORE for size in each]) for f, each in sizes.items()}
    yield gauges("sfc_function_cores", in_cores)
    yield gauges("sfc_function_processes", processes)

    shown: Iterable[str] = nodes
    if is_summary:
        shown = _fullest(
            active,
            lambda name: -active[name].residual / (active[name].node.cores or 1),
            lambda name: sum(active[name].instances.values()),
            lambda name: active[name].processes,
        )
    rows = [(name, loads[name]) for name in shown]
    instances = {(n, vnf): size / CORE for n, load in rows for vnf, size in load.instances.items()}
    yield gauges("sfc_vnf_cores", instances)
    yield gauges("sfc_node_cores", {n: load.node.cores / CORE for n, load in rows})
    yield gauges("sfc_node_free_cores", {n: load.residual / CORE for n, load in rows})
    yield gauges("sfc_node_processes", {n: load.processes for n, load in rows})


def of_links(state: State, *, is_summary: bool) -> Iterator[Metric]:
    """Each direction of a link has its own series, except in `sfc_links`."""
    network, traffic = state.network, state.traffic
    link_at, works = network.topology.link_at, network.latency
    down = {link_at[hop] for hop in link_at.keys() - works} if len(works) < len(link_at) else ()
    states = {"up": len(network.topology.links) - len(down), "down": len(down)}
    yield gauges("sfc_links", states)
    used = {
        hop: traffic.get(hop, 0) / limit if limit else 1 for hop, limit in network.bandwidth.items()
    }
    bands = _by_band(list(used.values()))
    yield gauges("sfc_links_by_utilization", bands)

    shown: Collection[tuple[str, str]] = link_at
    if is_summary:
        busiest = _fullest(traffic, traffic.__getitem__) + _fullest(used, used.__getitem__)
        shown = [hop for hop in dict.fromkeys(busiest) if hop in link_at]
        used = {hop: used[hop] for hop in shown if hop in used}
    up, reserved = {h: h in works for h in shown}, {h: traffic.get(h, 0) / 8 for h in shown}
    yield gauges("sfc_link_up", up)
    yield gauges("sfc_link_reserved_bytes_per_second", reserved)
    yield gauges("sfc_link_utilization_ratio", used)


def of_power(state: State, awake: AwakeNodes, under_hca: int | None) -> Iterator[Metric]:
    yield gauge("sfc_awake_nodes", awake.count(state))
    if not state.network.has_watts:
        return
    yield gauge("sfc_power_watts", state.power() / WATT)
    yield gauge("sfc_awake_power_watts", awake.power(state) / WATT)
    if under_hca is not None:
        yield gauge("sfc_hca_power_watts", under_hca / WATT)


def _fullest(keys: Collection[K], *measures: Callable[[K], float]) -> list[K]:
    return list(dict.fromkeys(key for by in measures for key in nlargest(FULLEST, keys, key=by)))


def _by_band(shares: list[float]) -> dict[str, int]:
    counts = Counter(map(partial(bisect_left, _BAND_EDGES), shares))
    return {band: counts[number] for number, band in enumerate(_BANDS)}
