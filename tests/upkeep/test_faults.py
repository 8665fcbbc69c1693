"""Failures, their repair, and the chains that have to wait."""

import pytest

from orchestrator.policies.hca import hca
from orchestrator.upkeep import repair
from tests.support.networks import (
    Bench,
    arrival,
    departure,
    entries,
    layout,
    link_event,
    node_event,
    sizes,
    states,
    voip,
)

# S reaches T through A in 2 ms, or through B in 10 ms.
DIAMOND = [("S", "A", 1), ("A", "T", 1), ("S", "B", 5), ("B", "T", 5)]


def diamond(a=4, b=4, **costs):
    return Bench(layout({"S": 0, "A": a, "B": b, "T": 0}, DIAMOND, **costs))


def test_a_cut_link_gets_a_new_route_and_nothing_moves():
    bench = diamond()
    bench.place("c", "S", "T")
    bench.place("untouched", "S", "A")
    decision = bench.accept(link_event("down", "T", "A"))
    assert states(decision) == {"c": "placed"}
    assert entries(decision)["c"]["paths"] == [["S", "A"], ["A", "S", "B", "T"]]
    assert decision["instances"] == []


def test_a_route_over_the_bound_makes_way_for_a_new_placement():
    bench = diamond()
    bench.place("c", "S", "T", bound=10)
    decision = bench.accept(link_event("down", "A", "T"))
    assert entries(decision)["c"]["nodes"] == ["B"]
    assert sizes(decision) == {("A", "F"): 0, ("B", "F"): 0.1}


def test_only_the_functions_of_a_failed_node_move():
    nodes = {"A": 1, "B": 1, "spare": 8}
    bench = Bench(layout(nodes, [("A", "B", 1), ("A", "spare", 1)]))
    assert bench.place("c", "A", "A", 6, "FG")["nodes"] == ["A", "B"]
    assert entries(bench.accept(node_event("down", "B")))["c"]["nodes"] == ["A", "spare"]


def test_the_tightest_chain_gets_the_last_room_and_the_other_waits_for_the_mend():
    bench = diamond(a=2, b=2)
    bench.place("a loose", "S", "T", 10, bound=50)
    bench.place("b tight", "S", "T", 10, bound=20)
    bench.place("healthy", "B", "B", 10)
    decision = bench.accept(node_event("down", "A"))
    assert states(decision) == {"b tight": "placed", "a loose": "stranded"}
    assert entries(decision)["a loose"] | {"chain": None} == {
        "chain": None,
        "state": "stranded",
        "nodes": [],
        "paths": [],
        "latency_ms": None,
    }
    assert states(bench.accept(node_event("up", "A"))) == {"a loose": "placed"}


def test_no_repair_breaks_a_healthy_chain():
    bench = diamond(upscaling_ms=4)
    bench.place("hit", "S", "T", 10)
    bench.place("healthy", "B", "B", bound=4)
    assert states(bench.accept(node_event("down", "A"))) == {"hit": "stranded"}


def test_a_chain_that_needs_only_a_route_keeps_its_cores_against_a_tighter_one():
    links = [("S", "A", 1), ("S", "B", 1), ("A", "B", 1), ("A", "T", 1), ("B", "T", 3)]
    bench = Bench(layout({"S": 0, "A": 1, "B": 1, "T": 0}, links))
    assert bench.place("tight", "S", "T", 10, bound=20)["nodes"] == ["A"]
    assert bench.place("loose", "S", "T", 10)["paths"][1] == ["B", "A", "T"]
    assert states(bench.accept(node_event("down", "A"))) == {"loose": "placed", "tight": "stranded"}


def test_a_chain_that_cannot_meet_its_bound_is_still_carried():
    bench = diamond()
    bench.place("c", "S", "T", bound=5)
    entry = entries(bench.accept(node_event("down", "A")))["c"]
    assert (entry["state"], entry["nodes"], entry["latency_ms"]) == ("degraded", ["B"], 10)
    entry = entries(bench.accept(node_event("up", "A")))["c"]
    assert (entry["state"], entry["nodes"], entry["latency_ms"]) == ("placed", ["A"], 2)


def test_a_slower_link_changes_only_the_chains_that_it_puts_over_their_bounds():
    bench = diamond(b=0)
    bench.place("loose", "S", "T")
    bench.place("tight", "S", "T", bound=5)
    decision = bench.accept(link_event("update", "A", "T", latency_ms=100))
    assert states(decision) == {"tight": "degraded"}
    assert entries(decision)["tight"]["latency_ms"] == 12  # the best that there is
    assert states(bench.accept(link_event("update", "A", "T", latency_ms=1))) == {"tight": "placed"}


def test_a_degraded_chain_recovers_when_a_neighbour_leaves():
    bench = diamond(b=0, context_switch_ms=1)
    bench.place("c", "S", "T", bound=4)
    bench.place("neighbour", "A", "A", 1, "G")
    assert states(bench.accept(link_event("update", "S", "A", latency_ms=2))) == {"c": "degraded"}
    assert states(bench.accept(departure("neighbour"))) == {"neighbour": "removed", "c": "placed"}


@pytest.mark.parametrize(
    ("faults", "mend"),
    [
        ([node_event("down", "S")], node_event("up", "S")),
        ([node_event("down", "T")], node_event("up", "T")),
        ([link_event("down", "S", "B"), link_event("down", "S", "A")], link_event("up", "B", "S")),
    ],
)
def test_a_lost_end_point_or_a_partition_strands_a_chain_until_it_is_mended(faults, mend):
    bench = diamond()
    bench.place("c", "S", "T")
    decision = [bench.accept(fault) for fault in faults][-1]
    assert (states(decision), decision["active_nodes"]) == ({"c": "stranded"}, 0)
    assert bench.refuse(arrival("new", "S", "T"))["code"] == "no_route"
    assert states(bench.accept(mend)) == {"c": "placed"}


def test_a_link_that_failed_by_itself_stays_down_when_its_node_returns():
    bench = diamond()
    for event in link_event("down", "S", "A"), node_event("down", "A"), node_event("up", "A"):
        bench.accept(event)
    assert bench.place("c", "S", "T")["paths"][0] == ["S", "B"]


def test_a_fact_is_accepted_again_and_changes_nothing():
    bench = diamond()
    bench.place("c", "S", "T")
    for fact in node_event("down", "A"), link_event("down", "S", "B"), node_event("up", "T"):
        bench.accept(fact)
        assert bench.accept(fact)["chains"] == []


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (node_event("down", "SEET"), "node: unknown node 'SEET'; the nearest known one is 'SEAT'"),
        (link_event("up", "SEAT", "salt"), "unknown node 'salt'; the nearest known one is 'SALT'"),
        (
            link_event("down", "SEAT", "ATLA"),
            "unknown link from 'SEAT' to 'ATLA'; known: 'LOSA', 'SALT'",
        ),
        (link_event("update", "SEAT", "SALT"), "give at least one of the two"),
    ],
)
def test_an_unknown_node_or_link_changes_nothing(event, message):
    bench = Bench()
    bench.accept(voip())
    assert message in bench.refuse(event, "invalid")["message"]


def test_a_drain_moves_what_it_can_reports_the_rest_and_finishes_later():
    bench = diamond(a=2, b=2)
    bench.place("first", "S", "T", 10, bound=20)
    bench.place("second", "S", "T", 10, bound=30)
    bench.place("in the way", "B", "B", 10)
    decision = bench.accept(node_event("drain", "A"))
    assert (states(decision), decision["remaining"]) == ({"first": "placed"}, ["second"])
    assert bench.refuse(arrival("new", "A", "A"))["code"] == "no_capacity"

    decision = bench.accept(departure("in the way"))
    assert (entries(decision)["second"]["nodes"], decision["active_nodes"]) == (["B"], 1)
    assert bench.accept(node_event("drain", "A"))["remaining"] == []
    bench.accept(node_event("up", "A"))
    assert bench.place("new", "A", "A")["nodes"] == ["A"]


def test_a_drain_degrades_nothing_and_a_drained_node_still_forwards():
    bench = diamond(b=8)
    bench.place("tight", "S", "T", bound=5)
    assert bench.accept(node_event("drain", "A"))["remaining"] == ["tight"]
    assert bench.place("through", "T", "S", 1, "G")["paths"] == [["T", "B"], ["B", "S"]]
    assert bench.place("past", "A", "T", 1, "G")["paths"][0] == ["A", "S", "B"]


def crowd(count, users=1):
    """A bench on which `count` chains are stranded for want of room, and B is full."""
    bench = diamond(a=count * users / 10, b=2)
    bench.accept(node_event("drain", "B"))
    for number in range(count):
        bench.place(f"w{number:03}", "S", "T", users, bound=100 + number)
    bench.accept(node_event("up", "B"))
    for name in "xy":
        assert bench.place(name, "B", "B", 10)["nodes"] == ["B"]
    assert set(states(bench.accept(node_event("down", "A"))).values()) == {"stranded"}
    return bench


def test_waiting_chains_get_returned_room_before_a_new_arrival():
    bench = crowd(150)
    decision = bench.accept(departure("x"))
    assert list(states(decision)) == ["x", *(f"w{number:03}" for number in range(10))]
    assert bench.refuse(arrival("new", "B", "B"))["code"] == "no_capacity"
    assert list(states(bench.accept(node_event("up", "A"))).values()) == ["placed"] * 140


@pytest.mark.parametrize("cause", [node_event("down", "S"), None])
def test_a_larger_backlog_costs_later_events_no_more_attempts(monkeypatch, cause):
    def attempts(backlog):
        bench = diamond(a=100, b=100)
        for number in range(backlog):
            bench.place(f"w{number}", "S", "T", bandwidth_kbps=1)
        for event in (
            [cause] if cause else (link_event("update", "S", to, bandwidth_mbps=0) for to in "AB")
        ):
            bench.accept(event)
        asked = []
        with monkeypatch.context() as patched:
            patched.setattr(repair, "restore", lambda *args, **_: asked.append(args) or False)
            for number in range(20):
                bench.place(f"n{number}", "T", "T")
                bench.accept(departure(f"n{number}"))
        return len(asked)

    assert max(attempts(20), attempts(200)) <= (0 if cause else 20 * 7)


def test_a_waiting_chain_that_is_neither_tightest_nor_smallest_gets_its_turn():
    bench = diamond(a=20, b=20)
    for number in range(30):
        bench.place(f"starved{number}", "S", "T", bound=100 + number, bandwidth_kbps=5000)
    bench.place("middling", "S", "T", 2, bound=115, bandwidth_kbps=500)
    bench.place("hog", "S", "T", bound=20, bandwidth_kbps=1000)
    bench.accept(link_event("down", "S", "B"))
    assert (
        states(bench.accept(link_event("update", "S", "A", bandwidth_mbps=1)))["middling"]
        == "stranded"
    )
    bench.accept(departure("hog"))
    for number in range(40):
        bench.place(f"n{number}", "T", "T")
    assert bench.engine.state.chains["middling"].state == "placed"


def test_a_repair_searches_where_the_policy_gives_up():
    def only_new_chains(draft):
        return None if draft.chain.id in draft.state.chains else hca(draft)

    bench = Bench(layout({"S": 0, "A": 4, "B": 4, "T": 0}, DIAMOND), only_new_chains)
    bench.place("c", "S", "T", bound=10)
    assert entries(bench.accept(link_event("down", "A", "T")))["c"]["nodes"] == ["B"]
