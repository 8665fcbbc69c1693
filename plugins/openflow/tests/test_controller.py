"""The parts that need no switch."""

import re
from pathlib import Path
from types import SimpleNamespace

import pytest
from sfcd_openflow import client as files
from sfcd_openflow import paths
from sfcd_openflow.chains import Chain
from sfcd_openflow.client import ConfigError
from sfcd_openflow.config import Config
from sfcd_openflow.health import Health
from structlog.testing import capture_logs

from plugins.openflow.tests.test_parts import flows_in, plan_for

MANUAL = (Path(__file__).parents[3] / "docs" / "openflow.md").read_text()
EXAMPLE, REAL_EXAMPLE = re.findall(r"```yaml\n(.*?)```", MANUAL, re.DOTALL)


@pytest.fixture
def load(tmp_path):
    def load(text=EXAMPLE):
        (tmp_path / "openflow.yaml").write_text(text)
        return files.load(tmp_path / "openflow.yaml", Config)

    return load


def chain(name="c", vnf="FW", **match):
    paths = [["SEAT", "SALT"], ["SALT", "SEAT"]]
    return Chain.from_message({"chain": name, "match": match, "vnfs": [vnf], "paths": paths})


def test_the_manuals_examples_load(load):
    assert load(REAL_EXAMPLE).nodes["SALT"].router_ports == {4, 5}
    assert [switch.dpid for switch in load().nodes.values()] == [1, 0x1A2B]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("{SEAT: 1}", "{}", "'SEAT' has a port to 'SALT', which has none back"),
        ("to: 2", "to: 1", "nodes.SALT: port 1 has two uses"),
        ("dpid: 1", "dpid: 0x1a2b", "two nodes have the same dpid"),
        ("links:", "link:", "nodes.SEAT.link: Extra inputs"),
        ("back: 3", "back: 3, kind: router", "FW: `kind: router`, `to_mac` and `back_mac` go"),
        ('mac: "02:00:00:00:00:01"', "answer_for: [10.0.0.1]", "host: `answer_for` needs `mac`"),
        ("port: 6653", "cert: a.pem", "listen: TLS needs all of"),
        ("nodes:", "scaling: {shrink_below: 0.9}\nnodes:", "`shrink_below` should be less"),
        ("nodes:", "nodes: [", r"line \d+"),
    ],
)
def test_a_fault_in_the_file_is_named(load, old, new, message):
    with pytest.raises(ConfigError, match=message):
        load(EXAMPLE.replace(old, new))


def test_a_chain_that_needs_a_missing_port_is_named_and_not_steered(load):
    plan = plan_for(load())
    with capture_logs() as logs:
        plan.update("c", chain(vnf="TM"))
    assert (flows_in(plan), logs[0]["cause"]) == ([], "no ports on 'SALT' for the function 'TM'")


def test_labels_stay_apart_when_their_hashes_collide(load, monkeypatch):
    monkeypatch.setattr(paths, "digest", lambda *parts: 2**20 - 17)
    plan = plan_for(load())
    for port in 1, 2:
        plan.update(f"c{port}", chain(f"c{port}", protocol="udp", dst_port=port))
    labels = {flow.label_in for flow in flows_in(plan) if flow.node == "SALT"}
    assert labels == {2**20 - 1, 16, 17, 18}


def test_a_lost_switch_is_reported_after_the_grace_and_its_drain_survives(load):
    health, switch = Health(load(), now=0), SimpleNamespace(port_works=lambda port: True)

    def news(connected, now):
        events = health.events(dict.fromkeys(connected, switch), {"SALT": "drained"}, now)
        return [(event["type"], event.get("keep_drain")) for event in events if "node" in event]

    assert news(["SEAT", "SALT"], 1) == news(["SEAT"], 11) == []
    assert news(["SEAT"], 12) == [("node_down", None)]
    assert news(["SEAT"], 13) == []
    assert news(["SEAT", "SALT"], 14) == [("node_up", True)]


def test_a_controller_that_has_lost_every_switch_blames_none(load):
    health, switch = Health(load(), now=0), SimpleNamespace(port_works=lambda port: True)
    assert [*health.events({}, {}, 100), *health.events({"SEAT": switch}, {}, 105)] == []
    assert [event["node"] for event in health.events({"SEAT": switch}, {}, 111)] == ["SALT"]


def test_a_link_that_keeps_failing_must_stay_up_ever_longer(load):
    health, told = Health(load(), now=0), []
    down_at = {10, 20, 30, 36, 200}
    for now in range(210):
        switch = SimpleNamespace(port_works=lambda port, now=now: now not in down_at)
        events = health.events({"SEAT": switch, "SALT": switch}, {}, now)
        told += [(now, event["type"]) for event in events if event["source"] == "SEAT"]
    assert [now for now, kind in told if kind == "link_down"] == [10, 20, 30, 36, 200]
    assert [now for now, kind in told if kind == "link_up"] == [0, 11, 23, 35, 45, 201]
