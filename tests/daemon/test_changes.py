"""Faults and edited files, as the running daemon shows them."""

import json
import signal

import pytest

from tests.support.networks import arrival, layout, link_event, node_event, states
from tests.support.processes import sfcd, wait_for

NODES = {"S": 0, "A": 4, "B": 4}
LINKS = [("S", "A", 1, {"bandwidth_mbps": 8}), ("S", "B", 2)]
CHAIN = arrival("c", "S", "S", 2, ["FW"], bandwidth_kbps=1000)


@pytest.fixture
def topology(tmp_path):
    path = tmp_path / "network.json"
    path.write_text(json.dumps(layout(NODES, LINKS)))
    return path


def test_topics_and_metrics_follow_faults(serve, listen, topology):
    daemon = serve(None, "--policy", "hca", topology=topology)
    listener = listen(daemon.port)
    listener.ask(CHAIN)
    assert daemon.metric("sfc_link_utilization_ratio", source="S", target="A") == 0.25
    assert daemon.metric("sfc_link_reserved_bytes_per_second", source="A", target="S") == 250_000

    assert listener.ask(link_event("update", "S", "A", latency_ms=3))["chains"] == []
    assert listener.latest("sfc/chains/c")["latency_ms"] == 6
    listener.ask(node_event("down", "A"))
    assert listener.latest("sfc/chains/c")["nodes"] == ["B"]
    assert listener.latest("sfc/nodes/A")["state"] == "down"
    assert daemon.metric("sfc_moves_total", type="node_down") == 1
    assert daemon.metric("sfc_link_up", source="S", target="A") == 0

    listener.ask(node_event("drain", "B"))
    assert daemon.metric("sfc_nodes", state="draining") == 1
    listener.ask(link_event("down", "S", "B"))
    assert listener.latest("sfc/chains/c")["state"] == "stranded"
    assert listener.latest("sfc/nodes/B")["state"] == "drained"
    assert daemon.metric("sfc_chains", state="stranded", service="custom") == 1
    listener.ask(node_event("up", "A"))
    for result in "moved", "stranded", "restored":
        assert daemon.metric("sfc_repairs_total", result=result) == 1


def test_faults_outlive_a_restart(serve, listen, topology):
    first = serve(topology=topology)
    listener = listen(first.port)
    for event in CHAIN, node_event("down", "A"), link_event("down", "S", "B"):
        listener.ask(event)
    listener.ask(link_event("update", "S", "B", latency_ms=9))
    first.stop()
    (entry,) = listen(serve(topology=topology).port).ask(link_event("up", "S", "B"))["chains"]
    assert (entry["state"], entry["nodes"], entry["latency_ms"]) == ("placed", ["B"], 18)


def test_sighup_reloads_and_survives_a_broken_file(serve, listen, topology, tmp_path):
    catalogue = tmp_path / "catalogue.yaml"
    catalogue.write_text("functions: {}")
    daemon = serve(None, "--catalogue", catalogue, "--policy", "hca", topology=topology)
    listener = listen(daemon.port)
    listener.ask(CHAIN)

    topology.write_text("nodes: [")
    daemon.child.send_signal(signal.SIGHUP)
    daemon.wait_until(lambda: daemon.metric("sfc_last_reload_successful") == 0)
    assert "network.json, line 1" in daemon.logs("reload failed")[0]["cause"]
    assert "network.json, line 1" in sfcd("status", "--http", daemon.http).stdout
    assert listener.ask(node_event("up", "A"))["status"] == "accepted"

    topology.write_text(json.dumps(layout({"S": 0, "new": 4}, [("S", "new", 1)])))
    catalogue.write_text(
        "functions: {FW: {cores_per_user: 1}}\nservices: {wall: {vnfs: [FW], max_latency_ms: 9}}"
    )
    daemon.child.send_signal(signal.SIGHUP)
    (decision,) = wait_for(lambda: listener.decisions[2:])
    assert (decision["event_id"], states(decision)) == (None, {"c": "placed"})
    assert listener.latest("sfc/nodes/A") is None
    assert daemon.metric("sfc_last_reload_successful") == 1
    # The live chain keeps its 2 × 0.0009 cores; the new one takes a whole core.
    listener.ask(arrival("d", "new", "S", service="wall"))
    assert listener.latest("sfc/nodes/new")["instances"] == {"FW": 1.0018}


def test_a_restart_on_an_edited_topology_repairs_as_a_reload_does(
    serve, listen, mosquitto, topology
):
    first = serve(mosquitto, "--policy", "hca", topology=topology)
    listener = listen(mosquitto.port)
    listener.ask(CHAIN)
    first.stop()
    topology.write_text(json.dumps(layout({"S": 0, "B": 4}, LINKS[1:])))
    serve(mosquitto, topology=topology).stop()
    serve(mosquitto, topology=topology)
    assert listener.ask(node_event("up", "B"))["seq"] == 3
    assert listener.decisions[1]["chains"][0]["nodes"] == ["B"]
    wait_for(lambda: listener.latest("sfc/nodes/A") is None)


def test_check_reads_the_files_and_starts_nothing(topology, tmp_path):
    state = tmp_path / "state"
    assert "3 nodes (2 with cores) and 2 links" in sfcd("check", "--topology", topology).stdout
    topology.write_text(json.dumps(layout(NODES, LINKS[:1])))
    assert "2 separate parts" in sfcd("check", "--topology", topology, "--state", state).stderr
    assert not state.exists()
    topology.write_text(json.dumps(layout(NODES, [("S", "a", 1)])))
    done = sfcd("check", "--topology", topology, check=False)
    assert done.returncode == 1
    assert "unknown node 'a'" in done.stderr
