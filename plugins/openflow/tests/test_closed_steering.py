"""`fail_closed` on model switches, which are checked after each single change to a table."""

import random

import pytest
from sfcd_openflow.intakes import intake_of
from sfcd_openflow.plan import Plan
from sfcd_openflow.steering import Steering
from sfcd_openflow.tables import FlowTables

from plugins.openflow.tests import test_steering as model
from plugins.openflow.tests.test_steering import NAMES, PACKETS, chain, random_match

CONFIG = model.CONFIG.model_copy(update={"fail_closed": True})


class Network(model.Network):
    def __init__(self):
        self.messages, self.booting = {}, set()
        super().__init__()

    def restart(self):
        self.tables = FlowTables(CONFIG, lambda: self.now)
        self.plan = Plan(CONFIG, self.tables)
        self.steering = Steering(
            self.plan, self.tables, lambda: self.now, lambda v: v.chain.id not in self.booting
        )
        for name in self.messages:
            self._tell(name)
        for node in self.switches:
            self.connect(node)

    def put(self, name, match, host="B", vnf=None, **fields):
        """Without a `host`, the chain is stranded."""
        self.matches[name] = match
        self.chains[name] = host and chain(name, match, host)._replace(vnfs=(vnf or name,))
        self.messages[name] = {"chain": name, "source": "A", "match": match, **fields}
        self._tell(name)

    def remove(self, name):
        super().remove(name)
        del self.messages[name]
        self.plan.set_intake(name, None)

    def boot(self, name):
        self.booting.discard(name)
        self.steering.look_again_at([name])

    def _tell(self, name):
        self.plan.update(name, self.chains[name])
        self.plan.set_intake(name, intake_of(self.messages[name], CONFIG, closes=True))

    def _follow(self, flow):
        return "dropped" if flow.is_drop else super()._follow(flow)

    def settled(self):
        self.settle()
        return set(self.carriers())


def change_some_chains(network, draw):
    for name in draw.sample(NAMES, draw.choice([1, 1, 3])):
        match = network.matches.get(name) if draw.random() < 0.6 else None
        if match and draw.random() < 0.3:
            network.remove(name)
        else:
            network.put(name, match or random_match(draw), draw.choice(["A", "B", "B", None]))
            if draw.random() < 0.2:
                network.booting.add(name)


@pytest.mark.parametrize("seed", range(6))
def test_no_packet_ever_crosses_a_chain_that_it_does_not_belong_to(seed):
    draw, network = random.Random(seed), Network()
    for _ in range(40):
        before, was_carried = network.rightful(), network.carriers()
        change_some_chains(network, draw)
        node, fault = draw.choice("AB"), draw.random()
        if fault < 0.15:
            network.switches[node].table = {}
            network.connect(node)
        elif fault > 0.85:
            network.restart()
        if draw.random() < 0.4:
            network.switches[node].room = len(network.switches[node].table) + draw.randint(0, 6)

        # A packet may stay on its old way until the controller gets to it, but takes no new one.
        after = network.rightful()
        for carriers in network.settle():
            for now, old, was, rightful in zip(carriers, was_carried, before, after, strict=True):
                assert now in (old, was, rightful, "dropped", None)
        assert all(
            now in (r, "dropped", None) for now, r in zip(network.carriers(), after, strict=True)
        )

        network.switches[node].room = 1000
        for name in list(network.booting):
            network.boot(name)
        assert all(
            now in (r, "dropped", None)
            for each in network.settle()
            for now, r in zip(each, after, strict=True)
        )
        assert network.carriers() == [r and (r if network.chains[r] else "dropped") for r in after]
    for name in list(network.chains):
        network.remove(name)
    network.settle()
    assert [switch.table for switch in network.switches.values()] == [{}, {}]


NARROW, WIDE = {"protocol": 6}, {}
TCP = next(number for number, packet in enumerate(PACKETS) if packet["protocol"] == 6)


@pytest.mark.parametrize(
    ("primary", "second", "carrier"),
    [
        ({}, {}, "dropped"),
        ({"apart": {"group": "g"}}, {"apart": {"group": "h"}}, "dropped"),
        ({"apart": {"group": "g"}}, {"apart": {"group": "g"}}, "c"),
        ({"fail_open": True}, {}, "c"),
        ({"fail_open": True}, None, "j"),
    ],
)
def test_only_a_backup_takes_over_unless_the_chain_fails_open(primary, second, carrier):
    network = Network()
    network.put("j", WIDE)
    network.put("a", NARROW, **primary)
    if second is not None:
        network.put("c", NARROW, **second)
    network.settle()
    network.put("a", NARROW, None, **primary)
    assert {carriers[TCP] for carriers in network.settle()} - {"a"} == {carrier}


def test_a_backup_wins_the_ties_of_its_primary():
    network, apart = Network(), {"group": "g"}
    network.put("a", {"src_ip": "10.0.0.0/8"}, None, apart=apart)
    network.put("b", {"dst_ip": "10.0.0.0/8"})
    network.put("c", {"src_ip": "10.0.0.0/8"}, apart=apart)
    network.settle()
    assert network.carriers() == [{"a": "c"}.get(name, name) for name in network.rightful()]


@pytest.mark.parametrize("restarts", [False, True])
def test_an_old_path_carries_on_only_if_it_has_all_the_functions(restarts):
    network = Network()
    network.put("a", NARROW)
    network.settle()
    network.booting.add("a")
    network.put("a", NARROW | {"dst_port": 1}, "A")
    port_1 = next(n for n, p in enumerate(PACKETS) if (p["protocol"], p["dst_port"]) == (6, 1))
    assert {carriers[port_1] for carriers in network.settle()} == {"a"}
    if restarts:
        network.restart()
    assert network.settled() == {"a", None}
    network.put("a", NARROW, "A", vnf="b")
    if restarts:
        network.restart()
    assert network.settled() == {"dropped", None}
    network.boot("a")
    assert network.settled() == {"b", None}


def test_after_a_restart_a_departed_chain_takes_no_packet_while_links_are_sought():
    network = Network()
    network.put("a", NARROW)
    network.settle()
    network.remove("a")
    network.put("b", WIDE, None)
    network.restart()
    network.steering.reconcile(knows_all_chains=True, knows_all_links=False, clears_old_paths=True)
    assert set(network.carriers()) == {"dropped"}
