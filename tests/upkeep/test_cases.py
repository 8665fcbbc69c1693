"""Small traces, each about one way in which placement can go wrong. They are in `cases`."""

import json
from pathlib import Path

import pytest

from orchestrator.engine import Checkpoint, Engine
from orchestrator.formats.catalogue import load_catalogue
from orchestrator.formats.topology import load_topology
from orchestrator.model import Network
from orchestrator.settings.engine import EngineSettings
from tests.support.networks import Bench, link_event, resize, states

CASES = Path(__file__).with_name("cases")


def start(name, **settings):
    """An empty network, and the case's events."""
    bench, network = Bench(), Network(load_topology(CASES / f"{name}.yaml"))
    catalogue = load_catalogue(CASES / "catalogue.yaml", print)
    setup = EngineSettings(**settings).setup()
    bench.engine = Engine(Checkpoint(network, catalogue=catalogue), setup)
    return bench, (CASES / f"{name}.jsonl").read_bytes().splitlines()


def play(name, count=None, **settings):
    """Send a case's first events, and return the bench and the decisions."""
    bench, events = start(name, **settings)
    return bench, [bench.send(event) for event in events[:count]]


def places(bench):
    """The nodes of each chain, or its state if it is not placed."""
    return {
        name: "".join(live.placement.nodes) if live.state == "placed" else live.state
        for name, live in bench.engine.state.chains.items()
    }


def test_a_chain_without_bandwidth_crosses_a_full_link():
    assert {each["status"] for each in play("full-link")[1]} == {"accepted"}


PREEMPTION, MAKE_ROOM = {"preemption": True}, {"make_room": True}


@pytest.mark.parametrize(
    ("name", "count", "settings", "expected"),
    [
        ("repair-never-preempts", 3, PREEMPTION, {"gold": "b", "bulk": "stranded"}),
        ("repair-never-preempts", 3, MAKE_ROOM, {"gold": "stranded", "bulk": "b"}),
        ("resize-never-preempts", 3, PREEMPTION, {"gold": "a", "bulk": "stranded"}),
        ("room-after-preemption-not-offered", 4, PREEMPTION, {"gold": "b", "bronze": "b"}),
        ("same-fault-inversion", 8, {}, {"gold": "b", "tight": "c", "bulk": "stranded"}),
        ("victim-count-before-priority", 4, PREEMPTION, {"silver": "a", "bulk1": "stranded"}),
        ("victim-stateful", 3, PREEMPTION, {"nat": "a", "fw": "b", "gold": "a"}),
        ("victim-stateful", 3, MAKE_ROOM, {"nat": "a", "fw": "b", "gold": "a"}),
        ("preempt-17th-node", 34, PREEMPTION, {"gold": "h16", "bulk": "stranded"}),
        ("displaced-stranded-then-headroom", 3, PREEMPTION, {"gold": "a", "low": "stranded"}),
        ("displaced-stranded-then-headroom", 4, PREEMPTION, {"gold": "a", "low": "stranded"}),
        ("blip-leaves-degraded", 5, PREEMPTION, {"gold": "a", "bulk": "stranded"}),
        ("all-mended-still-stranded", 6, MAKE_ROOM, {"big": "a", "small": "b"}),
        ("all-mended-still-stranded", 6, {}, {"big": "stranded", "small": "a"}),
        ("drain-needs-swap", 5, MAKE_ROOM, {"free": "c", "tied": "b"}),
        ("drain-needs-swap", 5, {}, {"free": "b", "tied": "a"}),
        ("resize-moves-stateful", 6, {}, {"c": "ac"}),
        ("relabel", 3, {}, {"primary": "a", "backup": "c"}),
        ("stranded-resize", 4, {}, {"c": "a"}),
    ],
)
def test_who_gets_the_room(name, count, settings, expected):
    assert places(play(name, count, **settings)[0]).items() >= expected.items()


def test_one_small_move_admits_a_chain_and_comes_first_in_the_decision():
    assert play("fragmented3", 11)[1][-1]["status"] == "rejected"
    moved, own = play("fragmented3", 11, make_room=True)[1][-1]["chains"]
    assert (moved["chain"] in ("p2", "q2", "r2"), own["chain"]) == (True, "big")


def test_a_stranded_chain_cannot_grow_past_what_the_network_could_ever_carry():
    bench, decisions = play("stranded-resize", 3)
    assert "would not fit even an empty network" in decisions[-1]["reason"]["message"]
    assert states(bench.accept(resize("c", 8))) == {"c": "stranded"}


def test_a_degraded_chain_does_not_follow_jitter():
    assert not any(each["chains"] for each in play("degraded-follows-jitter")[1][2:])


def test_reroute_ends_a_detour_within_the_budget():
    bench, _ = play("never-returns")
    held = bench.accept({"type": "reroute", "max_moves": 0})
    assert (held["chains"], held["remaining"]) == ([], ["c"])
    (entry,) = bench.accept({"type": "reroute"})["chains"]
    assert (entry["nodes"], entry["latency_ms"]) == (["s"], 1)
    assert bench.accept({"type": "reroute", "chain": "c"})["chains"] == []
    assert bench.refuse({"type": "reroute", "chain": "d"})["code"] == "unknown_chain"
    bench, _ = play("never-returns", moves_per_hour=0)
    assert bench.accept({"type": "reroute"})["remaining"] == ["c"]


def test_a_backup_avoids_the_host_of_its_primary_where_it_can():
    (backup,) = play("backup-through-primarys-host", 2)[1][-1]["chains"]
    assert backup["paths"] == [["s", "b"], ["b", "y", "t"]]
    bench, events = start("backup-through-primarys-host")
    bench.accept(link_event("down", "y", "t"))
    assert [bench.send(event)["status"] for event in events[:2]] == ["accepted"] * 2


@pytest.mark.parametrize("policy", ["hca", "hca-online"])
def test_a_batch_places_a_primary_so_that_its_backup_has_a_route(policy):
    assert play("trap", policy=policy)[1][-1]["status"] == "rejected"
    bench, events = start("trap", policy=policy)
    decision = bench.accept({"type": "batch", "events": list(map(json.loads, events))})
    assert sorted(each["latency_ms"] for each in decision["chains"]) == [4, 4]
