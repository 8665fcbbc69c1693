"""Servers that take time to boot, spares, and servers that fail while their switches do not."""

import json

import pytest

from orchestrator.model import PlacementOptions
from tests.support.networks import (
    Bench,
    arrival,
    departure,
    entries,
    layout,
    link_event,
    node_event,
    states,
)
from tests.support.processes import sfcd
from tests.upkeep.test_cases import places, play

HOSTS = {"A": 4, "near": 4, "mid": 4, "far": 4}
LINKS = [("S", "A", 1), ("S", "near", 2), ("S", "mid", 3), ("S", "far", 4)]
NETWORK = layout({"S": 0, **HOSTS}, LINKS, boot_seconds=300, idle_watts=100)
SERVER_DOWN = node_event("down", "A") | {"server_only": True}


def start(policy="hca-online", **options):
    """A and `far` have been up for long, and `far` has room for two cores."""
    bench = Bench(NETWORK, policy, options=PlacementOptions(linger=0, **options))
    for node in "A", "far":
        bench.place(f"on {node}", node, node, 20, max_hops=0, time=0)
    bench.accept(departure("on A"))
    bench.place("c", "A", "A", 20, max_hops=0)
    bench.accept(
        {
            "type": "update",
            "chain": "c",
            "source": "S",
            "target": "S",
            "max_hops": None,
            "time": 1000,
        }
    )
    return bench


@pytest.mark.parametrize("policy", ["hca", "hca-online"])
def test_a_repair_goes_to_a_server_that_is_up(policy):
    entry = entries(start(policy).accept(SERVER_DOWN))["c"]
    assert (entry["nodes"], entry.get("boot")) == (["far"], None)


def test_a_repair_that_fits_no_awake_server_within_its_bound_is_dark():
    bench = start()
    bench.accept({"type": "update", "chain": "c", "max_latency_ms": 7})
    entry = entries(bench.accept(SERVER_DOWN))["c"]
    assert entry["boot"] == {"nodes": ["near"], "seconds": 300, "dark": True}


def test_a_higher_priority_gets_the_awake_room_first():
    bench = start()
    bench.place("gold", "A", "A", 20, max_hops=0, priority=5)
    bench.accept({"type": "update", "chain": "gold", "max_hops": None})
    changed = entries(bench.accept(SERVER_DOWN))
    assert (changed["gold"]["nodes"], changed["c"]["boot"]["dark"]) == (["far"], True)


def test_a_booting_server_comes_after_one_that_is_up_and_before_one_that_sleeps():
    bench = start()
    bench.place("wakes mid", "mid", "mid", 10, max_hops=0)
    first = [bench.place(name, "near", "near", 20, time=1100)["nodes"] for name in "xy"]
    assert sorted(first) == [["A"], ["far"]]
    boot = bench.place("waits", "near", "near", 20)["boot"]
    assert boot == {"nodes": ["mid"], "seconds": 200, "dark": True}
    assert "boot" not in bench.place("later", "near", "near", 10, time=1300)


def test_a_drain_may_wake_a_node_and_leaves_no_chain_dark():
    bench = start()
    bench.accept({"type": "update", "chain": "c", "max_latency_ms": 7})
    assert entries(bench.accept(node_event("drain", "A")))["c"]["boot"]["dark"] is False


def test_a_stranded_chain_does_not_return_to_its_sleeping_host():
    bench = start()
    bench.accept(link_event("down", "S", "far"))
    assert set(states(bench.accept(node_event("down", "S"))).values()) == {"stranded"}
    bench.accept(link_event("up", "S", "far"))
    assert entries(bench.accept(node_event("up", "S")))["c"]["nodes"] == ["far"]


def test_hca_places_an_arrival_as_the_paper_says():
    def hosts(network):
        bench = Bench(network, "hca")
        bench.place("up", "far", "far", 5, "G", max_hops=0, time=0)
        bench.place("booting", "near", "near", 5, "F", max_hops=0, time=1000)
        return bench.place("c", "S", "S", 5, "F")["nodes"]

    assert hosts(NETWORK) == hosts(layout({"S": 0, **HOSTS}, LINKS)) == ["near"]


def test_a_failed_server_harms_no_chain_that_only_starts_ends_or_passes_there():
    bench = Bench(layout({"A": 4, "B": 4, "C": 0}, [("C", "A", 1), ("A", "B", 1)]), "hca-online")
    bench.place("runs", "A", "A", max_hops=0)
    bench.accept({"type": "update", "chain": "runs", "max_hops": None})
    for event in node_event("drain", "A") | {"dry_run": True}, SERVER_DOWN:
        bench.accept(event)
    bench.place("passes", "C", "B")
    assert (places(bench), bench.engine.state.node_state("A")) == (
        {"runs": "B", "passes": "B"},
        "down",
    )
    bench.accept(node_event("drain", "A"))
    bench.accept(node_event("up", "A") | {"server_only": True, "keep_drain": True})
    assert bench.engine.state.node_state("A") == "drained"
    bench.accept(node_event("down", "A"))
    bench.accept(node_event("up", "A") | {"server_only": True})
    assert bench.engine.state.node_state("A") == "down"


def test_a_chain_does_not_stay_on_a_drained_server_that_fails():
    bench = Bench(layout({"A": 4}), "hca-online")
    bench.place("c", "A", "A")
    bench.accept(node_event("drain", "A"))
    assert states(bench.accept(SERVER_DOWN)) == {"c": "stranded"}
    assert states(bench.accept(node_event("up", "A"))) == {"c": "placed"}


def test_the_spare_lies_within_the_chains_bound():
    bench, _ = play("useless-spare", spares=1)
    assert bench.engine.state.readiness.spares == ("b",)


@pytest.mark.parametrize(
    "unfit",
    [{"labels": {"dpi": None}}, {"functions": {"G": {}}}, {"cores": 1}, {"upscaling_ms": 50}],
)
def test_the_spare_has_what_the_chains_need(unfit):
    network = layout({"S": 0, **HOSTS}, LINKS, labels={"dpi": "yes"})
    bench = Bench(network, "hca-online", options=PlacementOptions(spares=1))
    bench.place("c", "A", "A", 20, bound=20, require={"dpi": "yes"})
    (first,) = bench.engine.state.readiness.spares
    bench.accept(node_event("update", first) | unfit)
    assert bench.engine.state.readiness.spares not in ((first,), ())


def test_the_spare_stays_while_no_other_is_clearly_better_and_not_once_its_server_fails():
    bench = Bench(NETWORK, "hca-online", options=PlacementOptions(spares=1))
    bench.place("c", "A", "A", 10, max_hops=0)
    bench.accept({"type": "update", "chain": "c", "max_hops": None})
    spares = bench.engine.state.readiness.spares
    other = min(HOSTS.keys() - {"A", *spares})
    for event in arrival("d", other, other, max_hops=0), departure("d"), {"type": "consolidate"}:
        bench.accept(event)
        assert bench.engine.state.readiness.spares == spares
    bench.accept(node_event("down", spares[0]) | {"server_only": True})
    assert bench.engine.state.readiness.spares == (other,)


def test_a_replay_and_survive_show_what_a_spare_buys(tmp_path):
    (topology := tmp_path / "net.json").write_text(json.dumps(NETWORK))
    chains = [arrival(f"c{n}", "S", "S", 10, ["FW"], time=0) for n in range(2)]
    later = [{"type": "consolidate", "time": 1000}]

    def run(command, events, spares):
        trace = "".join(json.dumps(event) + "\n" for event in events)
        flags = "--topology", topology, "--spares", spares, "--json"
        return json.loads(sfcd(command, "-", *flags, stdin=trace).stdout)

    for spares, lost in (0, 300 + 120), (1, 0):
        host = Bench(NETWORK, "hca-online", options=PlacementOptions(spares=spares)).place(
            "c", "S", "S"
        )["nodes"][0]
        failure = node_event("down", host) | {"time": 2000}
        figures = run("replay", [*chains, failure, departure("c0", time=2120)], spares)
        assert figures["chain_seconds_lost_to_boots"] == lost
        worst = max(len(each["dark"]) for each in run("survive", chains + later, spares)["faults"])
        assert worst == (0 if spares else 2)
