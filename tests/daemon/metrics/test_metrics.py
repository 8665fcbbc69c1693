import json
import re
from pathlib import Path

import pytest

from tests.support.networks import arrival, departure, layout, voip


def test_gauges_follow_a_chain_that_a_neighbour_slows(serve, listen, tmp_path):
    topology = tmp_path / "one.json"
    topology.write_text(json.dumps(layout({"A": 16}, context_switch_ms=1, upscaling_ms=2)))
    daemon = serve(topology=topology)
    listener = listen(daemon.port, "sfc/decisions")

    def voip_gauges():
        names = "sfc_chain_latency_max_seconds", "sfc_chain_latency_slack_min_seconds"
        return [daemon.metric(name, service="voip") for name in names]

    listener.ask(arrival("call", "A", "A", 20, service="voip"))
    assert voip_gauges() == [0.025, 0.075]  # 5 × (3 processes + 2)
    listener.ask(arrival("neighbour", "A", "A", 100, ["IDPS"]))  # 1.07 cores
    assert voip_gauges() == [0.035, 0.065]  # 5 × (5 processes + 2)
    assert daemon.metric("sfc_chain_latency_seconds_sum", service="voip") == pytest.approx(0.025)
    for cause, seconds in ("links", 0), ("context_switching", 0.025), ("upscaling", 0.01):
        assert (
            daemon.metric("sfc_chain_latency_mean_seconds", service="voip", cause=cause) == seconds
        )
    assert daemon.metric("sfc_vnf_cores", node="A", vnf="IDPS") == 1.07
    assert daemon.metric("sfc_chains", state="placed", service="custom") == 1
    assert daemon.metric("sfc_active_nodes") == 1
    assert "neighbour" not in daemon.get("/metrics")[1]

    listener.ask(departure("neighbour"))
    assert voip_gauges() == [0.025, 0.075]
    assert daemon.metric("sfc_vnf_cores", node="A", vnf="IDPS") is None
    listener.ask(departure("call"))
    assert voip_gauges() == [None, None]
    assert daemon.metric("sfc_chains", state="placed", service="voip") == 0


def test_events_are_counted_without_labels_from_their_text(serve, listen):
    daemon = serve()
    listener = listen(daemon.port, "sfc/decisions")
    first = voip(event_id="e")
    for event in first, first, voip(), {"type": "made-up"}, voip(service="made-up"):
        listener.ask(event)
    for status in "accepted", "rejected", "invalid":
        assert daemon.metric("sfc_events_total", type="arrival", status=status) == 1
    assert daemon.metric("sfc_events_total", type="unknown", status="invalid") == 1
    assert daemon.metric("sfc_refusals_total", type="arrival", code="duplicate_chain") == 1
    assert daemon.metric("sfc_repeated_events_total") == 1
    assert daemon.metric("sfc_decision_duration_seconds_count") == 4
    assert "made-up" not in daemon.get("/metrics")[1]


def test_power_is_shown_beside_what_hca_would_draw(serve, listen, tmp_path):
    topology = tmp_path / "two.json"
    nodes = {"A": {"idle_watts": 300}, "B": {"idle_watts": 100}}
    topology.write_text(json.dumps(layout(nodes, [("A", "B", 1)], cores=8, watts_per_core=10)))
    daemon = serve(topology=topology)
    listener = listen(daemon.port, "sfc/decisions")
    for event, watts in (
        (arrival("c", "A", "B", 100, ["TM"]), [113.3, 313.3]),
        (departure("c"), [0, 0]),
    ):
        listener.ask(event)
        assert [daemon.metric(f"sfc_{name}_watts") for name in ("power", "hca_power")] == watts


def test_the_manual_lists_every_metric(serve, listen):
    daemon = serve()
    listen(daemon.port, "sfc/decisions").ask(
        {"type": "node_update", "node": "SEAT", "idle_watts": 1}
    )
    served = set(re.findall(r"^# TYPE (sfc_\w+)", daemon.get("/metrics")[1], re.MULTILINE))
    manual = (Path(__file__).parents[3] / "docs" / "monitoring.md").read_text()
    assert served == set(re.findall(r"^\| `(sfc_\w+)`", manual, re.MULTILINE))
