"""What a daemon tells of the nodes that must be awake."""

import json
import signal
import time

import pytest

from tests.support.networks import arrival, departure, node_event
from tests.support.processes import sfcd, wait_for


@pytest.fixture
def topology(tmp_path):
    nodes = [{"id": "A", "cores": 4}, {"id": "B", "cores": 8}]
    links = [{"source": "A", "target": "B", "latency_ms": 50}]
    defaults = {"idle_watts": 100, "watts_per_core": 0}
    path = tmp_path / "net.json"
    path.write_text(json.dumps({"defaults": defaults, "nodes": nodes, "links": links}))
    return path


def on(node):
    return arrival("c", node, node, 10, ["FW"]) | {"max_latency_ms": 20}


def awake_in(nodes):
    return {node["node"] for node in nodes if node["awake"]}


def test_a_node_wakes_before_its_chain_and_sleeps_by_time_alone(serve, listen, topology):
    daemon = serve(None, "--linger", 1.5, topology=topology)
    heard = listen(daemon.port)
    assert wait_for(lambda: heard.latest("sfc/nodes/A"))["awake"] is False
    heard.ask(on("A"))
    topics = [message.topic for message in heard.messages]
    before = heard.messages[: topics.index("sfc/chains/c")]
    assert [json.loads(m.payload) for m in before if m.topic == "sfc/nodes/A"][-1]["awake"]

    # A sender's clock cannot switch the node off early.
    heard.ask(departure("c") | {"time": 5})
    seq = heard.ask({"type": "consolidate", "time": 1e9})["seq"]
    emptied = next(each for each in heard.on("sfc/nodes/A") if each["seq"] == seq - 1)
    assert (emptied["active"], emptied["awake"]) == (False, True)
    daemon.get("/api/network")  # No cache may outlive the sleep.
    heard.fetch("state")
    before = heard.query("state", id="slow")
    copied_at = heard.fetch("checkpoint")["time"]
    wait_for(lambda: not heard.latest("sfc/nodes/A")["awake"])
    states = [json.loads(daemon.get(f"/api/{route}")[1]) for route in ("state", "network")]
    for state in *states, heard.fetch("state"):
        assert (awake_in(state["nodes"]), state["seq"]) == (set(), seq)
    # An asker who is half way through gets the rest of the same text.
    assert heard.query("state", id="slow", seq=seq, offset=1)["text"] == before["text"][1:]
    wait_for(lambda: heard.fetch("checkpoint")["time"] > copied_at)
    heard.ask(on("A"))
    assert (daemon.metric("sfc_awake_nodes"), daemon.metric("sfc_wakes_total")) == (1, 2)


def test_lingering_outlasts_a_restart_and_spares_follow_the_network(
    mosquitto, serve, listen, topology, tmp_path
):
    def restart(*flags):
        if daemon:
            daemon.stop()
        return serve(mosquitto, *flags, topology=topology, state=tmp_path / "state")

    def awake():
        return awake_in(filter(None, (heard.latest(f"sfc/nodes/{node}") for node in "AB")))

    daemon = None
    daemon, heard = restart(), listen(mosquitto.port)
    for event in on("A"), departure("c"), on("B"), departure("c"), on("B"):
        heard.ask(event)
    names = "active_nodes", "awake_nodes", "wakes_total", "power_watts", "awake_power_watts"
    assert [daemon.metric(f"sfc_{name}") for name in names] == [1, 2, 2, 100, 200]
    shown = " ".join(sfcd("status", "--http", daemon.http.removeprefix("http://")).stdout.split())
    assert "awake nodes 2 (wakes since start: 2) power 100 W active, 200 W awake" in shown

    daemon = restart()
    assert awake() == awake_in(heard.fetch("state")["nodes"]) == {"A", "B"}
    assert daemon.metric("sfc_wakes_total") == 0
    heard.ask(departure("c"))

    daemon = restart("--linger", 0, "--spares", 1)
    wait_for(lambda: awake() == {"B"})
    heard.ask(node_event("drain", "B"))
    assert (awake(), daemon.metric("sfc_wakes_total")) == ({"A"}, 1)


def test_a_standby_puts_to_sleep_what_the_leader_left_awake(
    mosquitto, postgres, serve, listen, topology
):
    same = {"topology": topology, "state": postgres.new_database()}
    leader = serve(mosquitto, **same)
    standby = serve(mosquitto, "--linger", 4, **same, wait=False)
    standby.wait_until(lambda: standby.logs("following"))
    heard = listen(mosquitto.port)
    heard.ask(on("A"))
    emptied = time.monotonic()
    heard.ask(departure("c"))
    leader.stop(signal.SIGKILL)
    standby.wait_until_ready()
    wait_for(lambda: not heard.latest("sfc/nodes/A")["awake"])
    assert time.monotonic() > emptied + 3.9  # It knew that the node had just been active.
