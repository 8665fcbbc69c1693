"""Steering on model switches, which are checked after each single change to a table."""

import random
from concurrent.futures import Future
from dataclasses import replace
from ipaddress import ip_address, ip_network
from itertools import count, product

import pytest
from os_ken.ofproto import ofproto_v1_3_parser as messages
from sfcd_openflow import paths
from sfcd_openflow.chains import Chain
from sfcd_openflow.config import Config
from sfcd_openflow.plan import Plan
from sfcd_openflow.priorities import rank
from sfcd_openflow.steering import Steering
from sfcd_openflow.tables import FlowTables
from sfcd_openflow.wire import adding

NAMES = "abcdefghij"
# Each chain has a function of its own, which shows who carried a packet.
FUNCTIONS = {name: {"to": port, "back": port} for port, name in enumerate(NAMES, 10)}
CONFIG = Config.model_validate(
    {
        "nodes": {
            "A": {"dpid": 1, "host": {"port": 1}, "links": {"B": 2}, "vnfs": FUNCTIONS},
            "B": {"dpid": 2, "host": {"port": 1}, "links": {"A": 2}, "vnfs": FUNCTIONS},
        }
    }
)
PREFIXES = ["0.0.0.0/0", "10.0.0.0/8", "10.0.0.0/31", "10.0.0.0/32"]
ADDRESSES = ["10.0.0.0", "10.0.0.1", "10.9.9.9", "11.0.0.0"]
TRANSPORTS = [{}, {"protocol": 6}, {"protocol": 17}]
TRANSPORTS += [{"protocol": 6, "src_port": 1}, {"protocol": 6, "dst_port": 1}]
PACKETS = [
    {"src_ip": source, "dst_ip": target, "protocol": protocol, "src_port": a, "dst_port": b}
    for source, target in product(ADDRESSES, repeat=2)
    for protocol, a, b in [(1, 0, 0), (17, 1, 1), (6, 0, 0), (6, 0, 1), (6, 1, 0), (6, 1, 1)]
]
WITHIN = {(a, p) for a in ADDRESSES for p in PREFIXES if ip_address(a) in ip_network(p)}
FIELDS = {"ipv4_src": "src_ip", "ipv4_dst": "dst_ip", "ip_proto": "protocol"}
FIELDS |= {"tcp_src": "src_port", "tcp_dst": "dst_port"}


def takes(match, packet):
    return all(packet[key] == want or (packet[key], want) in WITHIN for key, want in match.items())


def bits(match):
    widths = {"protocol": 8, "src_port": 16, "dst_port": 16}
    return sum(widths.get(key) or int(value.partition("/")[2]) for key, value in match.items())


def chain(name, match, host="B"):
    paths = [["A", "B"], ["B"]] if host == "B" else [["A"], ["A", "B"]]
    return Chain.from_message({"chain": name, "match": match, "vnfs": [name], "paths": paths})


def done(result):
    future = Future()
    future.set_result(result)
    return future


def parsed(flow):
    """The message that adds `flow`, as os-ken reads it. It has the fields of a table's entry."""
    sent = adding(flow, 1)
    return messages.OFPFlowMod.parser(None, sent[0], sent[1], len(sent), 1, sent)


class ModelSwitch:
    def __init__(self, on_change):
        self.table, self.room, self._on_change = {}, 1000, on_change
        self._requests, self._errors = count(), []

    def our_flows(self):
        return done(list(map(parsed, self.table.values())))

    def barrier(self):
        errors, self._errors = self._errors, []
        return done(errors)

    def add(self, flows):
        return list(map(self._add, flows))

    def delete(self, flows):
        return [self._delete(flow.cookie) for flow in flows]

    def _add(self, flow):
        request = next(self._requests)
        if (flow.priority, flow.match) in self.table or len(self.table) < self.room:
            self.table[flow.priority, flow.match] = flow
            self._on_change(flow)
        else:
            self._errors.append((request, "full"))
        return request

    def _delete(self, cookie):
        for slot in [slot for slot, flow in self.table.items() if flow.cookie == cookie]:
            self._on_change(self.table.pop(slot))
        return next(self._requests)


class Network:
    def __init__(self):
        self.now, self.matches, self.chains, self.history = 0, {}, {}, []
        self.switches = {node: ModelSwitch(self._changed) for node in "AB"}
        self.restart()

    def _changed(self, flow):
        self.history.append(self.carriers())

    def restart(self, knowing=None):
        self.tables = FlowTables(CONFIG, lambda: self.now)
        self.plan = Plan(CONFIG, self.tables)
        self.steering = Steering(self.plan, self.tables, lambda: self.now)
        for name in sorted(self.chains if knowing is None else knowing):
            self.plan.update(name, self.chains[name])
        for node in self.switches:
            self.connect(node)

    def connect(self, node):
        self.tables.connected(node, self.switches[node])
        self.steering.switch_connected(node)

    def put(self, name, match, host="B"):
        self.matches[name], self.chains[name] = match, chain(name, match, host)
        self.plan.update(name, self.chains[name])

    def remove(self, name):
        del self.matches[name], self.chains[name]
        self.plan.update(name, None)

    def settle(self, *, whole=True):
        """Returns the packets' carriers after each change that it took."""
        self.history = []
        for _ in range(3):
            self.now += 40
            self.steering.reconcile(knows_all_chains=whole, clears_old_paths=True)
        return self.history

    def rightful(self):
        order = sorted(self.matches, key=lambda name: (-bits(self.matches[name]), name))
        return [next((n for n in order if takes(self.matches[n], p)), None) for p in PACKETS]

    def classifiers(self):
        return [
            ({FIELDS[key]: value for key, value in flow.match if key in FIELDS}, flow)
            for flow in sorted(self.switches["A"].table.values(), key=lambda f: -f.priority)
            if ("in_port", 1) in flow.match and "ip_frag" not in flow.conditions
        ]

    def carriers(self):
        ways = [(match, self._follow(flow)) for match, flow in self.classifiers()]
        return [next((way for match, way in ways if takes(match, p)), None) for p in PACKETS]

    def _follow(self, flow):
        node, label, crossed = "A", None, ""
        while flow:
            actions = dict(flow.actions)
            label = actions.get("mpls_label", label)
            port = actions.get("output") or dict(flow.match)["in_port"]
            if port == 1:
                return crossed
            if port == 2:
                node = "B" if node == "A" else "A"
            else:
                crossed += NAMES[port - 10]
            match = ("in_port", port), ("eth_type", 0x8847), ("mpls_label", label)
            flow = self.switches[node].table.get((CONFIG.priority, match))
        return "dropped"

    def has_ties(self):
        classifiers = self.classifiers()
        hits = ([flow.priority for m, flow in classifiers if takes(m, p)] for p in PACKETS)
        return any(len(set(priorities)) < len(priorities) for priorities in hits)


def random_match(draw):
    ends = {"src_ip": draw.choice(PREFIXES), "dst_ip": draw.choice(PREFIXES)}
    return ends | draw.choice(TRANSPORTS)


@pytest.mark.parametrize("seed", range(6))
def test_each_packet_has_its_old_carrier_or_its_new_one_at_every_moment(seed, monkeypatch):
    if seed % 2:  # Labels then depend on the order, and differ after a restart.
        monkeypatch.setattr(paths, "digest", lambda *parts: 0)
    draw, network = random.Random(seed), Network()
    for _ in range(50):
        before, name = network.rightful(), draw.choice(NAMES)
        if draw.random() < 0.2:
            network.restart()
        if name not in network.chains:
            network.put(name, random_match(draw))
        elif draw.random() < 0.3:
            network.put(name, random_match(draw), draw.choice("AB"))
        elif draw.random() < 0.5:
            network.put(name, network.matches[name], draw.choice("AB"))
        else:
            network.remove(name)
        after = network.rightful()
        for carriers in network.settle():
            assert all(now in either for now, *either in zip(carriers, before, after, strict=True))
        assert (network.carriers(), network.has_ties()) == (after, False)
        assert all(0 <= flow.priority - 40000 <= 120 for _, flow in network.classifiers())
    for name in list(network.chains):
        network.remove(name)
    network.settle()
    assert [switch.table for switch in network.switches.values()] == [{}, {}]


def crossed_network():
    """Three chains whose matches overlap, the first two with as many bits."""
    network = Network()
    network.put("a", {"src_ip": "10.0.0.0/31"})
    network.put("b", {"dst_ip": "10.0.0.0/31"})
    network.put("c", {"dst_ip": "10.0.0.0/32"})
    network.settle()
    return network


def test_priorities_that_count_only_bits_are_corrected_without_a_drop():
    network = crossed_network()
    flows = [replace(f, priority=40016 + bits(match)) for match, f in network.classifiers()]
    table = network.switches["A"].table
    table.clear()
    table.update({flow.slot: flow for flow in flows})
    assert network.has_ties()
    network.restart()
    assert all(carriers == network.rightful() for carriers in network.settle())
    assert not network.has_ties()


def test_a_full_table_at_the_source_leaves_the_order_as_it_was():
    network = crossed_network()
    network.remove("a")
    network.settle()
    before = network.carriers()
    network.switches["A"].room = 2
    network.put("a", {"src_ip": "10.0.0.0/31"})
    assert all(carriers == before for carriers in network.settle())
    network.switches["A"].room = 3
    network.settle()
    assert (network.carriers(), network.has_ties()) == (network.rightful(), False)


def test_a_classifier_is_withdrawn_when_a_switch_comes_back_and_refuses_its_path():
    network = crossed_network()
    network.switches["B"].table, network.switches["B"].room = {}, 2
    network.connect("B")
    network.settle()
    assert set(network.carriers()) == {"a", None}


def test_unheard_chains_are_left_as_they_are_until_the_state_is_whole():
    network = crossed_network()
    network.restart(knowing="c")
    assert network.settle(whole=False) == []
    network.remove("c")
    network.settle(whole=False)
    assert (network.carriers(), len(network.switches["B"].table)) == (network.rightful(), 4)
    network.settle()
    assert set(network.carriers()) == {None}


@pytest.mark.parametrize(("height", "lowest"), [(3, 48), (121, 0), (130, 0)])
def test_only_a_pile_higher_than_the_band_leaves_it(height, lowest):
    ends = ({("src_ip", "dst_ip")[n % 2]: f"10.0.0.{n}"} for n in range(height))
    matches = [chain("a", match).match for match in ends]
    ranks = rank({match: f"{n:03}" for n, match in enumerate(matches)})
    assert [ranks[match] for match in reversed(matches)] == list(range(lowest, lowest + height))


def test_a_chain_whose_match_changes_keeps_the_old_one_until_the_new_path_is_there():
    network = crossed_network()
    before = network.carriers()
    network.switches["B"].room = len(network.switches["B"].table)
    network.put("c", {"dst_ip": "10.0.0.0/8"})
    network.settle()
    assert network.carriers() == before
    network.switches["B"].room = 1000
    network.settle()
    assert network.carriers() == network.rightful() != before


def test_a_pass_looks_only_at_the_chains_that_changed(monkeypatch):
    def lookups_for_one_more(chains):
        for number in range(len(network.plan.versions), chains + 1):
            if number == chains:
                network.settle()
                looked_up.clear()
            match = {"protocol": 6, "dst_port": number + 1} if number else {}
            network.plan.update(f"c{number}", chain("a", match)._replace(id=f"c{number}"))
        network.settle()
        return len(looked_up)

    monkeypatch.setattr(Network, "_changed", lambda *_: None)
    network, looked_up = Network(), []
    has = network.tables.has
    monkeypatch.setattr(network.tables, "has", lambda flow: looked_up.append(flow) or has(flow))
    assert 0 < lookups_for_one_more(5) == lookups_for_one_more(300)


def test_a_switch_that_cannot_reassemble_drops_fragments_and_steers_the_rest():
    network, dropping = Network(), []
    switch, add = network.switches["A"], network.switches["A"]._add

    def add_unless_extended(flow):
        if "ip_frag" not in flow.conditions:
            return add(flow)
        switch._errors.append((request := next(switch._requests), "OFPBMC_BAD_FIELD(6)"))
        return request

    switch._add, switch.drop_fragments = add_unless_extended, lambda: dropping.append(True)
    network.put("a", {"protocol": 6, "dst_port": 1})
    network.settle()
    assert (network.carriers(), dropping) == (network.rightful(), [True])


def test_of_two_chains_with_one_match_the_other_takes_over():
    network = Network()
    for name in "ba":
        network.put(name, {})
    network.settle()
    assert set(network.carriers()) == {"a"}
    network.remove("a")
    assert {carrier for carriers in network.settle() for carrier in carriers} == {"b"}
