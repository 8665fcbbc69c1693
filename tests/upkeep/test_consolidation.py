from itertools import combinations

import pytest

from orchestrator.engine import MoveBudget
from orchestrator.model.units import WATT
from orchestrator.policies.online import hca_online
from tests.support.networks import Bench, departure, entries, layout


def where_told(draft):
    """A chain named `A1` goes on node A."""
    return draft.follow((draft.chain.id[0],) * len(draft.chain.functions))


def spread(chains, nodes="ABC", **move_budget):
    """Nodes of 2 cores, all 1 ms apart, with chains by name and users."""
    network = layout(dict.fromkeys(nodes, 2), [(a, b, 1) for a, b in combinations(nodes, 2)])
    bench = Bench(network, where_told, MoveBudget(**move_budget))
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
    assert dry["plan"] == changes | {
        "freed_nodes": ["A"],
        "gain": 1,
        "held_nodes": real["held_nodes"],
    }


def star(stuck):
    """X and Y are close. Each far node has one chain, which can be nowhere else."""
    far = [chr(0x4E00 + number) for number in range(stuck)]
    links = [("X", "Y", 1), *(("X", node, 30) for node in far)]
    bench = Bench(layout(dict.fromkeys([*far, "X", "Y"], 2), links), where_told)
    for name in *far, "X1", "X2", "X3", "Y1", "Y2":
        bench.place(name, name[0], name[0], bound=20, pinned=name == "X1")
    return bench


def test_nodes_that_cannot_be_emptied_hide_no_other():
    assert consolidate(star(3))["freed_nodes"] == ["Y"]
    bench = star(90)
    assert any(consolidate(bench)["freed_nodes"] == ["Y"] for _ in range(12))


def test_a_node_of_many_small_chains_is_emptied_too():
    bench = Bench(layout({"A": 16, "B": 16}, [("A", "B", 1)]), where_told)
    for number in range(90):
        bench.place(f"{'AB'[number % 2]}{number}", "A", "B")
    assert consolidate(bench)["active_nodes"] == 1


def test_it_wakes_one_node_to_empty_two_but_not_to_empty_one():
    bench = Bench(layout({"A": 2, "B": 2, "C": 8}, [("A", "C", 1), ("B", "C", 1)]), where_told)
    bench.place("A1", "A", "A", 15)
    assert consolidate(bench)["chains"] == []
    bench.place("B1", "B", "B", 15)
    decision = consolidate(bench)
    assert (decision["freed_nodes"], decision["active_nodes"]) == (["A", "B"], 1)


def test_with_watts_it_saves_those_and_not_nodes():
    nodes = {
        "A": {"cores": 2, "idle_watts": 10, "watts_per_core": 1},
        "B": {"cores": 8, "idle_watts": 20, "watts_per_core": 100},
        "C": {"cores": 1, "idle_watts": 30, "watts_per_core": 1},
    }
    bench = Bench(layout(nodes, [("A", "B", 1), ("B", "C", 1)]), where_told)
    bench.place("A1", "A", "A", 15)
    bench.place("B1", "B", "B", 10)
    decision = consolidate(bench)
    assert (decision["freed_nodes"], decision["active_nodes"]) == (["B"], 2)
    assert bench.engine.state.power() == 42.5 * WATT
    assert consolidate(bench, time=100)["chains"] == []


def test_a_freed_node_is_the_last_to_be_woken_until_a_later_pass():
    def policy(draft):
        return hca_online(draft) if draft.chain.id == "new" else where_told(draft)

    bench = Bench(layout(dict.fromkeys("ABC", 2), [("A", "B", 1), ("A", "C", 1)]), policy)
    for name in "A1", "B1", "B2":
        bench.place(name, "A", "A", 6)
    assert consolidate(bench, time=0)["freed_nodes"] == ["A"]
    for time, woken in (14, "C"), (15, "A"):
        consolidate(bench, time=time)
        assert bench.place("new", "A", "A", 6)["nodes"] == [woken]
        bench.accept(departure("new"))


def moves_in_passes(times, clock=None, **move_budget):
    """Before each pass one chain is put on a node of its own."""
    bench, moved = spread({}, "AB", **move_budget), []
    bench.place("B", "B", "B", pinned=True)
    for number, time in enumerate(times):
        bench.place(f"A{number}", "A", "A")
        event = {"type": "consolidate", "time": time}
        moved.append(len(bench.send(event, clock and clock[number])["chains"]))
        bench.accept(departure(f"A{number}"))
    return moved


def test_odd_time_stamps_do_not_wipe_the_budget():
    assert moves_in_passes([0, 60, 7320, 10**9, 180], moves_per_hour=1) == [1, 0, 1, 1, 0]


def test_where_there_is_a_clock_the_senders_does_not_steer_the_budget():
    assert moves_in_passes([0, 7320, 0], [50, 60, 3650], moves_per_hour=1) == [1, 0, 1]


@pytest.mark.parametrize(("cool_down", "freed"), [(10, ["B"]), (60, [])])
def test_a_sender_can_skip_only_a_short_cool_down(cool_down, freed):
    bench = spread({"A1": 2, "B1": 2, "B2": 2}, cool_down=cool_down)
    bench.send({"type": "consolidate", "time": 0}, now=500)
    bench.place("C1", "C", "C", pinned=True)
    for name in "B1", "B2":
        bench.accept(departure(name))
    assert bench.send({"type": "consolidate", "time": 9000}, now=501)["freed_nodes"] == freed
