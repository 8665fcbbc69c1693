"""Probes through chains: their verdicts on model switches, and their way through real ones."""

import re
from collections import Counter
from functools import partial

import pytest
from sfcd_openflow import chain_probes
from sfcd_openflow.config import Config
from sfcd_openflow.installation import Failure
from sfcd_openflow.lab.bench import _Bench
from sfcd_openflow.switches import Frame

from plugins.openflow.tests.forwarding_lab import NEEDS_A_LAB
from plugins.openflow.tests.test_parts import Rig
from plugins.openflow.tests.test_steering import done
from tests.support.processes import wait_for

VNFS = {"FW": {"to": 3, "back": 4}, "TM": {"to": 5, "back": 6}}
NODES = {
    "A": {"dpid": 1, "host": {"port": 1}, "links": {"B": 2}, "vnfs": VNFS},
    "B": {"dpid": 2, "host": {"port": 1}, "links": {"A": 2}, "vnfs": VNFS},
}
LATENCY, ROUND_TRIPS = 0.007, {"A": 0.002, "B": 0.004}


class World(Rig):
    """Packets follow each chain's flows until they meet one of the `holes`."""

    def __init__(self):
        super().__init__(Config.model_validate({"probe_chains": True, "nodes": NODES}))
        self.steering.set_fixed("probes", chain_probes.flows(self.config))
        self.probes = chain_probes.ChainProbes(self.plan, self.tables, lambda: self.now)
        self.holes, self.probe_holes, self.busy = set(), set(), set()  # Nodes with their ports.
        self.counts, self.sent, self.failures, self.blamed = Counter(), [], {}, set()
        self.filtered = None  # The chains whose probes meet the `probe_holes`, unless all do.
        self.probed = 0
        for node, switch in self.switches.items():
            switch.packet_count = lambda flow: done([self.counts[flow.id]])
            switch.packets_from = lambda port, node=node: done([self.counts[node, port]])
            switch.send_frame = partial(self._probe, node)

    def place(self, name, firewall="A"):
        paths = [["A"], ["A", "B"], ["B"]] if firewall == "A" else [["A", "B"], ["B"], ["B"]]
        way = {"vnfs": ["FW", "TM"], "nodes": [firewall, "B"], "paths": paths}
        self.put(name, {"chain": name, "seq": 7, "match": {"protocol": len(name)}, **way})
        assert self.verdicts()[name] is True
        self.failures[name] = self.probes.watch(name, 7)

    def run(self, seconds):
        """Return the readings of that time."""
        for _ in range(round(seconds * 200)):
            self.now += 0.005
            for name in self.busy:
                self._carry(self.plan.versions[name], self.holes)
            for name in self.probes.work(self.now):
                self.failures[name] = self.probes.watch(name, 7)
                self.blamed |= {name} if self.failures[name] else set()
        readings, self.probes.readings = self.probes.readings, []
        return readings

    def _carry(self, version, holes):
        for flow in version.classifiers[0], *version.path:
            self.counts.update([flow.id, (flow.node, flow.conditions["in_port"])])
            if (flow.node, dict(flow.actions).get("output")) in holes:
                return False
        return True

    def _probe(self, node, data, actions, in_port=None):
        self.sent.append(self.now)
        if in_port is None:
            assert self.probes.take(node, Frame(None, 0, data, self.now + ROUND_TRIPS[node]))
            return
        self.probed += 1
        (version,) = (
            v for v in self.plan.versions.values() if [*v.classifiers[0].actions] == actions
        )
        is_filtered = self.filtered is None or version.chain.id in self.filtered
        if self._carry(version, self.holes | self.probe_holes if is_filtered else self.holes):
            queueing = 0.02 * (self.probed % 5 != 2)
            came_at = self.now + LATENCY + sum(ROUND_TRIPS.values()) / 2 + queueing
            assert self.probes.take("B", frame := Frame(None, 2, data, came_at))
            assert not self.probes.take("B", frame)


@pytest.fixture
def world():
    world = World()
    world.place("a")
    world.place("bb")
    world.run(2)
    return world


def test_a_reading_is_the_quickest_probe_less_the_way_through_the_controller(world):
    assert world.run(2)[0] == {"chain": "a", "seq": 7, "latency_ms": 7, "sent": 5, "lost": 0}


def test_probes_are_paced_and_every_chain_has_its_turn(world):
    for length in range(3, 61):
        world.place("c" * length)
    world.sent.clear()
    assert len({reading["chain"] for reading in world.run(7)}) == 60
    assert len(world.sent) <= 7 / 0.007


@pytest.mark.parametrize(
    ("hole", "failure"),
    [
        (("A", 3), Failure("packets go into 'FW' on 'A', and none come out", "A")),
        (("B", 5), Failure("packets go into 'TM' on 'B', and none come out", "B")),
        (("A", 2), Failure("its probes are lost on the way to 'TM' on 'B'", "B")),
    ],
)
@pytest.mark.parametrize("busy", [set(), {"a"}])
def test_the_counters_name_the_node_at_fault_until_probes_come_back(world, hole, failure, busy):
    world.holes, world.busy = {hole}, busy
    assert world.run(7)[-1]["latency_ms"] is None
    assert world.failures == {"a": failure, "bb": failure}
    world.holes = set()
    world.run(3)
    assert world.failures == {"a": None, "bb": None}


def test_a_brief_silence_is_told_as_loss(world):
    world.holes = {("A", 3)}
    readings = world.run(2)
    world.holes = set()
    readings += world.run(3)
    assert (max(reading["lost"] for reading in readings), world.blamed) == (10, set())


@pytest.mark.parametrize("busy", ["a", "bb"])
def test_a_firewall_that_passes_any_chains_traffic_is_not_at_fault(world, busy):
    world.probe_holes, world.busy = {("A", 3)}, {busy}
    assert {reading["lost"] for reading in world.run(10)} == {0}
    assert (world.run(3), world.blamed) == ([], set())


def test_a_busy_chain_vouches_for_its_firewall_long_after_its_own_probes_have_stopped(world):
    world.probe_holes, world.busy, world.filtered = {("A", 3)}, {"a"}, {"a"}
    world.run(15)
    world.filtered = None
    world.run(15)
    assert world.blamed == set()


@pytest.mark.parametrize("tenths", range(1, 45, 2))
@pytest.mark.parametrize("busy", ["a", "bb"])
def test_a_function_that_works_once_more_before_it_dies_is_at_fault(world, tenths, busy):
    world.holes, world.busy = {("A", 3)}, {busy}
    world.run(tenths / 10)
    world.holes = set()
    world.run(0.1)
    world.holes = {("A", 3)}
    world.run(8)
    failure = Failure("packets go into 'FW' on 'A', and none come out", "A")
    assert world.failures == {"a": failure, "bb": failure}


def test_a_rule_that_drops_probes_everywhere_moves_an_idle_chain_only_once(world):
    world.probe_holes = {("A", 3), ("B", 3)}
    world.run(7)
    assert world.failures["a"].node == "A"
    world.place("a", firewall="B")
    world.run(2)
    assert ({reading["chain"] for reading in world.run(10)}, world.failures["a"]) == ({"bb"}, None)


@NEEDS_A_LAB[0]
@NEEDS_A_LAB[1]
def test_probes_reach_no_host_and_are_no_load():
    def packets(node, *match):
        return sum(map(int, re.findall(r"n_packets=(\d+)", lab.ofctl("dump-flows", node, *match))))

    with _Bench(probe_chains=True, fast_failover=True, watch_links=False) as lab:
        (receipt,) = lab.send(*lab.new_chains(1))
        wait_for(lambda: len(lab.heard("measurements")) >= 2)
        for message in lab.heard("measurements"):
            assert message["readings"][0].items() >= {"seq": receipt["seq"], "lost": 0}.items()
        wait_for(lambda: packets("D", "reg7=1,ip") >= 10)
        assert packets("D", f"out_port={lab.config['nodes']['D']['host']['port']}") == 0
        assert packets("A", "udp") == 0
