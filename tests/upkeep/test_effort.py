"""Each row of the table of effort serves its cause, and no bound on effort inverts priorities."""

import random
from dataclasses import replace

import pytest

from orchestrator.engine import Engine, Reload
from orchestrator.engine.budgeted_events import ConsolidationPass
from orchestrator.model import ChainState, LiveChain, PlacementOptions
from orchestrator.rules import Checker
from orchestrator.upkeep import effort, placement
from orchestrator.upkeep.effort import Effort
from tests.support import fairness
from tests.support.networks import (
    CATALOGUE,
    Bench,
    arrival,
    departure,
    layout,
    link_event,
    node_event,
    resize,
    states,
)
from tests.upkeep.test_bursts import (
    test_a_steady_chain_makes_way_for_one_that_has_moved_twice as a_burst,
)
from tests.upkeep.test_cases import places

NOTHING = Effort(steps=0, failed_searches=0, failed_chains=0)
ROWS = [name for name, row in vars(effort).items() if isinstance(row, Effort)]
PASS = {"type": "consolidate"}


def star(hosts, **options):
    network = layout({"S": 0, **hosts}, [("S", host, 1) for host in hosts])
    return Bench(network, "hca-online", options=PlacementOptions(**options))


def put(bench, name, node, users, vnfs="F", **fields):
    """Place a chain on a node, and then leave it free to move."""
    bench.engine.handle(arrival(name, node, node, users, vnfs, max_hops=0, **fields))
    bench.engine.handle({"type": "update", "chain": name, "max_hops": None})
    bench.engine.handle({"type": "update", "chain": name, "source": "S", "target": "S"})
    assert places(bench)[name] == node * len(vnfs)


def with_more(bench, *lives, **fields):
    start = bench.engine.checkpoint()
    bench.engine = Engine(
        start._replace(chains=[*start.chains, *lives], **fields), bench.engine.setup
    )


def fragmented():
    """Four cores are free on A and B together, but on neither alone."""
    bench = star({"A": 4, "B": 4, "C": 4, "D": 1}, make_room=True)
    put(bench, "x", "A", 20)
    put(bench, "y", "B", 20)
    put(bench, "big", "C", 40, "G", priority=9)
    put(bench, "tiny", "D", 1)
    return bench


def big_waits(others=0):
    bench = fragmented()
    big = bench.engine.state.chains["big"].chain
    bench.accept(departure("big"))
    bench.accept(node_event("down", "C"))
    waiting = fairness.never_fitting(bench.engine.state, others)
    with_more(bench, LiveChain(big, ChainState.STRANDED), *waiting)
    return bench


def after(bench, *events):
    for event in events:
        bench.accept(event)
    assert places(bench)["big"] in ("A", "B")


def a_renewal():
    bench = fragmented()
    bench.accept({"type": "update", "chain": "big", "users": 20})
    bench.accept(node_event("update", "C") | {"cores": 2})
    costs = {**CATALOGUE.cores_per_user, "G": 2 * CATALOGUE.cores_per_user["G"]}
    bench.engine.reload(Reload(catalogue=replace(CATALOGUE, cores_per_user=costs)))
    after(bench, {"type": "renew"})


def a_claim():
    bench = big_waits(5)
    bench.accept(node_event("update", "B") | {"max_utilisation": 1})
    bench.accept(departure("y"))
    bench.accept(resize("x", 40))
    after(bench, node_event("down", "D"))
    assert places(bench)["tiny"] == "stranded"


SMALL_C = resize("big", 1), node_event("update", "C") | {"cores": 1}
BIG = arrival("big", "S", "S", 40)
CAUSES = {
    "ARRIVAL": lambda: after(fragmented(), *SMALL_C, departure("big"), BIG),
    "MEMBER": lambda: after(
        fragmented(), *SMALL_C, departure("big"), {"type": "batch", "events": [BIG]}
    ),
    "RESIZE": lambda: after(fragmented(), *SMALL_C, resize("big", 40)),
    "RENEWAL": a_renewal,
    "FAULT": lambda: after(fragmented(), node_event("down", "C")),
    "MEND": lambda: after(big_waits(5), node_event("update", "D") | {"cores": 2}),
    "WAITING": lambda: after(big_waits(), departure("tiny")),
    "MOST_URGENT": lambda: after(big_waits(5), departure("tiny")),
    "SMALLEST": lambda: after(big_waits(5), departure("x")),
    "IN_ROTATION": lambda: after(big_waits(5), *(resize("x", 20 - n % 10) for n in range(1, 10))),
    "IN_ROTATION_IF_RARE": lambda: after(big_waits(5), *[PASS | {"max_moves": 0}] * 3),
    "CLAIM": a_claim,
    "BURST": a_burst,
}


@pytest.mark.parametrize("row", ROWS)
def test_a_cause_is_served_by_its_own_row_and_by_no_other(row, monkeypatch):
    for other in set(ROWS) - {row}:
        monkeypatch.setattr(effort, other, NOTHING)
    CAUSES[row]()
    monkeypatch.setattr(effort, row, NOTHING)
    with pytest.raises(AssertionError):
        CAUSES[row]()


@pytest.mark.parametrize("broken", [{}, {"attempts": 0}, {"room": NOTHING._replace(depth=0)}])
def test_a_pass_makes_room_for_the_chains_of_a_node_that_it_empties(broken, monkeypatch):
    monkeypatch.setattr(effort, "PASS", effort.PASS._replace(**broken))
    bench = star({"A": 4, "B": 4, "C": 2})
    put(bench, "held on a", "A", 20, pinned=True)
    put(bench, "x", "A", 10)
    put(bench, "held on b", "B", 30, pinned=True)
    put(bench, "y", "C", 20)
    assert bench.accept(PASS)["freed_nodes"] == ([] if broken else ["C"])


@pytest.mark.parametrize(("events_since", "freed"), [(90, []), (110, ["A"])])
def test_passes_that_have_moved_more_than_events_have_earned_leave_full_nodes(events_since, freed):
    bench = star({"A": 4, "B": 4})
    put(bench, "held", "B", 1, pinned=True)
    for number in range(12):
        put(bench, f"c{number}", "A", 1)
    spent = ConsolidationPass(0, 0, moved=tuple(f"gone {number}" for number in range(75)))
    with_more(bench, passes=[spent], seq=events_since)
    assert bench.accept(PASS | {"time": 100})["freed_nodes"] == freed


@pytest.mark.parametrize("others", [0, 5])
@pytest.mark.parametrize("is_batch", [False, True])
def test_only_an_event_without_arrivals_lends_the_headroom(others, is_batch):
    bench = star({"A": {"cores": 4, "max_utilisation": 0.5}, "B": 4})
    put(bench, "old", "B", 30, priority=9)
    old = bench.engine.state.chains["old"].chain
    bench.accept(departure("old"))
    put(bench, "filler", "B", 20, pinned=True)
    waiting = fairness.never_fitting(bench.engine.state, others)
    with_more(bench, LiveChain(old, ChainState.STRANDED), *waiting)
    for number in range(8):
        new = arrival(f"new {number}", "B", "B", max_hops=0)
        bench.accept({"type": "batch", "events": [new]} if is_batch else new)
    assert places(bench)["old"] == "stranded"
    assert states(bench.accept(departure("new 0")))["old"] == "placed"


def full_network(seed):
    rng = random.Random(seed)
    bench = star(dict.fromkeys("ABCDE", 6), preemption=True)
    for number, priority in enumerate(sorted(rng.choices(range(5), k=150), reverse=True)):
        vnfs = rng.choice(["F", "FG"])
        bench.engine.handle(
            arrival(f"c{number}", "S", "S", rng.randint(1, 2), vnfs, 8, priority=priority)
        )
    return bench


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "fault", [node_event("down", "A"), link_event("update", "S", "A", latency_ms=9)]
)
def test_a_fault_harms_only_the_lowest_priorities_even_without_a_search(seed, fault, monkeypatch):
    bench = full_network(seed)
    for row in ROWS:
        monkeypatch.setattr(effort, row, NOTHING)
    state = bench.engine.state
    assert max(live.chain.rules.priority for live in state.chains_on("A")) == 4
    decision = bench.accept(fault)
    harmed = {state.chains[name].chain.rules.priority for name in state.unserved}
    assert harmed in ({0}, {0, 1})
    assert harmed == {0} or state.cores_by_priority.get(0, 0) < CATALOGUE.cores_per_user["F"] * 10
    assert set(state.unserved) <= set(states(decision))


@pytest.mark.parametrize(("hurt", "steps"), [(20, 10_000), (128, 5000), (400, 3000)])
def test_a_fault_that_hurts_many_chains_searches_less(hurt, steps, monkeypatch):
    afforded = set()

    def find_nothing(transaction, checker, scope):
        afforded.add((scope.allowance.effort.failed_chains, scope.allowance.effort.steps))

    bench = star({"A": 128, "B": 1, "C": 1}, make_room=True)
    for node in "BC":  # Together they have the cores for a chain, so a search is worth trying.
        put(bench, node, node, 9, pinned=True)
    for number in range(hurt):
        bench.accept(arrival(f"c{number}", "S", "S", 2))
    monkeypatch.setattr(placement, "find_room", find_nothing)
    assert len(bench.accept(node_event("down", "A"))["chains"]) == hurt
    rows = effort.FAULT, effort.MOST_URGENT, effort.IN_ROTATION_IF_RARE
    assert afforded == {(row.failed_chains, steps) for row in rows}


def test_an_arrival_displaces_others_even_if_its_search_finds_nothing(monkeypatch):
    monkeypatch.setattr(placement, "find_room", lambda *_: None)
    bench = star({"A": {"cores": 8, "max_utilisation": 0.5}, "B": 1}, preemption=True)
    put(bench, "pinned", "A", 5, pinned=True)
    put(bench, "silver", "A", 10, priority=2)
    put(bench, "bulk", "A", 15)
    put(bench, "movable", "A", 10)
    assert bench.refuse(arrival("huge", "S", "S", 36, priority=5))["code"] == "headroom"
    bench.accept(arrival("gold", "S", "S", 25, priority=5))
    expected = {"pinned": "A", "silver": "A", "gold": "A", "movable": "B", "bulk": "stranded"}
    assert places(bench) == expected


def test_a_cut_costs_a_few_checks_for_each_chain_though_all_priorities_differ(monkeypatch):
    bench, verdict, checks = star({"A": 64}, preemption=True), Checker.verdict, []
    for number in range(200):
        bench.place(f"c{number}", "S", "S", 1, priority=number)
    monkeypatch.setattr(Checker, "verdict", lambda *args: checks.append(1) or verdict(*args))
    outcome = bench.engine.handle(link_event("down", "S", "A"))
    assert [entry["state"] for entry in outcome.decision["chains"]] == ["stranded"] * 200
    assert len(checks) < 20 * 200
