"""Writes the dashboards: python deploy/grafana/generate.py [FOLDER]

To add a panel, add a `graph` or a `tile` to a row of `NETWORK` or `DAEMON`, run this script, and
give the panel's true value in tests/deploy/test_dashboards.py. Build its query with `total` for a
gauge of the network, and with `rate` for a counter. Both are right through a failover and with
several domains.
"""

import re
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models.common import (
    BigValueTextMode,
    DataSourceRef,
    LineInterpolation,
    StackingMode,
)
from grafana_foundation_sdk.models.dashboard import (
    DashboardCursorSync,
    DashboardSpecialValueMapOptions,
    SpecialValueMap,
    SpecialValueMatch,
    Threshold,
    ThresholdsMode,
    ValueMappingResult,
    VariableRefresh,
)

SOURCE = DataSourceRef(type_val="prometheus", uid="${datasource}")
Colours = Mapping[float | None, str]
"""Each colour holds from its threshold up. None is the base, which must never be green."""
ZERO_IS_GOOD: Colours = {None: "red", 0: "green", 1: "red"}
ONE_IS_GOOD: Colours = {None: "red", 1: "green"}
NEUTRAL: Colours = {None: "text"}
Rows = Mapping[str, Sequence[stat.Panel | timeseries.Panel]]


# Queries


def by_domain(metric: str, *labels: str) -> str:
    """A gauge with one series for each domain. In a failover, two daemons may report it at once."""
    with_prefix = f"{metric} * on (job, instance) group_left (prefix) sfc_domain_info"
    return f"max by ({', '.join(['job', 'prefix', *labels])}) ({with_prefix})"


def total(metric: str, *by: str, over: Sequence[str] = ()) -> str:
    """A gauge summed over the domains. Its other labels must be in `by` or in `over`."""
    return f"sum by ({', '.join(by)}) ({by_domain(metric, *by, *over)})"


def rate(metric: str, *by: str) -> str:
    """A counter's increase per second, summed over the daemons."""
    return f"sum by ({', '.join(by)}) (rate({metric}[$__rate_interval]))"


def watt_hours(watts_by_domain: str) -> str:
    """Power added up over the dashboard's range. Through a gap, its last value holds for 5 min."""
    bridged = f"last_over_time(({watts_by_domain})[5m:10s])"
    return f"sum(sum_over_time({bridged}[$__range:10s])) * 10 / 3600"


def core_hours() -> str:
    """Each tenant's cores added up over the dashboard's range. A gap counts as no use, since
    bridging it would also bill a tenant whose last chain has left."""
    return f"sum_over_time(({total('sfc_tenant_cores', 'tenant')})[$__range:1m]) / 60"


# The daemons that Prometheus tries to scrape, with 1 or 0, and their domains, even if all are dead.
TARGETS = (
    "(up{instance=~'$instance'} and on (job) (up{job='sfcd'} or last_over_time(sfc_leader[1d])))"
)
DOMAINS = "max by (job, prefix) (last_over_time(sfc_domain_info[1d]) and on (job, instance) up)"


def domains_without(condition: str) -> str:
    return f"({DOMAINS} unless {by_domain(f'({condition})')})"


def count_of_domains_without(condition: str) -> str:
    return f"count({domains_without(condition)}) or 0 * count({DOMAINS})"


def if_all_report(query: str, metric: str = "sfc_active_nodes") -> str:
    """No value while some domain lacks `metric`, so that a part never passes for the whole."""
    return f"({query}) unless on () {domains_without(metric)}"


def mean_latency(cause: str) -> str:
    """The mean over all chains, so each domain's mean is weighted by its carried chains."""
    chains = by_domain("sfc_chains{state!='stranded'}", "service", "state")
    carried = f"sum by (job, prefix, service) ({chains})"
    means = by_domain(f"sfc_chain_latency_mean_seconds{{cause='{cause}'}}", "service")
    return f"sum by (service) ({means} * {carried}) / sum by (service) ({carried})"


def measured_mean(by: str) -> str:
    """The mean over the measured chains, by their `readings` or by the `model`."""
    chains = by_domain("sfc_chains_measured{verdict!='unmeasured'}", "service", "verdict")
    counts = f"sum by (job, prefix, service) ({chains})"
    means = by_domain(f"sfc_measured_latency_mean_seconds{{by='{by}'}}", "service")
    return f"sum by (service) ({means} * {counts}) / sum by (service) ({counts} and {means})"


def scoped(query: str) -> str:
    """Limit each of sfcd's metrics in a query to the instances that the viewer has chosen."""

    def scope(metric: re.Match[str]) -> str:
        labels = ", ".join(filter(None, ['instance=~"$instance"', metric[2]]))
        return f"{metric[1]}{{{labels}}}"

    return re.sub(r"\b((?:sfc|process)_\w+)(?:\{(.*?)\})?", scope, query)


# Panels. A row is 24 units wide.


def targets(by_legend: Mapping[str, str]) -> list[prometheus.Dataquery]:
    return [
        prometheus.Dataquery().ref_id(letter).expr(scoped(query)).legend_format(legend)
        for letter, (legend, query) in zip("ABCDEFGH", by_legend.items(), strict=False)
    ]


def graph(
    title: str,
    by_legend: Mapping[str, str],
    unit: str = "short",
    *,
    span: int = 8,
    stacked: bool = False,
) -> timeseries.Panel:
    panel = timeseries.Panel().title(title).datasource(SOURCE).unit(unit).span(span).height(8)
    panel.axis_soft_min(0).line_interpolation(LineInterpolation.STEP_AFTER)
    panel.legend(common.VizLegendOptions().show_legend(True))
    if stacked:
        panel.fill_opacity(50).stacking(common.StackingConfig().mode(StackingMode.NORMAL))
    for target in targets(by_legend):
        panel.with_target(target)
    return panel


def tile(
    title: str,
    query: str,
    colours: Colours,
    unit: str = "short",
    *,
    height: int = 4,
    legend: str | None = None,
) -> stat.Panel:
    """One present figure, or one for each `legend`. Without data it is grey."""
    steps = [Threshold(value, colour) for value, colour in colours.items()]
    no_data = DashboardSpecialValueMapOptions(
        SpecialValueMatch.NULL_AND_NAN, ValueMappingResult("no data", "gray")
    )
    panel = stat.Panel().title(title).datasource(SOURCE).unit(unit).span(4).height(height)
    panel.thresholds(dashboard.ThresholdsConfig().mode(ThresholdsMode.ABSOLUTE).steps(steps))
    panel.mappings([SpecialValueMap(no_data)])
    panel.reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
    return panel.with_target(targets({legend or title: query})[0].instant())


def health_tiles() -> list[stat.Panel]:
    return [
        tile("Daemons down", f"sum(1 - {TARGETS})", ZERO_IS_GOOD),
        tile("Domains not answering", count_of_domains_without("sfc_ready == 1"), ZERO_IS_GOOD),
    ]


# The dashboards. The first row of each is its first screen.

NODE, LINK = "{{node}} ({{prefix}})", "{{source}} to {{target}} ({{prefix}})"
POWER, HCA_POWER = by_domain("sfc_power_watts"), by_domain("sfc_hca_power_watts")
AWAKE_POWER = by_domain("sfc_awake_power_watts")
LINK_SHARES = by_domain("sfc_link_utilization_ratio", "source", "target")
LINK_RATES = by_domain("sfc_link_reserved_bytes_per_second", "source", "target")
NODE_SHARES = by_domain("(1 - sfc_node_free_cores / (sfc_node_cores > 0))", "node")
NODE_CORES = f"sum without (vnf) ({by_domain('sfc_vnf_cores', 'node', 'vnf')})"
WAKES = "round(sum(increase(sfc_wakes_total[$__range])))"
UNSERVED = total("sfc_chains{state!='placed'}", over=["state", "service"])

NETWORK: Rows = {
    "At a glance": [
        *health_tiles(),
        tile("Degraded or stranded", if_all_report(UNSERVED), ZERO_IS_GOOD),
        tile(
            "Least slack",
            if_all_report("min(sfc_chain_latency_slack_min_seconds)"),
            {None: "red", 0: "orange", 0.001: "green"},
            "s",
        ),
        tile("Free cores", if_all_report(total("sfc_free_cores")), NEUTRAL),
        tile(
            "Fullest link",
            if_all_report("max(sfc_link_utilization_ratio)"),
            {None: "text", 0.8: "orange", 0.95: "red"},
            "percentunit",
        ),
        graph(
            "Active nodes against the floor",
            {
                "awake": total("sfc_awake_nodes"),
                "active": total("sfc_active_nodes"),
                "capacity floor": total("sfc_floor_nodes"),
            },
        ),
        graph(
            "Live chains",
            {"{{service}}": total("sfc_chains", "service", over=["state"])},
            stacked=True,
        ),
        graph(
            "Refusals by reason",
            {"{{code}}": rate("sfc_refusals_total{type=~'arrival|resize|update|batch'}", "code")},
            "ops",
        ),
    ],
    "Cores": [
        graph("Cores in service", {"all": total("sfc_cores"), "free": total("sfc_free_cores")}),
        graph(
            "Nodes by cores in use",
            {"{{percent}}%": total("sfc_nodes_by_utilization", "percent")},
            stacked=True,
        ),
        graph("Fullest nodes", {NODE: f"topk(20, {NODE_SHARES} > 0)"}, "percentunit"),
        graph("Cores by node (top 20)", {NODE: f"topk(20, {NODE_CORES})"}, span=6),
        graph(
            "Processes by node (top 20)",
            {NODE: f"topk(20, {by_domain('sfc_node_processes', 'node')} > 0)"},
            span=6,
        ),
        *(
            graph(title, {"{{vnf}}": total(metric, "vnf")}, span=6, stacked=True)
            for title, metric in (
                ("Cores by function", "sfc_function_cores"),
                ("Processes by function", "sfc_function_processes"),
            )
        ),
    ],
    "Links, each direction by itself": [
        graph("Busiest links", {LINK: f"topk(10, 8 * {LINK_RATES})"}, "bps"),
        graph("Fullest links", {LINK: f"topk(10, {LINK_SHARES})"}, "percentunit"),
        graph(
            "Links by bandwidth reserved",
            {"{{percent}}%": total("sfc_links_by_utilization", "percent")},
            stacked=True,
        ),
    ],
    "Latency": [
        *(
            graph(title, {"{{service}}": query}, "s", span=12)
            for title, query in (
                ("Highest latency", "max by (service) (sfc_chain_latency_max_seconds)"),
                (
                    "Least slack by service",
                    "min by (service) (sfc_chain_latency_slack_min_seconds)",
                ),
            )
        ),
        *(
            graph(f"Mean latency: {c.replace('_', ' ')}", {"{{service}}": mean_latency(c)}, "s")
            for c in ("links", "context_switching", "upscaling")
        ),
    ],
    "Readings, where chains are measured": [
        graph(
            "Measured against modelled latency",
            {
                "{{service}}: measured": measured_mean("readings"),
                "{{service}}: modelled": measured_mean("model"),
            },
            "s",
        ),
        graph(
            "Chains by their readings",
            {"{{verdict}}": total("sfc_chains_measured", "verdict", over=["service"])},
            stacked=True,
        ),
        graph(
            "Highest loss",
            {"{{service}}": "max by (service) (sfc_measured_loss_max_ratio)"},
            "percentunit",
        ),
    ],
    "Faults and moves": [
        graph(
            "Out of service",
            {
                "nodes {{state}}": total("sfc_nodes{state!='up'}", "state"),
                "failed servers": total("sfc_failed_servers"),
                "links down": total("sfc_links{state='down'}"),
            },
            span=6,
        ),
        graph("In their headroom", {"{{kind}}": total("sfc_in_headroom", "kind")}, span=6),
        graph(
            "Moves per minute", {"{{type}}": f"60 * {rate('sfc_moves_total', 'type')} > 0"}, span=6
        ),
        graph(
            "Repairs per minute",
            {"{{result}}": f"60 * {rate('sfc_repairs_total', 'result')} > 0"},
            span=6,
        ),
    ],
    "Rules and tenants": [
        graph("Chains against their rules", {"chains": total("sfc_chains_breaking_rules")}),
        graph(
            "Cores by tenant (top 20)",
            {"{{tenant}}": f"topk(20, {total('sfc_tenant_cores', 'tenant')})"},
        ),
        graph(
            "Chains by tenant (top 20)",
            {"{{tenant}}": f"topk(20, {total('sfc_tenant_chains', 'tenant')})"},
        ),
        tile("Core-hours by tenant", core_hours(), NEUTRAL, "locale", height=8, legend="{{tenant}}")
        .text_mode(BigValueTextMode.VALUE_AND_NAME)
        .span(24),
    ],
    "Installation, where controllers report": [
        graph(
            "Chains by installation",
            {"{{state}}": total("sfc_chain_installations", "state")},
            span=12,
            stacked=True,
        ),
        graph(
            "From decision to installation",
            {
                "p99": f"histogram_quantile(0.99, {rate('sfc_installation_seconds_bucket', 'le')})",
                "longest still waiting": "max(sfc_installation_wait_max_seconds)",
            },
            "s",
            span=12,
        ),
    ],
    "Sleep": [
        graph("Wakes per hour", {"wakes": f"3600 * {rate('sfc_wakes_total')}"}, span=16),
        tile("Awake nodes", if_all_report(total("sfc_awake_nodes")), NEUTRAL, height=8),
        tile("Wakes", if_all_report(WAKES), NEUTRAL, height=8),
    ],
    "Power, where the topology gives watts": [
        graph(
            "Power",
            {
                "awake nodes": f"sum({AWAKE_POWER})",
                "active nodes": f"sum({POWER})",
                "had hca placed the chains": (
                    f"sum({HCA_POWER}) unless on () ({POWER} unless {HCA_POWER})"
                ),
            },
            "watt",
            span=12,
        ),
        tile("Energy of awake nodes", watt_hours(AWAKE_POWER), NEUTRAL, "watth", height=8),
        tile("Energy of active nodes", watt_hours(POWER), NEUTRAL, "watth", height=8),
        tile("Saved against hca", watt_hours(f"{HCA_POWER} - {POWER}"), NEUTRAL, "watth", height=8),
    ],
}

DURATIONS = rate("sfc_decision_duration_seconds_bucket", "le")
OF_SFCD = "and on (job, instance) sfc_leader"  # Other programs have `process_` metrics too.

DAEMON: Rows = {
    "At a glance": [
        *health_tiles(),
        tile("Domains without a leader", count_of_domains_without("sfc_leader == 1"), ZERO_IS_GOOD),
        *(
            tile(title, if_all_report(f"min({metric})", metric), ONE_IS_GOOD, "bool_yes_no")
            for title, metric in (
                ("Store works", "sfc_store_ok"),
                ("Files loaded", "sfc_last_reload_successful"),
            )
        ),
        tile(
            "Internal errors",
            if_all_report("ceil(sum(increase(sfc_internal_errors_total[$__range])))", "sfc_leader"),
            ZERO_IS_GOOD,
        ),
        graph(
            "Why a daemon is not ready",
            {
                "{{instance}}: {{cause}}": "sfc_not_ready == 1",
                "{{instance}}: down": f"1 - {TARGETS} == 1",
            },
            stacked=True,
        ),
        graph("Events", {"{{status}}": rate("sfc_events_total", "status")}, "ops", stacked=True),
        graph(
            "Waiting",
            {
                "events": "sum(sfc_waiting_events)",
                "sink {{sink}}": "max by (sink) (sfc_sink_lag_decisions)",
            },
        ),
    ],
    "Work": [
        graph(
            "Time to decide",
            {f"p{p}": f"histogram_quantile({p / 100}, {DURATIONS})" for p in (50, 99)},
            "s",
        ),
        graph("Memory", {"{{instance}}": f"process_resident_memory_bytes {OF_SFCD}"}, "bytes"),
        graph(
            "Processor",
            {"{{instance}}": f"{rate('process_cpu_seconds_total', 'job', 'instance')} {OF_SFCD}"},
            "percentunit",
        ),
    ],
}


def board(uid: str, title: str, rows: Rows) -> dashboard.Dashboard:
    source = dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus")
    instance = dashboard.QueryVariable("instance").label("Instance").datasource(SOURCE)
    instance.query("label_values(sfc_leader, instance)").multi(True).include_all(True)
    # "All" must also match a daemon that has been dead for longer than the dashboard's range.
    instance.all_value(".*").refresh(VariableRefresh.ON_TIME_RANGE_CHANGED)
    built = dashboard.Dashboard(title).uid(uid).tags(["sfcd"]).refresh("5s").time("now-30m", "now")
    built.tooltip(DashboardCursorSync.CROSSHAIR).with_variable(source).with_variable(instance)
    for heading, panels in rows.items():
        built.with_row(dashboard.Row(heading))
        for panel in panels:
            built.with_panel(panel)
    return built


def main(folder: Path) -> None:
    boards = {
        "network": board("sfcd", "sfcd: the network", NETWORK),
        "daemon": board("sfcd-daemon", "sfcd: the daemon", DAEMON),
    }
    for name, built in boards.items():
        text = JSONEncoder(sort_keys=True, indent=1).encode(built.build())
        (folder / f"{name}.json").write_text(f"{text}\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent / "dashboards")
