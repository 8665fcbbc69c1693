"""`rebalance` gives back the headroom that repairs have taken."""

from dataclasses import replace

import pytest

from orchestrator.engine import Reload
from orchestrator.model import PlacementOptions
from orchestrator.rules import headroom
from tests.engine.test_admission import moments
from tests.support.networks import CATALOGUE, Bench, entries, layout, link_event, node_event
from tests.upkeep.test_cases import places
from tests.upkeep.test_effort import put, star

REBALANCE = {"type": "rebalance"}


def crowded(*chains):
    """A runs these chains, and may be filled to only half of its 8 cores. G is stateful."""
    bench = star({"A": 8, "B": 8})
    bench.engine.reload(Reload(catalogue=replace(CATALOGUE, stateful=frozenset("G"))))
    bench.accept(node_event("drain", "B"))
    for name, users, vnfs, *fields in chains:
        put(bench, name, "A", users, vnfs, **dict(fields))
    bench.accept(node_event("update", "A") | {"max_utilisation": 0.5})
    return bench, bench.accept(node_event("up", "B"))


@pytest.mark.parametrize(
    ("chains", "moved"),
    [
        ([("s", 10, "F"), ("t", 10, "F"), ("fits", 20, "F"), ("l", 20, "G")], {"fits": "B"}),
        ([("s", 5, "F"), ("l", 40, "F"), ("m", 12, "F")], {"l": "B"}),
        ([("s", 10, "F"), ("t", 10, "F"), ("nat", 40, "G")], {"s": "B", "t": "B"}),
        ([("both", 20, "FG"), ("nat", 15, "G")], {"both": "BA"}),
        ([("s", 5, "F"), ("nat", 20, "G"), ("large", 35, "G")], {"nat": "B"}),
    ],
)
def test_it_moves_few_chains_and_stateless_functions_first(chains, moved):
    bench, up = crowded(*chains)
    decision = bench.accept(REBALANCE)
    assert {name: places(bench)[name] for name in entries(decision)} == moved
    assert (up["rebalance_would_help"], decision["in_headroom"]) == (True, [])
    for event in REBALANCE, {"type": "consolidate", "move_stateful": True}:
        bench.accept(event | {"time": 100})
        assert not headroom.nodes_in_use(bench.engine.state)


@pytest.mark.parametrize(
    ("fields", "event", "code"),
    [
        (("pinned", True), {}, "pinned"),
        (("max_latency_ms", 2), {}, "no_place"),
        (("pinned", False), {"max_moves": 0}, "move_budget"),
    ],
)
def test_it_names_what_it_has_to_leave(fields, event, code):
    bench, _ = crowded(("c", 50, "F", fields))
    bench.accept(link_event("update", "S", "B", latency_ms=2))
    assert ("rebalance_would_help" in bench.accept(node_event("up", "B"))) == bool(event)
    decision = bench.accept(REBALANCE | event)
    (left,) = decision["in_headroom"]
    assert (decision["chains"], left["node"], left["reason"]["code"]) == ([], "A", code)


def test_it_reroutes_chains_off_a_link_in_its_headroom():
    limits = {"bandwidth_mbps": 100, "max_utilisation": 0.5}
    links = [("S", "T", 1, limits), ("S", "M", 1, limits), ("M", "T", 1, limits)]
    bench = Bench(layout({"S": 8, "M": 0, "T": 0}, links), "hca-online", options=PlacementOptions())
    for name in "ab":
        bench.place(name, "S", "T", bandwidth_kbps=40_000)
    bench.accept(link_event("down", "S", "M"))
    assert bench.accept(link_event("up", "S", "M"))["rebalance_would_help"]
    (entry,) = bench.accept(REBALANCE)["chains"]
    assert (entry["nodes"], entry["paths"][-1]) == (["S"], ["S", "M", "T"])
    assert not headroom.hops_in_use(bench.engine.state)


def test_on_random_networks_it_takes_no_headroom_and_a_second_one_moves_nothing():
    moved = 0
    for machine in moments(2000):
        engine, state = machine.engine, machine.engine.state
        for node in sorted(state.active)[:2]:
            engine.handle(node_event("update", node) | {"max_utilisation": 0.5})
        if not state.backlog:
            places_ = [*state.network.hosts, *state.network.bandwidth]
            before = [headroom.used_at(state, place) for place in places_]
            moved += len(engine.handle(REBALANCE).changes)
            assert all(
                headroom.used_at(state, x) <= was for x, was in zip(places_, before, strict=True)
            )
            assert not engine.handle(REBALANCE).changes
    assert moved >= 3
