"""Drains of all traffic, nodes without transit, and nodes that run only some functions."""

import pytest

from tests.support.networks import (
    Bench,
    arrival,
    departure,
    entries,
    layout,
    link_event,
    node_event,
    resize,
    states,
)

both_policies = pytest.mark.parametrize("policy", ["hca", "hca-online"])
# S reaches T through A in 2 ms, or through B in 10 ms.
DIAMOND = [("S", "A", 1), ("A", "T", 1), ("S", "B", 5), ("B", "T", 5)]


def diamond(policy="hca-online", **nodes):
    return Bench(layout({"S": 4, "A": 0, "B": 0, "T": 0} | nodes, DIAMOND), policy)


def test_a_drain_of_all_traffic_reroutes_what_it_can_and_names_the_rest():
    bench = diamond()
    for name, target, bound in ("loose", "T", 50), ("tight", "T", 5), ("ending", "A", 50):
        bench.place(name, "S", target, bound=bound)
    plain = bench.accept(node_event("drain", "A"))
    assert (plain["chains"], plain["remaining"], plain["passing"]) == ([], [], 3)
    full = bench.accept(node_event("drain", "A") | {"all_traffic": True})
    assert entries(full)["loose"]["paths"][1] == ["S", "B", "T"]
    codes = {name: reason["code"] for name, reason in full["held_by"].items()}
    assert codes == {"ending": "end_point", "tight": "no_transit"}
    bench.accept(departure("ending"))
    assert bench.engine.state.node_state("A") == "draining"
    assert states(bench.accept(link_event("update", "B", "T", latency_ms=0))) == {"tight": "placed"}
    assert bench.engine.state.node_state("A") == "drained"
    assert bench.accept(node_event("down", "A"))["chains"] == []


def test_a_drained_link_takes_no_new_traffic_until_a_plain_link_up():
    bench = diamond()
    bench.place("tight", "S", "T", 2, bound=5)
    assert bench.accept(link_event("drain", "T", "A"))["remaining"] == ["tight"]
    assert bench.refuse(resize("tight", 3))["code"] == "no_transit"
    assert states(bench.accept(resize("tight", 1))) == {"tight": "placed"}
    bench.accept(link_event("up", "A", "T", keep_drain=True))
    assert bench.place("new", "S", "T")["latency_ms"] == 10
    bench.accept(link_event("up", "A", "T"))
    assert bench.place("newer", "S", "T")["latency_ms"] == 2


@both_policies
def test_a_route_does_not_pass_its_own_target_if_that_has_no_transit(policy):
    links = [("S", "T", 1), ("T", "H", 1), ("S", "H", 9)]
    bench = Bench(layout({"S": 0, "T": 0, "H": 4}, links), policy)
    assert bench.place("c", "S", "T")["paths"][0] == ["S", "T", "H"]
    decision = bench.accept(node_event("update", "T") | {"transit": False})
    assert entries(decision)["c"]["paths"] == [["S", "H"], ["H", "T"]]


@both_policies
def test_a_node_without_transit_may_still_be_visited_for_a_function(policy):
    nodes = {"S": 0, "A": {"cores": 4, "transit": False}, "T": 0}
    bench = Bench(layout(nodes, [(*link, {"bandwidth_mbps": 9}) for link in DIAMOND[:2]]), policy)
    assert bench.place("c", "S", "T")["paths"] == [["S", "A"], ["A", "T"]]


@both_policies
def test_a_node_runs_only_its_functions_and_only_for_so_many_visits(policy):
    limited = {"cores": 4, "functions": {"F": {"max_visits": 2}}}
    bench = diamond(policy, S=0, A=limited, B={"cores": 4, "functions": {"G": None}})
    assert bench.place("both", "S", "T", vnfs="FG")["nodes"] == ["A", "B"]
    assert bench.refuse(arrival("twice", "S", "T", vnfs="FF"))["code"] == "function_unavailable"
    bench.place("high", "S", "T", priority=1)
    assert bench.refuse(arrival("third", "S", "T"))["message"] == (
        "0 of 2 nodes fit: 1 has no visit of F left, 1 does not run F"
    )
    lowered = node_event("update", "A") | {"functions": {"F": {"max_visits": 1}}}
    assert states(bench.accept(lowered)) == {"both": "stranded"}
    assert states(bench.accept(departure("high")))["both"] == "placed"
