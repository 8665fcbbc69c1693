"""Every panel's value against the known truth, by `promtool test rules`.

There are two domains. East has the leader `a` and the standby `b`, and west has only `w`.

- At 10 min both `a` and `b` report as leaders, for one scrape. After that `a` is dead.
- From 20 to 22 min `w` cannot be scraped, and at 30 min it restarts with its counters at zero.
- From 42 min on no daemon reports.

A new panel needs its metrics in `REPORTED`, and its values in `NETWORK` or `of_daemons`.
"""

import json
import re
import subprocess
from pathlib import Path

import pytest

from tests.support.processes import program

FOLDER = Path(__file__).parents[2] / "deploy" / "grafana" / "dashboards"
PANELS = {
    panel["title"]: panel
    for path in sorted(FOLDER.glob("*.json"))
    for panel in json.loads(path.read_text())["panels"]
    if panel["type"] != "row"
}
STEP, FAILOVER, GAP, RESTART, BLACKOUT = 10, 600, range(1200, 1320), 1800, 2520  # seconds
MOMENTS = {"steady": 480, "failover": 600, "one dead": 900, "gap": 1290, "restarted": 1830}
MOMENTS["blackout"] = 2700

# What the leaders of east and west report. For a counter, it is the increase per second.
REPORTED = {
    "sfc_active_nodes": (7, 3),
    "sfc_awake_nodes": (9, 4),
    "sfc_floor_nodes": (5, 2),
    'sfc_chains{state="placed",service="voip"}': (28, 10),
    'sfc_chains{state="degraded",service="voip"}': (2, 0),
    'sfc_chains{state="stranded",service="voip"}': (0, 4),
    'sfc_chains{state="degraded",service="web"}': (1, 0),
    'sfc_chain_latency_max_seconds{service="voip"}': (0.05, 0.07),
    'sfc_chain_latency_slack_min_seconds{service="voip"}': (0.02, 0.004),
    'sfc_chain_latency_mean_seconds{service="voip",cause="links"}': (0.01, 0.05),
    'sfc_chain_latency_mean_seconds{service="voip",cause="context_switching"}': (0.004, 0.008),
    'sfc_chain_latency_mean_seconds{service="voip",cause="upscaling"}': (0.002, 0.002),
    'sfc_chains_measured{verdict="fine",service="voip"}': (12, 4),
    'sfc_chains_measured{verdict="late",service="voip"}': (3, 1),
    'sfc_chains_measured{verdict="unmeasured",service="voip"}': (15, 5),
    'sfc_measured_latency_mean_seconds{service="voip",by="readings"}': (0.04, 0.08),
    'sfc_measured_latency_mean_seconds{service="voip",by="model"}': (0.02, 0.06),
    'sfc_measured_loss_max_ratio{service="voip"}': (0.01, 0.1),
    "sfc_chains_breaking_rules": (2, 1),
    'sfc_tenant_chains{tenant="acme"}': (11, 6),
    'sfc_tenant_cores{tenant="acme"}': (12.5, 4),
    "sfc_cores": (160, 40),
    "sfc_free_cores": (60, 9),
    'sfc_nodes_by_utilization{percent="0-50"}': (6, 1),
    'sfc_node_cores{node="X"}': (16, 8),
    'sfc_node_free_cores{node="X"}': (4, 4),
    'sfc_node_cores{node="switch"}': (0, 0),
    'sfc_node_free_cores{node="switch"}': (0, 0),
    'sfc_node_processes{node="X"}': (13, 5),
    'sfc_vnf_cores{node="X",vnf="FW"}': (8, 3),
    'sfc_vnf_cores{node="X",vnf="NAT"}': (3.5, 0.5),
    'sfc_function_cores{vnf="FW"}': (50, 20),
    'sfc_function_processes{vnf="FW"}': (55, 22),
    'sfc_link_reserved_bytes_per_second{source="X",target="Y"}': (1000, 500),
    'sfc_link_utilization_ratio{source="X",target="Y"}': (0.4, 0.9),
    'sfc_links_by_utilization{percent="0-50"}': (20, 4),
    'sfc_links{state="up"}': (14, 5),
    'sfc_links{state="down"}': (1, 2),
    'sfc_nodes{state="up"}': (9, 4),
    'sfc_nodes{state="down"}': (1, 1),
    "sfc_failed_servers": (1, 0),
    'sfc_in_headroom{kind="nodes"}': (4, 2),
    'sfc_chain_installations{state="pending"}': (3, 1),
    "sfc_installation_wait_max_seconds": (4, 9),
    'sfc_installation_seconds_bucket{le="1"}': (2, 1),
    'sfc_installation_seconds_bucket{le="+Inf"}': (2, 1),
    "sfc_power_watts": (360, 180),  # East draws twice as much after the failover.
    "sfc_awake_power_watts": (1080, 360),
    "sfc_hca_power_watts": (900, 216),
    'sfc_refusals_total{type="arrival",code="no_route"}': (0.5, 0.2),
    'sfc_refusals_total{type="dry_run",code="no_route"}': (9, 9),
    'sfc_moves_total{type="consolidate"}': (0.1, 0.2),
    'sfc_repairs_total{result="moved"}': (0.2, 0.3),
    'sfc_events_total{type="arrival",status="accepted"}': (20, 5),
    'sfc_decision_duration_seconds_bucket{le="0.1"}': (20, 5),
    'sfc_decision_duration_seconds_bucket{le="+Inf"}': (20, 5),
    "sfc_waiting_events": (0, 3),
    'sfc_sink_lag_decisions{sink="file"}': (2, 6),
}

# By panel and legend: the value with both domains, and while only east reports.
NETWORK = {
    "Degraded or stranded": (7, None),
    "Least slack": (0.004, None),
    "Free cores": (69, None),
    "Fullest link": (0.9, None),
    "Active nodes against the floor": {
        "awake": (13, 9),
        "active": (10, 7),
        "capacity floor": (7, 5),
    },
    "Awake nodes": (13, None),
    "Live chains": {"voip": (44, 30), "web": (1, 1)},
    "Refusals by reason": {"no_route": (0.7, 0.5)},
    "Cores in service": {"all": (200, 160), "free": (69, 60)},
    "Nodes by cores in use": {"0-50%": (7, 6)},
    "Fullest nodes": {"X (east)": (0.75, 0.75), "X (west)": (0.5, None)},
    "Cores by node (top 20)": {"X (east)": (11.5, 11.5), "X (west)": (3.5, None)},
    "Processes by node (top 20)": {"X (east)": (13, 13), "X (west)": (5, None)},
    "Cores by function": {"FW": (70, 50)},
    "Processes by function": {"FW": (77, 55)},
    "Busiest links": {"X to Y (east)": (8000, 8000), "X to Y (west)": (4000, None)},
    "Fullest links": {"X to Y (east)": (0.4, 0.4), "X to Y (west)": (0.9, None)},
    "Links by bandwidth reserved": {"0-50%": (24, 20)},
    "Highest latency": {"voip": (0.07, 0.05)},
    "Least slack by service": {"voip": (0.004, 0.02)},
    "Mean latency: links": {"voip": (0.02, 0.01)},  # 30 chains at 10 ms, and 10 at 50 ms
    "Mean latency: context switching": {"voip": (0.005, 0.004)},
    "Mean latency: upscaling": {"voip": (0.002, 0.002)},
    "Measured against modelled latency": {  # 15 measured chains in the east, and 5 in the west
        "voip: measured": (0.05, 0.04),
        "voip: modelled": (0.03, 0.02),
    },
    "Chains by their readings": {"fine": (16, 12), "late": (4, 3), "unmeasured": (20, 15)},
    "Highest loss": {"voip": (0.1, 0.01)},
    "Out of service": {"nodes down": (2, 1), "failed servers": (1, 1), "links down": (3, 1)},
    "In their headroom": {"nodes": (6, 4)},
    "Moves per minute": {"consolidate": (18, 6)},
    "Repairs per minute": {"moved": (30, 12)},
    "Chains against their rules": {"chains": (3, 2)},
    "Chains by tenant (top 20)": {"acme": (17, 11)},
    "Cores by tenant (top 20)": {"acme": (16.5, 12.5)},
    "Chains by installation": {"pending": (4, 3)},
    "From decision to installation": {"p99": (0.99, 0.99), "longest still waiting": (9, 4)},
    "Events": {"accepted": (25, 20)},
    "Waiting": {"events": (3, 0), "sink file": (6, 2)},
    "Time to decide": {"p50": (0.05, 0.05), "p99": (0.099, 0.099)},
}


def role_of(daemon, second):
    is_dead = {"a": second > FAILOVER, "b": False, "w": second in GAP}[daemon]
    if is_dead or second >= BLACKOUT:
        return "down"
    return "standby" if daemon == "b" and second < FAILOVER else "leader"


def of_daemons(second):
    """The true values of the panels that depend on which daemons run, and since when."""
    roles = {daemon: role_of(daemon, second) for daemon in "abw"}
    running = [daemon for daemon, role in roles.items() if role != "down"]
    silent = (not {"a", "b"} & {*running}) + ("w" not in running)
    east, west = 360 + 360 * (second >= FAILOVER), 180 * ("w" in running)
    # Nodes draw power whether or not a daemon reports. The first sample stands for 10 s.
    hours, late_hours = (second + STEP) / 3600, max(second + STEP - FAILOVER, 0) / 3600
    energy = (360 + 180) * hours + 360 * late_hours
    power = {"active nodes": east + west, "had hca placed the chains": 900 + 216 * ("w" in running)}
    power["awake nodes"] = 1080 + 360 * ("w" in running)
    minutes = range(0, min(second + 1, BLACKOUT), 60)
    return {
        "Core-hours by tenant": {"acme": sum(12.5 + 4 * (at not in GAP) for at in minutes) / 60},
        "Daemons down": 3 - len(running),
        "Domains not answering": silent,
        "Domains without a leader": silent,
        "Store works": None if silent else 1,
        "Files loaded": None if silent else 1,
        "Internal errors": None if silent else int(second > FAILOVER),
        "Why a daemon is not ready": {f"{d}: {r}": 1 for d, r in roles.items() if r != "leader"},
        "Memory": dict.fromkeys(running, 1000),
        "Processor": dict.fromkeys(running, 0.1),
        "Power": power if running else {},
        "Energy of active nodes": energy,
        "Energy of awake nodes": (1080 + 360) * hours,
        "Wakes": None if silent else 1 + 2 * (second > 880),
        # Two wakes within the minute over which the rate is taken.
        "Wakes per hour": {"wakes": 120 * (second == 900)} if running else {},
        "Saved against hca": (900 + 216) * hours - energy,
    }


def truth(moment):
    def now(both, east_alone):
        return {"gap": east_alone, "blackout": None}.get(moment, both)

    values = of_daemons(MOMENTS[moment])
    for title, each in NETWORK.items():
        is_graph = isinstance(each, dict)
        values[title] = (
            {name: now(*pair) for name, pair in each.items()} if is_graph else now(*each)
        )
    return values


def scrape(daemon, second):
    """The series that Prometheus has of a daemon at one time."""
    role, is_west = role_of(daemon, second), daemon == "w"
    if role == "down":
        return {"up": 0}
    age = second - (RESTART - STEP) * (is_west and second >= RESTART)
    series = {
        "up": 1,
        f'sfc_domain_info{{prefix="{"west" if is_west else "east"}"}}': 1,
        "sfc_leader": int(role == "leader"),
        "sfc_ready": int(role == "leader"),
        'sfc_not_ready{cause="standby"}': int(role == "standby"),
        'sfc_not_ready{cause="store"}': 0,
        "sfc_store_ok": 1,
        "sfc_last_reload_successful": 1,
        'sfc_internal_errors_total{part="http"}': int(daemon == "b" and second >= 700),
        "sfc_wakes_total": {"a": int(second >= 300), "b": 2 * (second >= 880), "w": 0}[daemon],
        "process_resident_memory_bytes": 1000,
        "process_cpu_seconds_total": age / 10,
    }
    for name, values in REPORTED.items():
        if re.search("_total|_bucket", name):
            series[name] = values[is_west] * max(age - FAILOVER * (daemon == "b"), 0)
        elif role == "leader":
            series[name] = values[is_west] * (
                2 if (name, daemon) == ("sfc_power_watts", "b") else 1
            )
    return series


def input_series():
    seconds = range(0, max(MOMENTS.values()) + 1, STEP)
    for daemon in "abw":
        scrapes = [scrape(daemon, second) for second in seconds]
        for series in sorted({name for each in scrapes for name in each}):
            name, _, labels = series.rstrip("}").partition("{")
            yield {
                "series": f'{name}{{job="sfcd",instance="{daemon}",{labels}}}',
                "values": " ".join(str(each.get(series, "stale")) for each in scrapes),
            }
    for name in "up", "process_resident_memory_bytes", "process_cpu_seconds_total":
        yield {"series": f'{name}{{job="other",instance="o"}}', "values": f"0x{len(seconds)}"}


def as_shown(panel):
    """One query for all of a panel's series, each labelled with its legend, in thousandths."""
    parts = []
    for target in panel["targets"]:
        legend, query = target["legendFormat"], f"1000 * ({target['expr']})"
        labels = re.findall(r"\{\{(\w+)\}\}", legend)
        for number, label in enumerate(labels, 1):
            legend = legend.replace(f"{{{{{label}}}}}", f"${{{number}}}")
        sources = "".join(f', "{label}"' for label in labels)
        query = f'label_join({query}, "legend", "|"{sources})'
        pattern = "[|]".join(["(.*)"] * len(labels))
        query = f'label_replace({query}, "legend", "{legend}", "legend", "{pattern}")'
        parts.append(f"round(sum by (legend) ({query}))")
    query = " or ".join(parts).replace("$instance", ".*")
    return query.replace("$__rate_interval", "1m").replace("$__range", "1h")


def test_every_panel_shows_the_truth(tmp_path):
    cases = []
    for moment, second in MOMENTS.items():
        values = truth(moment)
        assert values.keys() == PANELS.keys()
        for title, panel in PANELS.items():
            by_legend = values[title] if isinstance(values[title], dict) else {title: values[title]}
            samples = [
                {"labels": f'{{legend="{legend}"}}', "value": round(1000 * value)}
                for legend, value in by_legend.items()
                if value is not None
            ]
            cases.append(
                {"expr": as_shown(panel), "eval_time": f"{second}s", "exp_samples": samples}
            )
    group = {"interval": f"{STEP}s", "input_series": [*input_series()], "promql_expr_test": cases}
    (tmp_path / "cases.yml").write_text(json.dumps({"tests": [group]}))
    command = [program("promtool", "prometheus"), "test", "rules", tmp_path / "cases.yml"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, re.sub(r"expr: .*, time", "time", done.stdout + done.stderr)


@pytest.mark.parametrize("title", [title for title, p in PANELS.items() if p["type"] == "stat"])
def test_a_tile_without_data_is_not_green(title):
    panel = PANELS[title]
    (mapping,) = panel["fieldConfig"]["defaults"]["mappings"]
    base = panel["fieldConfig"]["defaults"]["thresholds"]["steps"][0]
    assert mapping["options"]["match"] == "null+nan"
    assert "green" not in (base["color"], mapping["options"]["result"]["color"])
    assert all(target["instant"] for target in panel["targets"])  # An old value is no data.
