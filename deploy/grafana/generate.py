"""Writes the dashboards: python deploy/grafana/generate.py [FOLDER]"""

import re
import sys
from collections.abc import Mapping
from pathlib import Path

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models.common import DataSourceRef, LineInterpolation, StackingMode
from grafana_foundation_sdk.models.dashboard import (
    DashboardCursorSync,
    Threshold,
    ThresholdsMode,
    VariableRefresh,
)

SOURCE = DataSourceRef(type_val="prometheus", uid="${datasource}")
Queries = Mapping[str, str]
"""By legend."""


def scoped(query: str) -> str:
    """Limits each metric to the chosen instances."""

    def scope(metric: re.Match[str]) -> str:
        labels = ", ".join(filter(None, ['instance=~"$instance"', metric[2]]))
        return f"{metric[1]}{{{labels}}}"

    return re.sub(r"\b((?:sfc|process)_\w+)(?:\{(.*?)\})?", scope, query)


def rate(metric: str) -> str:
    return f"rate({metric}[$__rate_interval])"


def targets(queries: Queries) -> list[prometheus.Dataquery]:
    return [
        prometheus.Dataquery().ref_id(letter).expr(scoped(query)).legend_format(legend)
        for letter, (legend, query) in zip("ABCDEFGH", queries.items(), strict=False)
    ]


def graph(
    title: str, queries: Queries, unit: str = "short", *, span: int = 8, stacked: bool = False
) -> timeseries.Panel:
    panel = timeseries.Panel().title(title).datasource(SOURCE).unit(unit).span(span).height(8)
    panel.axis_soft_min(0).line_interpolation(LineInterpolation.STEP_AFTER)
    panel.legend(common.VizLegendOptions().show_legend(True))
    if stacked:
        panel.fill_opacity(50).stacking(common.StackingConfig().mode(StackingMode.NORMAL))
    for target in targets(queries):
        panel.with_target(target)
    return panel


def figure(
    title: str, query: str, colours: Mapping[float | None, str], unit: str = "short"
) -> stat.Panel:
    """`colours` gives each from its threshold up."""
    steps = [Threshold(value, colour) for value, colour in colours.items()]
    panel = stat.Panel().title(title).datasource(SOURCE).unit(unit).span(4).height(8)
    panel.thresholds(dashboard.ThresholdsConfig().mode(ThresholdsMode.ABSOLUTE).steps(steps))
    panel.reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
    return panel.with_target(targets({title: query})[0].instant())


def board(uid: str, title: str) -> dashboard.Dashboard:
    source = dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus")
    instance = dashboard.QueryVariable("instance").label("Instance").datasource(SOURCE)
    instance.query("label_values(sfc_leader, instance)").multi(True).include_all(True)
    instance.refresh(VariableRefresh.ON_TIME_RANGE_CHANGED)
    built = dashboard.Dashboard(title).uid(uid).tags(["sfcd"]).refresh("5s").time("now-30m", "now")
    return (
        built.tooltip(DashboardCursorSync.CROSSHAIR).with_variable(source).with_variable(instance)
    )


def network() -> dashboard.Dashboard:
    refusals = rate("sfc_refusals_total{type=~'arrival|resize'}")
    built = board("sfcd", "sfcd: the network").with_row(dashboard.Row("At a glance"))
    nodes = {"active": "sum(sfc_active_nodes)", "capacity floor": "sum(sfc_floor_nodes)"}
    built.with_panel(graph("Active nodes against the floor", nodes))
    slack = "min(sfc_chain_latency_slack_min_seconds)"
    built.with_panel(figure("Least slack", slack, {None: "red", 0: "orange", 0.001: "green"}, "s"))
    trouble = "sum(sfc_chains{state!='placed'})"
    built.with_panel(figure("Degraded or stranded", trouble, {None: "green", 1: "red"}))
    built.with_panel(
        graph("Refusals by reason", {"{{code}}": f"sum by (code) ({refusals})"}, "ops")
    )

    built.with_row(dashboard.Row("Latency"))
    for title, metric in (
        ("Highest latency", "max by (service) (sfc_chain_latency_max_seconds)"),
        ("Least slack by service", "min by (service) (sfc_chain_latency_slack_min_seconds)"),
    ):
        built.with_panel(graph(title, {"{{service}}": metric}, "s"))
    chains = {"{{service}}": "sum by (service) (sfc_chains)"}
    built.with_panel(graph("Live chains", chains, stacked=True))
    for cause in "links", "context_switching", "upscaling":
        mean = f"avg by (service) (sfc_chain_latency_mean_seconds{{cause='{cause}'}})"
        built.with_panel(
            graph(f"Mean latency: {cause.replace('_', ' ')}", {"{{service}}": mean}, "s")
        )

    built.with_row(dashboard.Row("Nodes and functions"))
    for title, query in (
        ("Cores by node (top 20)", "topk(20, sum by (node) (sfc_vnf_cores))"),
        ("Processes by node (top 20)", "topk(20, sum by (node) (sfc_node_processes) > 0)"),
    ):
        built.with_panel(graph(title, {"{{node}}": query}, span=6))
    for title, query in (
        ("Cores by function", "sum by (vnf) (sfc_vnf_cores)"),
        ("Processes by function", "sum by (vnf) (ceil(sfc_vnf_cores))"),
    ):
        built.with_panel(graph(title, {"{{vnf}}": query}, span=6, stacked=True))

    built.with_row(dashboard.Row("Installation, where controllers report"))
    reported = {"{{state}}": "sum by (state) (sfc_chain_installations)"}
    built.with_panel(graph("Chains by installation", reported, span=12, stacked=True))
    took = f"sum by (le) ({rate('sfc_installation_seconds_bucket')})"
    waits = {
        "p99": f"histogram_quantile(0.99, {took})",
        "longest still waiting": "max(sfc_installation_wait_max_seconds)",
    }
    built.with_panel(graph("From decision to installation", waits, "s", span=12))

    built.with_row(dashboard.Row("Power, where the topology gives watts"))
    power = {
        "drawn": "sum(sfc_power_watts)",
        "had hca placed the chains": "sum(sfc_hca_power_watts)",
    }
    built.with_panel(graph("Power", power, "watt", span=16))
    ours, hcas = (f"sum(avg_over_time(sfc_{m}_watts[$__range]))" for m in ("power", "hca_power"))
    for title, watts in ("Energy", ours), ("Saved against hca", f"({hcas} - {ours})"):
        built.with_panel(figure(title, f"{watts} * $__range_s / 3600", {None: "text"}, "watth"))

    built.with_row(dashboard.Row("Moves, repairs and links"))
    for title, label, metric in (
        ("Moves", "type", "sfc_moves_total"),
        ("Repairs", "result", "sfc_repairs_total"),
    ):
        query = f"sum by ({label}) (60 * {rate(metric)}) > 0"
        built.with_panel(graph(f"{title} per minute", {f"{{{{{label}}}}}": query}, span=6))
    outages = {
        "{{state}}": "sum by (state) (sfc_nodes{state!='up'})",
        "link ways down": "sum(1 - sfc_link_up)",
    }
    built.with_panel(graph("Out of service", outages, span=6))
    busiest = {"{{source}} to {{target}}": "topk(10, 8 * sfc_link_reserved_bytes_per_second)"}
    built.with_panel(graph("Busiest links", busiest, "bps", span=6))
    return with_health(built.with_row(dashboard.Row("The daemon")))


def with_health(built: dashboard.Dashboard) -> dashboard.Dashboard:
    needs_one: dict[float | None, str] = {None: "red", 1: "green"}
    built.with_panel(figure("Leaders", "sum(sfc_leader)", needs_one))
    built.with_panel(figure("Answering events", "sum(sfc_ready)", needs_one))
    built.with_panel(figure("Store works", "min(sfc_store_ok)", needs_one, "bool_yes_no"))
    built.with_panel(
        figure("Files loaded", "min(sfc_last_reload_successful)", needs_one, "bool_yes_no")
    )
    events = {"{{status}}": f"sum by (status) ({rate('sfc_events_total')})"}
    built.with_panel(graph("Events", events, "ops", stacked=True))
    durations = f"sum by (le) ({rate('sfc_decision_duration_seconds_bucket')})"
    quantiles = {
        f"p{share * 100:g}": f"histogram_quantile({share}, {durations})" for share in (0.5, 0.99)
    }
    built.with_panel(graph("Time to decide", quantiles, "s", span=6))
    behind = {
        "events": "sum(sfc_waiting_events)",
        "sink {{sink}}": "max by (sink) (sfc_sink_lag_decisions)",
    }
    built.with_panel(graph("Waiting", behind, span=6))
    built.with_panel(
        graph("Memory", {"{{instance}}": "process_resident_memory_bytes"}, "bytes", span=6)
    )
    processor = {"{{instance}}": rate("process_cpu_seconds_total")}
    return built.with_panel(graph("Processor", processor, "percentunit", span=6))


def main(folder: Path) -> None:
    boards = {"network": network(), "daemon": with_health(board("sfcd-daemon", "sfcd: the daemon"))}
    for name, built in boards.items():
        text = JSONEncoder(sort_keys=True, indent=1).encode(built.build())
        (folder / f"{name}.json").write_text(f"{text}\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent / "dashboards")
