"""Routers, replies, neighbours, reports and scaling, where they need no switch."""

from ipaddress import ip_address
from types import SimpleNamespace

import pytest
from os_ken.ofproto import ofproto_v1_3 as of
from os_ken.ofproto import ofproto_v1_3_parser as messages
from sfcd_openflow import neighbours
from sfcd_openflow.chains import Chain
from sfcd_openflow.config import Config, Scaling
from sfcd_openflow.health import Health
from sfcd_openflow.installation import Installation
from sfcd_openflow.paths import tracking_flows
from sfcd_openflow.plan import Plan
from sfcd_openflow.priorities import rank
from sfcd_openflow.probes import Probes, probing_flows
from sfcd_openflow.scaling import Scaler
from sfcd_openflow.switches import Frame
from sfcd_openflow.wire import flow_fields, read_flow

MAC = "02:00:00:00:00:0A"


@pytest.fixture
def config():
    host = {"port": 1, "mac": MAC, "answer_for": ["10.0.0.0/24"]}
    vnfs = {
        "NAT": {"kind": "router", "to": 3, "back": 4, "to_mac": MAC, "back_mac": MAC},
        "FW": {"kind": "bridge", "to": 5, "back": 6},
        "TM": {"to": 7, "back": 7},
    }
    nodes = {
        "A": {"dpid": 1, "host": host, "links": {"B": 2}, "vnfs": vnfs},
        "B": {"dpid": 2, "host": host, "links": {"A": 2}},
        "C": {"dpid": 3},
    }
    return Config.model_validate({"replies": True, "discover_links": True, "nodes": nodes})


def message(name="c", vnfs="NAT", **match):
    vnfs = vnfs.split()
    way = {"nodes": ["A"] * len(vnfs), "paths": [["A"]] * len(vnfs) + [["A", "B"]]}
    return {"chain": name, "seq": 7, "match": match, "vnfs": vnfs, **way}


def chain(*arguments, **match):
    return Chain.from_message(message(*arguments, **match))


@pytest.mark.parametrize("source", ["10.0.0.0/8", "10.0.0.1/32", "fd00::/8", "fd00::1/128", "::/0"])
def test_every_kind_of_flow_is_read_back_as_it_was_written(config, source):
    fixed = [*tracking_flows(config), *neighbours.asking_flows(config), *probing_flows(config)]
    plan = Plan(config, fixed)
    plan.update("c", chain("c", "NAT FW TM NAT", src_ip=source, protocol="udp", dst_port=53))
    flows = [flow for table in plan.flows().values() for flow in table.values()]
    assert sum(flow.is_classifier for flow in flows) == 2
    for flow in flows:
        sent = messages.OFPFlowMod(SimpleNamespace(ofproto=of), **flow_fields(flow))
        sent.serialize()
        got = messages.OFPFlowMod.parser(None, 4, sent.msg_type, len(sent.buf), 0, bytes(sent.buf))
        assert read_flow(flow.node, got) == flow


def test_in_ipv6_the_longer_prefix_wins_and_icmp_is_its_own():
    matches = [chain(dst_ip=f"fd00::/{n}", protocol="icmp").match for n in (8, 64, 112, 128)]
    ranks = rank(dict(zip(matches, "abcd", strict=True)))
    assert [ranks[match] for match in matches] == [32, 88, 119, 120]
    assert dict(matches[0])["ip_proto"] == 58


def test_a_router_takes_47_visits_and_the_next_when_one_has_left(config):
    plan = Plan(config)
    for port in range(48):
        plan.update(f"c{port}", chain(f"c{port}", protocol="udp", dst_port=port))
    codes = [dict(f.match).get("ip_dscp") for f in plan.paths() if ("in_port", 4) in f.match]
    assert (sorted(codes), list(plan.unsteered)) == (list(range(1, 48)), ["c47"])
    old = plan.versions["c0"].path
    plan.update("c0", None)
    plan.avoid(lambda flow: any(flow.slot == each.slot for each in old))
    assert list(plan.unsteered) == ["c47"]  # while the old path drains
    plan.avoid(lambda flow: False)
    assert (len(plan.versions), plan.unsteered) == (47, {})


def test_a_lacking_port_is_a_failure_but_a_standby_or_a_chain_without_match_is_not(config):
    plan = Plan(config)
    fabric = SimpleNamespace(
        switches={},
        complaints=dict,
        has=lambda flow: True,
        flows=lambda: [flow for table in plan.flows().values() for flow in table.values()],
    )
    installation = Installation(config, plan, fabric)
    far = message("far") | {"paths": [["A"], ["A", "C", "B"]]}
    for each in (
        message("a"),
        message("b"),
        message("c", "DPI"),
        message("d") | {"match": None},
        far,
    ):
        plan.update(each["chain"], Chain.from_message(each))
        installation.chain(each["chain"], each)
    assert installation.reports(0, knows_all_links=False) == {
        "a": (7, "installed", None, None),
        "b": (7, "installed", None, None),
        "c": (7, "failed", "no ports on 'A' for the function 'DPI'", "A"),
    }
    reason = installation.reports(0, knows_all_links=True)["far"].reason
    assert reason == "no port on 'A' for the link to 'C'"
    health, link = Health(config, 0), plan.unsteered["far"][1].link
    assert list(health.not_found([link, link])) == [
        {"type": "link_down", "source": "A", "target": "C"}
    ]


@pytest.mark.parametrize(
    ("port", "asker", "wanted", "is_answered"),
    [
        (1, "10.0.0.1", "10.0.0.2", True),
        (1, "10.0.0.1", "10.0.1.2", False),
        (1, "10.0.0.1", "10.0.0.1", False),
        (1, "0.0.0.0", "10.0.0.1", False),
        (3, "10.9.0.1", "10.9.0.2", True),
        (5, "10.0.0.1", "10.0.0.2", False),
    ],
)
def test_arp_is_answered_only_where_and_for_what_it_should(
    config, port, asker, wanted, is_answered
):
    start = bytes.fromhex("ffffffffffff 020000000001 0806 0001 0800 0604 0001 020000000001")
    frame = start + ip_address(asker).packed + bytes(6) + ip_address(wanted).packed
    assert bool(neighbours.answer(config.nodes["A"], port, frame)) == is_answered
    assert not any(neighbours.answer(config.nodes["A"], port, frame[:n]) for n in range(42))


def test_discovery_follows_a_moved_cable_and_believes_only_its_own_frames(config):
    def switch(node):
        return SimpleNamespace(
            working_ports=lambda: [1, 2, 8],
            port_works=lambda port: True,
            send_frame=lambda port, data: sent.update({(node, port): data}),
        )

    def arrives(data, node, port):
        return probes.take(node, Frame(None, port, data, 0))

    sent = {}
    probes = Probes(config, {node: switch(node) for node in "ABC"}, lambda: 0)
    probes.send_what_is_due(knows_all_switches=True)
    assert ("A", 1) not in sent  # a host's port
    assert not arrives(sent["A", 8][:-3] + b"?\0\0", "C", 8)
    assert not arrives(sent["C", 2], "A", 1)
    assert not arrives(sent["C", 1], "A", 2)  # That port is typed.
    assert arrives(sent["A", 8], "C", 8) == {"A", "C"}
    assert arrives(sent["B", 8], "C", 8) == {"A", "B", "C"}
    links = [switch.links for switch in config.nodes.values()]
    assert links == [{"B": 2}, {"A": 2, "C": 8}, {"B": 8}]


@pytest.mark.parametrize(
    ("loads", "is_accepted", "expected"),
    [
        ([50, 90] * 30, True, []),
        ([200, 200, 70] * 20, True, []),
        ([10] * 24 + [60] + [10] * 24, True, []),
        ([140, 900, 210] + [140] * 60, True, [(10, 200)]),
        ([7] * 12 + [35] + [7] * 12, True, [(120, 50)]),
        ([0] * 80, True, [(120, 3)]),
        ([9000] * 80, True, [(10, 500)]),
        ([140] * 30, False, [(10, 200), (130, 200)]),
    ],
)
def test_only_a_lasting_load_outside_the_band_resizes(loads, is_accepted, expected):
    scaler, asked = Scaler(Scaling(min_users=3, max_users=500)), []
    chains = {"c": {"users": 100, "bandwidth_kbps": [64]}, "free": {"bandwidth_kbps": [0]}}
    for step, load in enumerate(loads):
        for name, users in scaler.resizes({"c": load * 64, "free": 9}, chains, step * 5):
            asked.append((step * 5, users))
            if is_accepted:
                chains[name]["users"] = users
    assert asked == expected
