from itertools import combinations

from orchestrator.engine import Restraint
from tests.support.networks import Bench, departure, entries, layout


def where_told(draft):
    """A chain named `A1` goes on node A."""
    return draft.follow((draft.chain.id[0],) * len(draft.chain.functions))


def spread(chains, nodes="ABC", **restraint):
    """Nodes of 2 cores, all 1 ms apart, with chains by name and users."""
    network = layout(dict.fromkeys(nodes, 2), [(a, b, 1) for a, b in combinations(nodes, 2)])
    bench = Bench(network, where_told, Restraint(**restraint))
    for name, users in chains.items():
        bench.place(name, name[0], name[0], users)
    return bench


def consolidate(bench, **fields):
    return bench.accept({"type": "consolidate", **fields})


def test_it_empties_whole_nodes_and_a_second_pass_does_nothing():
    bench = spread({"A1": 2, "B1": 2, "B2": 2, "C1": 2, "C2": 2, "C3": 2}, cool_down=0)
    decision = consolidate(bench)
    assert (decision["freed_nodes"], decision["active_nodes"]) == (["A", "B"], 1)
    assert [entry["chain"] for entry in decision["chains"]] == ["A1", "B1", "B2"]
    assert consolidate(bench)["chains"] == []


def test_it_moves_nothing_unless_a_whole_node_comes_free():
    # The 4 users of either node's first chain fit beside the other's 14; the 10 never do.
    bench = spread({"A1": 4, "A2": 10, "B1": 4, "B2": 10, "C1": 12})
    decision = consolidate(bench)
    assert (decision["chains"], decision["freed_nodes"], decision["active_nodes"]) == ([], [], 3)


def test_it_first_moves_a_loose_chain_to_make_room_for_a_tight_one():
    links = [("A", "B", 1), ("B", "C", 10)]
    bench = Bench(layout(dict.fromkeys("ABC", 2), links), where_told)
    bench.place("A tight", "A", "A", 10, bound=2)
    for name, users in ("B loose", 6), ("B pinned", 10), ("C1", 7), ("C2", 7):
        bench.place(name, name[0], name[0], users, pinned=name == "B pinned")
    moves = [(entry["chain"], entry["nodes"]) for entry in consolidate(bench)["chains"]]
    assert moves == [("B loose", ["C"]), ("A tight", ["B"])]


def test_a_pinned_chain_keeps_its_node_awake():
    bench = spread({"B1": 2, "B2": 2}, "AB")
    bench.place("A1", "A", "A", pinned=True)
    assert consolidate(bench)["freed_nodes"] == ["B"]


def test_max_moves_holds_it_back():
    bench = spread({"A1": 2, "B1": 2, "B2": 2, "C1": 2, "C2": 2, "C3": 2})
    assert consolidate(bench, max_moves=0)["chains"] == []
    assert entries(consolidate(bench, max_moves=2)).keys() == {"A1"}


def test_the_budget_comes_back_after_an_hour():
    bench = spread({"A1": 2, "B1": 2, "C1": 2, "C2": 2}, moves_per_hour=1)
    moves = [len(consolidate(bench, time=time)["chains"]) for time in (100, 3699, 3700)]
    assert moves == [1, 0, 1]


def test_a_moved_chain_rests_for_the_cool_down():
    bench = spread({"A1": 2, "B1": 2, "B2": 2}, cool_down=60)
    assert consolidate(bench, time=0)["freed_nodes"] == ["A"]
    bench.place("C1", "C", "C", pinned=True)
    for name in "B1", "B2":
        bench.accept(departure(name))
    assert [consolidate(bench, time=time)["freed_nodes"] for time in (59, 60)] == [[], ["B"]]


def test_a_dry_run_gives_the_plan_and_changes_nothing():
    bench = spread({"A1": 2, "B1": 2, "B2": 2}, moves_per_hour=1)
    dry = consolidate(bench, dry_run=True)
    assert (dry["chains"], dry["instances"], dry["active_nodes"]) == ([], [], 2)
    real = consolidate(bench)
    changes = {key: real[key] for key in ("chains", "instances", "active_nodes")}
    assert dry["plan"] == changes | {"freed_nodes": ["A"], "gain": 1}
