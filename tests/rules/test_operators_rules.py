import pytest

from orchestrator.formats.reloads import reload_in
from orchestrator.model import PlacementOptions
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
RING = [("S", "A", 1), ("A", "T", 1), ("S", "B", 2), ("B", "T", 2), ("A", "C", 1)]


def ring(policy="hca-online", catalogue=None, options=None, **defaults):
    sites = {"A": "east", "B": "west", "C": "east"}
    nodes = {name: {"cores": 2, "labels": {"site": site}} for name, site in sites.items()}
    bench = Bench(layout({"S": 0, "T": 0} | nodes, RING, **defaults), policy, options=options)
    if catalogue:
        functions = {name: {"cores_per_user": 0.1} | catalogue.get(name, {}) for name in "FG"}
        bench.engine.reload(reload_in({"catalogue": {"functions": functions}}))
    return bench


@both_policies
def test_a_functions_requirement_binds_that_function_alone(policy):
    bench = ring(policy, {"G": {"require": {"site": "west"}}})
    assert bench.place("c", "S", "T", 15, "FG")["nodes"] in (["A", "B"], ["C", "B"])


@both_policies
def test_a_refusal_counts_the_nodes_by_cause(policy):
    bench = ring(policy)
    bench.place("filler", "A", "A", 20, bound=1)
    reason = bench.refuse(arrival("c", "S", "T", bound=3, require={"site": "east"}))
    assert reason["message"] == "0 of 3 nodes fit: 1 is full, 1 lacks site=east, 1 is too far"
    reason = bench.refuse(arrival("c", "S", "T", 21, require={"site": ["east", "west"]}))
    assert reason["code"] == "no_capacity"
    assert reason["message"].startswith("0 of 3 nodes fit: 3 are too small. Its F has outgrown")


@pytest.mark.parametrize(
    ("rules", "hint"),
    [
        ({"require": {"stie": "east"}}, "unknown label 'stie'; the nearest known one is 'site'"),
        ({"require": {"site": "easts"}}, "unknown site 'easts'; the nearest known one is 'east'"),
    ],
)
def test_a_label_that_no_node_has_is_pointed_out(rules, hint):
    reason = ring().refuse(arrival("c", "S", "T", **rules))
    assert reason["code"] == "no_matching_node"
    assert reason["message"].endswith(hint)


@both_policies
def test_max_hops_takes_a_slower_route_with_fewer_links(policy):
    links = [("S", "A", 1), ("A", "T", 1), ("S", "T", 9)]
    bench = Bench(layout({"S": 4, "A": 0, "T": 0}, links), policy)
    assert bench.place("c", "S", "T", max_hops=1)["paths"] == [["S"], ["S", "T"]]
    assert bench.refuse(arrival("d", "S", "T", max_hops=0))["code"] == "too_many_hops"
    decision = bench.accept(link_event("down", "S", "T"))
    assert (states(decision), decision["held_by"]["c"]["code"]) == (
        {"c": "stranded"},
        "too_many_hops",
    )
    assert states(bench.accept(link_event("up", "S", "T"))) == {"c": "placed"}


@both_policies
@pytest.mark.parametrize(
    ("by", "left"), [("node", "placed"), ("site", "stranded"), ("route", "stranded")]
)
def test_a_backup_stays_apart_or_waits(policy, by, left):
    bench, apart = ring(policy), {"group": "g", "by": by}
    bench.place("primary", "S", "T", bound=2, apart=apart)
    bench.place("backup", "S", "T", apart=apart)
    assert bench.accept({"type": "consolidate"})["chains"] == []
    decision = bench.accept(node_event("down", "B"))
    assert bench.engine.state.chains["backup"].state == left
    if left == "stranded":
        assert decision["held_by"]["backup"]["code"] == "not_apart"
        assert states(bench.accept(departure("primary")))["backup"] == "placed"


def test_new_labels_move_a_chain_as_a_drain_would():
    bench = ring()
    bench.place("filler", "C", "C", 20, bound=1)
    assert bench.place("c", "S", "T", 5, require={"site": "east"})["nodes"] == ["A"]
    decision = bench.accept(node_event("update", "A") | {"labels": {"site": None}})
    assert (decision["chains"], decision["held_by"]["c"]["code"]) == ([], "no_matching_node")
    bench.accept(resize("c", 4))
    assert bench.refuse(resize("c", 6))["code"] == "no_matching_node"
    assert entries(bench.accept(departure("filler")))["c"]["nodes"] == ["C"]


@both_policies
def test_only_repairs_use_the_headroom(policy):
    bench = Bench(layout({"S": 0, "A": 2, "B": 2}, RING[::2][:2], max_utilisation=0.5), policy)
    first, second = (bench.place(name, "S", "S", 10)["nodes"][0] for name in "cd")
    assert bench.refuse(arrival("e", "S", "S"))["code"] == "headroom"
    assert bench.refuse(resize("c", 11))["code"] == "headroom"
    assert bench.accept({"type": "consolidate"})["chains"] == []
    assert entries(bench.accept(node_event("down", first)))["c"]["nodes"] == [second]
    bench.accept(resize("c", 9))


def test_links_keep_headroom_too():
    links = [("A", "B", 1, {"bandwidth_mbps": 100})]
    bench = Bench(layout({"A": 9, "B": 0}, links, max_utilisation=0.8))
    bench.place("c", "A", "B", bandwidth_kbps=80_000)
    assert bench.refuse(arrival("d", "A", "B", bandwidth_kbps=1))["code"] == "headroom"


@both_policies
def test_the_latency_margin_holds_for_a_new_chain_and_for_its_neighbours(policy):
    bench = Bench(
        layout({"A": 9}, context_switch_ms=1), policy, options=PlacementOptions(latency_margin=50)
    )
    assert bench.refuse(arrival("c", "A", "A", bound=1.9))["code"] == "headroom"
    bench.place("c", "A", "A", bound=3)
    assert bench.refuse(arrival("d", "A", "A", vnfs="G"))["code"] == "headroom"
    bench.place("d", "A", "A")


def test_higher_priority_is_repaired_first_shed_last_and_first_among_the_waiting():
    bench = Bench(layout({"S": 0, "A": 3, "B": 1}, RING[::2][:2]))
    bench.accept(node_event("drain", "B"))
    for name, bound, priority in ("low", 10, -1), ("plain", 20, 0), ("high", 30, 1):
        bench.place(name, "S", "S", 10, bound=bound, priority=priority)
    assert states(bench.accept(node_event("update", "A") | {"cores": 2})) == {"low": "stranded"}
    bench.accept(departure("low"))
    bench.accept(node_event("up", "B"))
    assert states(bench.accept(node_event("down", "A"))) == {"high": "placed", "plain": "stranded"}
    bench.accept(node_event("down", "B"))
    assert states(bench.accept(node_event("up", "B"))) == {"high": "placed"}


@both_policies
def test_preemption_displaces_as_few_as_it_can_and_moves_them_if_possible(policy):
    def filled(**options):
        bench = Bench(
            layout({"A": 4, "B": 1}, [("A", "B", 5)]), policy, options=PlacementOptions(**options)
        )
        bench.accept(node_event("drain", "B"))
        for name, users in (
            ("small1", 5),
            ("small2", 5),
            ("large", 10),
            ("equal", 10),
            ("pinned", 10),
        ):
            bench.place(
                name, "A", "A", users, pinned=name == "pinned", priority=int(name == "equal")
            )
        return bench

    def urgent(users):
        return arrival("urgent", "A", "A", users, bound=1, priority=1)

    filled().refuse(urgent(10))
    bench = filled(preemption=True)
    bench.refuse(urgent(21))
    assert states(bench.accept(urgent(10))) == {"large": "stranded", "urgent": "placed"}
    assert states(bench.accept(departure("urgent")))["large"] == "placed"
    bench.accept(node_event("up", "B"))
    *others, last = bench.accept(urgent(15))["chains"]
    assert (last["chain"], sorted(each["state"] for each in others)) == (
        "urgent",
        ["placed", "stranded"],
    )


def test_preemption_frees_a_link_too():
    links = [("A", "B", 1, {"bandwidth_mbps": 100}), ("B", "C", 1)]
    bench = Bench(
        layout({"A": 0, "B": 1, "C": 1}, links), options=PlacementOptions(preemption=True)
    )
    bench.place("low", "A", "B", bandwidth_kbps=60_000)
    event = arrival("high", "A", "C", bandwidth_kbps=60_000, priority=1)
    assert states(bench.accept(event)) == {"low": "stranded", "high": "placed"}


def test_consolidation_leaves_a_stateful_function_and_moves_the_rest():
    bench = ring(lambda draft: draft.follow(tuple(draft.chain.id)), {"G": {"stateful": True}})
    bench.place("AC", "S", "T", vnfs="GF")
    bench.place("B", "S", "T", vnfs="G")
    decision = bench.accept({"type": "consolidate"})
    assert (decision["freed_nodes"], entries(decision)["AC"]["nodes"][0]) == (["C"], "A")
    assert entries(bench.accept(node_event("drain", "A")))["AC"]["nodes"] == ["B", "B"]


def test_a_services_rules_add_to_an_arrivals_and_reach_live_chains_by_renewal():
    def catalogue(site):
        service = {"vnfs": ["FW"], "max_latency_ms": 50, "require": {"site": site}, "priority": 3}
        return reload_in({"catalogue": {"services": {"s": service}}})

    bench = ring()
    bench.engine.reload(catalogue(["east", "west"]))
    assert bench.place("own", "S", "T", service="s", require={"site": "west"})["nodes"] == ["B"]
    bench.place("plain", "S", "T", service="s", priority=0)
    assert [live.chain.rules.priority for live in bench.engine.state.chains.values()] == [3, 0]
    bench.engine.reload(catalogue("east"))
    decision = bench.accept({"type": "renew"})
    assert (entries(decision)["plain"]["nodes"], decision["remaining"]) == (["A"], ["own"])
