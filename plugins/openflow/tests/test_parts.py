"""Routers, replies, neighbours, reports and scaling, where they need no switch."""

from ipaddress import ip_address
from types import SimpleNamespace

import pytest
from sfcd_openflow import fragments, neighbours, paths, wire
from sfcd_openflow.chains import Chain
from sfcd_openflow.config import Config, Scaling
from sfcd_openflow.flows import MPLS_LABELS, Flow, digest
from sfcd_openflow.health import Health
from sfcd_openflow.installation import Failure, Installation
from sfcd_openflow.plan import Plan
from sfcd_openflow.priorities import rank
from sfcd_openflow.probes import Probes
from sfcd_openflow.scaling import Scaler
from sfcd_openflow.steering import Steering
from sfcd_openflow.switches import Frame
from sfcd_openflow.tables import FlowTables
from sfcd_openflow.wire import read_flow

from plugins.openflow.tests.test_steering import ModelSwitch, parsed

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


class Rig:
    """A plan and its steering, on model switches that outlive a `restart`."""

    def __init__(self, config):
        self.config, self.now, self.messages = config, 0, {}
        self.switches = {node: ModelSwitch(lambda flow: None) for node in config.nodes}
        self.restart()

    def restart(self):
        self.tables = FlowTables(self.config, lambda: self.now)
        self.plan = Plan(self.config, self.tables)
        self.installation = Installation(self.config, self.plan, self.tables)
        self.steering = Steering(self.plan, self.tables, lambda: self.now)
        for name in sorted(self.messages, reverse=True):
            self.put(name, self.messages[name])
        for node, switch in self.switches.items():
            self.tables.connected(node, switch)
            self.steering.switch_connected(node)

    def put(self, name, message):
        self.messages[name] = message
        self.installation.update(name, message)
        self.plan.update(name, message and Chain.from_message(message))

    def verdicts(self, seconds=0, knows_all_links=True):
        self.now += seconds
        self.steering.reconcile(knows_all_chains=True, clears_old_paths=True)
        found = self.installation.verdicts(
            self.messages, self.steering, self.now, knows_all_links=knows_all_links
        )
        return {chain["chain"]: verdict for chain, verdict in found}

    def dscps(self):
        flows = self.switches["A"].table.values()
        return {
            (flow.conditions["in_port"], flow.label_in): flow.conditions["ip_dscp"]
            for flow in flows
            if flow.is_after_router
        }


def plan_for(config):
    return Rig(config).plan


def flows_in(plan):
    return [flow for each in plan.versions.values() for flow in (*each.classifiers, *each.path)]


@pytest.mark.parametrize("source", ["10.0.0.0/8", "10.0.0.1/32", "fd00::/8", "fd00::1/128", "::/0"])
@pytest.mark.parametrize("has_extras", [False, True])
def test_every_flow_of_a_chain_is_read_back_as_it_was_written(config, source, has_extras):
    fields = config.model_dump() | {"fast_failover": has_extras}
    for node in "AB" * has_extras:
        fields["nodes"][node]["host"]["vlan"] = 7
    plan = plan_for(Config.model_validate(fields))
    ports = {"protocol": "udp", "src_port": 5, "dst_port": 53}
    plan.update("c", chain("c", "NAT FW TM NAT", src_ip=source, **ports))
    classifier, *flows = flows_in(plan)
    flows += fragments.with_copy(classifier, config)
    assert [flow.entrance for flow in flows if flow.is_classifier][1:] == [classifier.entrance] * 2
    for flow in flows:
        read, is_guard = (
            read_flow(flow.node, parsed(flow)),
            not flow.label_in and not flow.label_out,
        )
        assert (read.id, read.slot, read.needed_for) == (flow.id, flow.slot, flow.needed_for)
        assert is_guard or read.actions == flow.actions


def test_in_ipv6_the_longer_prefix_wins_and_icmp_is_its_own():
    matches = [chain(dst_ip=f"fd00::/{n}", protocol="icmp").match for n in (8, 64, 112, 128)]
    ranks = rank(dict(zip(matches, "abcd", strict=True)))
    assert [ranks[match] for match in matches] == [32, 88, 119, 120]
    assert dict(matches[0])["ip_proto"] == 58


def natted(port, **fields):
    return message(f"c{port}", protocol="udp", dst_port=port) | fields


def test_a_router_takes_47_visits_and_a_brief_shortage_is_no_failure(config):
    rig = Rig(config)
    for port in range(1, 49):
        rig.put(f"c{port}", natted(port))
    assert [name for name, works in rig.verdicts().items() if works is not True] == ["c48"]
    assert sorted(rig.dscps().values()) == sorted([*range(1, 48)] * 2)
    assert rig.verdicts(9)["c48"] is False
    assert rig.verdicts(1)["c48"] == Failure("a router on 'A' has all its 47 visits", "A")
    rig.put("c1", None)
    assert rig.verdicts(1)["c48"] is not True  # The old path is draining.
    rig.verdicts(1)
    assert rig.verdicts(1)["c48"] is True


def test_a_visit_keeps_its_dscp_through_reroutes_and_restarts(config):
    config.nodes["A"].links["C"], config.nodes["B"].links["C"] = 8, 8
    config.nodes["C"].links.update(A=1, B=2)
    rig = Rig(config)
    for port in range(1, 48):
        rig.put(f"c{port}", natted(port))
    rig.verdicts()
    before = rig.dscps()
    for route, restarts in ("ACB", False), ("ACB", True), ("AB", True):
        for port in range(1, 48):
            rig.put(f"c{port}", natted(port, paths=[["A"], list(route)]))
        if restarts:
            rig.restart()
        assert set(rig.verdicts().values()) == {True}
        rig.verdicts(2)
        assert (rig.dscps(), bool(rig.switches["C"].table)) == (before, route == "ACB")


def test_the_dscps_of_an_earlier_release_are_kept(config, monkeypatch):
    def label_of_the_next_link(chain, hop, backwards):
        leg = hop.leg + backwards * len(chain.paths)
        return MPLS_LABELS[digest(tuple(chain), leg) % len(MPLS_LABELS)]

    rig = Rig(config)
    with monkeypatch.context() as earlier:
        earlier.setattr(paths, "_visit_label", label_of_the_next_link)
        for port in range(1, 48):
            rig.put(f"c{port}", natted(port))
        rig.verdicts()
    before = rig.dscps()
    rig.restart()
    assert set(rig.verdicts().values()) == {True}
    assert (len(rig.dscps()), rig.dscps().keys() & before.keys()) == (len(before), set())


def test_a_lacking_port_is_a_failure_but_a_standby_or_a_chain_without_match_is_not(config):
    rig = Rig(config)
    far = message("far") | {"paths": [["A"], ["A", "C", "B"]]}
    for each in message("a"), message("b"), message("c", "DPI"), far:
        rig.put(each["chain"], each)
    rig.put("d", message("d") | {"match": None})
    lacking = Failure("no ports on 'A' for the function 'DPI'", "A")
    verdicts = {"a": True, "b": True, "c": lacking, "d": False, "far": False}
    assert rig.verdicts(knows_all_links=False) == verdicts
    assert rig.verdicts()["far"] == Failure("no port on 'A' for the link to 'C'")
    plan = rig.plan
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
            send_frame=lambda data, actions: sent.update({(node, actions[0][1]): data}),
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


@pytest.mark.parametrize(("remember_seconds", "resizes"), [(0, 40), (3600, 4)])
def test_a_chain_that_bursts_keeps_its_size_until_the_bursts_have_ended(remember_seconds, resizes):
    scaler, sizes = Scaler(Scaling(remember_seconds=remember_seconds)), []
    chains = {"c": {"users": 1, "bandwidth_kbps": [1]}}
    for now in range(0, 7500, 5):
        load = 50 if now % 180 < 30 and now < 3600 else 0.1
        for _, users in scaler.resizes({"c": load}, chains, now):
            sizes.append(users)
            chains["c"]["users"] = users
    assert sizes == [72, 1] * (resizes // 2)


@pytest.mark.parametrize("label", [16, 2**20 - 1])
def test_a_label_is_encoded_as_os_ken_does(label):
    wire.action(step := ("mpls_label", label)).serialize(expected := bytearray(), 0)
    assert wire.adding(Flow("A", 1, (), (step,)), 0).endswith(expected)
