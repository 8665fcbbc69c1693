import json
import random
from itertools import pairwise, permutations

import pytest
from playwright.sync_api import expect

from orchestrator.daemon.measuring.differences import Snapshot, differences_in
from orchestrator.daemon.measuring.readings import Readings
from orchestrator.model.units import MS
from tests.daemon.test_readings import reading, send_until
from tests.support.networks import Bench, arrival, layout, link_event
from tests.support.processes import json_lines, sfcd

RING = "ABCDEF"
HOSTS = "ACE"


class World:
    """A ring with three hosts and 30 chains, whose real latency a test can change."""

    def __init__(self, seed=1):
        nodes = {name: {"cores": 64 * (name in HOSTS), "labels": {"is": name}} for name in RING}
        links = [(a, b, 3) for a, b in pairwise(RING + RING[0])]
        self.bench = Bench(layout(nodes, links, context_switch_ms=0.4, upscaling_ms=1.75))
        self.engine, self.rng = self.bench.engine, random.Random(seed)
        for number, ends in enumerate(permutations(RING, 2)):
            host = {"is": self.rng.choice(HOSTS)}
            vnfs = self.rng.choice(["F", "FG", "FGF"])
            self.bench.place(f"c{number}", *ends, 2, vnfs, require=host)
        self.readings, self.corrections = Readings(), []
        self.readings.begin({}, self.engine.state)
        self.factors, self.delays, self.error = {}, {}, lambda name: 0

    def true_latency(self, live):
        total = sum(3 + self.delays.get(x, 0) for p in live.placement.paths for x in pairwise(p))
        for node, function, _ in live.requests():
            load = self.engine.state.loads[node]
            own = -(-load.instances[function] // 10**9)
            total += self.factors.get(node, 1) * (0.4 * load.processes + 1.75 * own)
        return total

    def slow_down(self, *links):
        self.delays = {hop: 10 for link in links for hop in (tuple(link), tuple(link[::-1]))}

    def decide(self, event):
        outcome = self.engine.handle(json.dumps(event).encode())
        assert outcome.decision["status"] == "accepted"
        self.readings.follow(outcome, self.engine.state)

    def read(self, rounds, *, learn=True):
        """Return the differences that the last round has found."""
        state = self.engine.state
        for _ in range(rounds):
            for name, live in state.chains.items():
                ms = self.true_latency(live) * self.rng.gauss(1, 0.02) + self.error(name)
                ms += (self.rng.random() < 0.05) * self.rng.expovariate(1 / 20)
                one = (name, self.engine.seq, max(ms, 0), 1, 0)
                self.readings.take(one, state, self.engine.seq, 0)
            found = differences_in(Snapshot.of(state, self.readings), noise_ms=2)
            for event in filter(None, (each.correction for each in found if learn)):
                self.corrections.append(event)
                self.decide(event)
        return found

    def factor(self, node):
        return self.engine.state.network.topology.nodes[node].latency_factor or 1

    def blamed(self):
        return {each.get("node") or each["source"] + each["target"] for each in self.corrections}


@pytest.fixture(params=range(3))
def world(request):
    return World(request.param)


def test_a_factor_is_raised_quickly_and_lowered_slowly(world):
    world.read(12)
    world.factors = {"C": 2.5}
    world.read(3)
    assert world.factor("C") == pytest.approx(2.5, rel=0.08)
    world.read(12)
    raised, world.factors = world.factor("C"), {}
    world.read(5)
    assert world.factor("C") == raised
    world.read(7)
    assert 2 / 3 * raised - 0.001 <= world.factor("C") < raised
    world.read(36)
    assert 0.99 < world.factor("C") < 1.2
    assert world.blamed() == {"C"}


def test_noise_outliers_and_a_lying_chain_correct_nothing(world):
    world.error = lambda name: world.rng.uniform(0, 2) + 1e6 * (name == "c7")
    assert world.read(30) == []
    assert world.corrections == []


def test_noisier_readings_are_trusted_less(world):
    world.error = lambda name: world.rng.gauss(0, 6)
    world.read(30)
    assert world.corrections == []


def test_a_chain_alone_on_its_node_cannot_blame_it():
    world = World()
    world.decide({"type": "node_update", "node": "B", "cores": 8})
    world.decide(arrival("liar", "B", "B", require={"is": "B"}))
    world.error = lambda name: 50 * (name == "liar")
    assert world.read(15) == []


@pytest.mark.parametrize("links", [["AB"], ["CD"], ["AB", "DE"]])
def test_a_slow_link_is_corrected_and_no_server_is_blamed(world, links):
    world.slow_down(*links)
    world.read(8)
    assert world.blamed() == set(links)
    for link in links:
        assert world.engine.state.network.latency[tuple(link)] / MS == pytest.approx(13, abs=2)
    world.delays = dict.fromkeys(world.delays, -2.9)
    world.read(60)
    assert world.blamed() == set(links)
    assert all(3 <= world.engine.state.network.latency[tuple(x)] / MS < 3.5 for x in links)


def test_a_slow_link_is_told_from_a_slow_server_beside_it(world):
    world.slow_down("AB")
    world.factors = {"A": 1.8}
    world.read(6)
    assert world.blamed() == {"A", "AB"}
    assert world.factor("A") == pytest.approx(1.85, rel=0.1)


def test_a_link_that_is_slow_one_way_is_only_named(world):
    world.delays = {("B", "A"): 10}
    (found,) = world.read(6)
    assert found.view["message"].startswith("the link B > A explains")
    assert world.corrections == []


def test_a_factor_stays_in_its_range_and_starts_from_the_operators(world):
    world.factors = {"A": 50, "C": 0.05}
    world.read(60)
    assert (world.factor("A"), world.factor("C") >= 0.25) == (8, True)
    world.decide({"type": "node_update", "node": "A", "latency_factor": 40})
    world.read(15)
    assert world.factor("A") == 40
    world.factors["A"] = 3
    world.decide({"type": "node_update", "node": "A", "latency_factor": 3})
    world.read(15)
    assert world.factor("A") == 3


def slow_chains(daemon, listener):
    """Place three chains on one node, and return it with readings that show it 3 times as slow."""
    for name, vnfs in zip("abc", (["FW"], ["FW"] * 3, ["FW"] * 5), strict=True):
        listener.ask(arrival(name, "SEAT", "SEAT", 10, vnfs, max_hops=0))
    chains = json.loads(daemon.get("/api/state")[1])["chains"]
    (node,) = {node for each in chains for node in each["nodes"]}
    return node, [reading(x["chain"], 3, 3 * x["latency_ms"]) for x in chains]


def test_without_learn_a_difference_is_only_shown(serve, listen, page):
    daemon = serve()
    listener = listen(daemon.port, "sfc/decisions")
    node, readings = slow_chains(daemon, listener)
    assert "unmeasured" in sfcd("chains", "--http", daemon.http).stdout
    send_until(listener, readings, lambda: daemon.metric("sfc_off_the_model", kind="nodes"))
    words = f"node {node} takes 200% more time than its model says"
    assert words in sfcd("status", "--http", daemon.http).stdout
    assert words in daemon.logs("off the model")[0]["cause"]
    assert "fine: 6.4 ms, 0.0% loss" in sfcd("chains", "a", "--http", daemon.http).stdout
    explained = " ".join(sfcd("explain", "a", "--http", daemon.http).stdout.split())
    assert "It is measured fine: 6.45 ms, against the model's 2.15 ms" in explained
    listener.ask(arrival("new", "SEAT", "SEAT", 1, ["FW"], bound=5))
    page.goto(f"{daemon.http}/#chain=new")
    expect(page.locator("#off-the-model")).to_contain_text(words)
    expect(page.locator("#detail")).to_contain_text("unmeasured")
    expect(page.locator(".tile", has_text="Measured fine")).to_contain_text("3 of 4")
    listener.publish({"readings": [reading("new", 4, 9, 10, 1)]}, "sfc/measurements")
    expect(page.locator("#detail dd", has_text="late")).to_contain_text("9.0 ms 10% loss")
    assert len(listener.decisions) == 4


def test_corrections_are_events_that_a_replay_repeats(serve, listen, tmp_path):
    daemon = serve(None, "--learn", state=(state := tmp_path / "own"))
    listener = listen(daemon.port, "sfc/decisions")
    node, readings = slow_chains(daemon, listener)
    send_until(listener, readings, lambda: listener.decisions[3:])
    assert json.loads(daemon.get(f"/api/node?id={node}")[1])["latency_factor"] == 3.06
    listener.ask(link_event("down", "SEAT", "SALT"))
    trace = sfcd("export", "--state", state).stdout
    assert json_lines(trace)[3]["by"] == "sfcd --learn"
    replayed = sfcd("replay", "-", "--topology", "internet2", "--decisions", "-", stdin=trace)
    assert json_lines(replayed.stdout) == listener.decisions
    daemon.stop()
    assert json.loads(serve(state=state).get(f"/api/node?id={node}")[1])["latency_factor"] == 3.06


def test_a_corrected_link_stays_on_show_until_it_is_changed(serve, listen, tmp_path):
    nodes = {name: {"cores": 8 * (name == "A"), "upscaling_ms": 1} for name in "ABC"}
    (tmp_path / "net.json").write_text(json.dumps(layout(nodes, [("A", "B", 2), ("A", "C", 2)])))
    daemon = serve(None, "--learn", topology=tmp_path / "net.json")
    listener, readings = listen(daemon.port, "sfc/decisions"), []
    for number, target in enumerate("BBBCCC"):
        seq = listener.ask(arrival(f"c{number}", "A", target, 1, ["FW"]))["seq"]
        readings.append(reading(f"c{number}", seq, 13 if target == "B" else 3))

    def shown():
        return json.loads(daemon.get("/api/status")[1])["off_the_model"]

    send_until(listener, readings, lambda: listener.decisions[6:] and shown())
    words = "the link A - B explains the readings of 3 chains: it takes 12.0 ms, not 2 ms"
    assert [each["message"] for each in shown()] == [f"{words}; sfcd has corrected it"]
    assert daemon.logs("correcting the model")[0]["cause"] == words
    listener.ask(link_event("update", "A", "B", latency_ms=12))
    send_until(listener, readings, lambda: not shown())
    assert len(listener.decisions) == 8
