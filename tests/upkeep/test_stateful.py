"""Stateful functions stay on few nodes, and a pass says what keeps each node active."""

import random
from dataclasses import replace

import pytest

from orchestrator.engine import Reload
from tests.support.networks import CATALOGUE, arrival, entries, link_event
from tests.upkeep.test_effort import put, star

PASS = {"type": "consolidate"}


def with_state(hosts):
    bench = star(hosts)
    bench.engine.reload(Reload(catalogue=replace(CATALOGUE, stateful=frozenset("G"))))
    return bench


@pytest.mark.parametrize("seed", range(3))
def test_stateful_functions_gather_on_few_large_nodes(seed):
    rng = random.Random(seed)
    bench = with_state({**dict.fromkeys("ABCDEF", 16), **dict.fromkeys("uvwx", 2)})
    for number in range(100):
        vnfs = "G" if number % 5 == 0 else "F"
        bench.engine.handle(arrival(f"c{number}", "S", "S", rng.randint(4, 12), vnfs))
    state = bench.engine.state
    assert len(state.chains) == 100
    assert len(state.active) >= 5
    assert len(state.stateful) <= 2
    assert state.stateful.keys() <= set("ABCDEF")


def test_only_a_pass_that_is_told_to_moves_state_and_then_the_least():
    bench = with_state({"A": 4, "B": 4, "C": 4})
    for name, node, vnfs in ("a", "A", "G"), ("b1", "B", "G"), ("b2", "B", "G"), ("c", "C", "F"):
        put(bench, name, node, 10, vnfs)
    assert bench.accept(PASS | {"dry_run": True})["plan"]["freed_nodes"] == ["C"]
    decision = bench.accept(PASS | {"move_stateful": True})
    assert (decision["freed_nodes"], sorted(entries(decision))) == (["A", "C"], ["a", "c"])


@pytest.mark.parametrize(
    ("fields", "event", "code", "words"),
    [
        ({"pinned": True}, {}, "pinned", "the pinned chain 'c'"),
        ({"vnfs": "G"}, {}, "stateful", "the stateful functions of the chain 'c'"),
        ({"max_latency_ms": 5}, {}, "latency_bound", "within its bound of 5 ms"),
        ({"require": {"dpi": "yes"}}, {}, "no_matching_node", "may run F for chain 'c'"),
        ({"users": 35}, {}, "no_capacity", "it uses 3.5 cores"),
        ({}, {"max_moves": 0}, "move_budget", "the budget has 0 left"),
    ],
)
def test_a_pass_and_its_dry_run_say_what_holds_each_node(fields, event, code, words):
    bench = with_state({"A": {"cores": 4, "labels": {"dpi": "yes"}}, "B": 4})
    put(bench, "other", "B", 10, pinned=True)
    put(bench, "c", "A", **{"users": 10} | fields)
    bench.accept(link_event("update", "S", "B", latency_ms=3))
    plan = bench.accept(PASS | event | {"dry_run": True})["plan"]
    held = bench.accept(PASS | event)["held_nodes"]
    assert (plan["held_nodes"], sorted(held), held["A"]["code"]) == (held, ["A", "B"], code)
    assert words in held["A"]["message"]


def test_the_last_active_node_is_said_to_be_the_only_one():
    bench = with_state({"A": 4, "B": 4})
    put(bench, "c", "A", 10)
    assert bench.accept(PASS)["held_nodes"]["A"]["message"].startswith("it is the only active node")
