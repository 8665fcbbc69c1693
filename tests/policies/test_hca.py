"""Algorithm 1 and its tie rules, worked by hand."""

from itertools import pairwise

from tests.support.networks import Bench, arrival, layout

LINE = [("A", "B", 10), ("B", "C", 10), ("C", "D", 10)]


def test_an_existing_instance_is_used_however_far_it_is():
    bench = Bench(layout(dict.fromkeys("ABCD", 4), LINE))
    bench.place("first", "A", "A")
    second = bench.place("second", "D", "C")
    assert second["paths"] == [["D", "C", "B", "A"], ["A", "B", "C"]]
    assert second["latency_ms"] == 50


def test_instances_are_tried_nearest_first_and_then_by_id():
    bench = Bench(layout({"A": 4, "B": 0, "C": 4, "D": 4}, LINE))
    for node in "DCA":
        assert bench.place(node, node, node, bound=1)["nodes"] == [node]
    assert bench.place("near", "D", "A")["nodes"] == ["D"]
    assert bench.place("tie", "B", "D")["nodes"] == ["A"]


def test_a_new_instance_goes_to_the_fullest_active_node_before_any_inactive_one():
    bench = Bench(layout({"A": 4, "B": 4, "C": 4, "D": 1}, LINE))
    bench.place("a", "A", "A", 20, bound=1)
    bench.place("c", "C", "C", 15, bound=1)
    assert bench.place("new", "D", "D", 1, "G")["nodes"] == ["A"]


def test_the_smallest_inactive_node_that_fits_is_woken_and_the_nearest_on_a_tie():
    bench = Bench(layout({"A": 2, "B": 2, "C": 8, "D": 1}, LINE))
    assert bench.place("c", "D", "D", 15)["nodes"] == ["B"]


def test_a_chain_spills_over_to_a_second_node():
    bench = Bench(layout({"A": 1, "B": 0, "C": 1, "D": 0}, LINE))
    chain = bench.place("c", "A", "D", 6, "FG")
    assert chain["paths"] == [["A"], ["A", "B", "C"], ["C", "D"]]


def test_a_scale_up_that_would_break_a_neighbour_goes_elsewhere():
    # "tight" pays 1 + 4 = 5 ms. A second process of F would make that 2 + 8 = 10 ms.
    costs = {"context_switch_ms": 1, "upscaling_ms": 4}
    bench = Bench(layout({"A": 8, "B": 8}, [("A", "B", 1)], **costs))
    bench.place("tight", "A", "A", 5, bound=9)
    assert bench.place("fits", "A", "A", 5)["nodes"] == ["A"]
    assert bench.place("too much", "A", "A", 1)["nodes"] == ["B"]


def test_a_scale_up_that_would_break_a_neighbour_is_refused_with_numbers():
    # G is not on the neighbour's way, but its three processes slow the whole node.
    bench = Bench(layout({"A": 8}, context_switch_ms=1, upscaling_ms=4))
    bench.place("tight", "A", "A", bound=7.5)
    assert bench.refuse(arrival("c", "A", "A", 25, "G")) == {
        "code": "would_break_chain",
        "message": "no node can take G (2.5 cores):"
        " growing A would slow chain 'tight' to 8 ms, over its bound of 7.5 ms",
    }


def test_growth_on_two_nodes_adds_up_for_a_neighbour_on_both():
    bench = Bench(layout({"A": 1.5, "B": 1.5}, [("A", "B", 1)], upscaling_ms=4))
    assert bench.place("tight", "A", "B", 10, "FG", bound=13)["latency_ms"] == 9
    reason = bench.refuse(arrival("c", "A", "B", 4, "FG"))
    assert "growing B would slow chain 'tight' to 17 ms" in reason["message"]


def test_phase_2_wakes_the_largest_node_on_the_shortest_path_and_the_first_on_a_tie():
    nodes = {"A": 2, "B": 8, "C": 8, "D": 4, "far": 1}
    bench = Bench(layout(nodes, [*LINE, ("A", "far", 50)], context_switch_ms=1, upscaling_ms=2))
    assert bench.place("loose", "A", "A", 1, "FG")["nodes"] == ["far", "far"]
    decision = bench.accept(arrival("tight", "D", "A", 1, "FG", bound=40))
    (chain,) = decision["chains"]
    assert chain["paths"] == [["D", "C"], ["C"], ["C", "B", "A"]]
    assert chain["latency_ms"] == 30 + 2 * (2 * 1 + 2)
    assert {entry["node"] for entry in decision["instances"]} == {"C"}


def test_phase_2_needs_an_inactive_node():
    bench = Bench(layout({"A": 4, "B": 4}, [("A", "B", 10)]))
    bench.place("f", "A", "A", 1, "F")
    bench.place("g", "B", "B", 1, "G", bound=1)
    assert bench.refuse(arrival("c", "A", "A", 1, "G", bound=5)) == {
        "code": "latency_bound",
        "message": "where its functions fit, the chain would take 20 ms (20 ms on links), over its"
        " bound of 5 ms; and waking a node does not help: no node on the path A is left to wake",
    }


def test_phase_2_takes_the_next_shortest_path_when_the_shortest_only_forwards():
    nodes = {"S": 0, "T": 0, "plain": 0, "near": 4, "next": 8, "far": 1}
    links = [("S", "T", 1), ("S", "far", 50)]
    for middle, ms in ("plain", 1), ("near", 2), ("next", 3):
        links += [("S", middle, ms), (middle, "T", ms)]
    chain = Bench(layout(nodes, links)).place("c", "S", "T", bound=10)
    assert chain["paths"] == [["S", "near"], ["near", "T"]]


def test_no_node_for_a_request_is_a_rejection_without_phase_2():
    bench = Bench(layout({"A": 1, "B": 1}, [("A", "B", 1)]))
    reason = bench.refuse(arrival("c", "A", "B", 8, "FGF"))
    assert reason["code"] == "no_capacity"
    assert "waking" not in reason["message"]


def test_equal_paths_go_by_fewest_hops_and_then_by_ids():
    nodes = dict.fromkeys("TABCXYZ", 0) | {"S": 1}
    ways = {"SZAT": 2, "SXYT": 2, "SXBT": 2}
    links = {(a, b, ms) for way, ms in ways.items() for a, b in pairwise(way)}
    for order in sorted(links), sorted(links, reverse=True):
        assert Bench(layout(nodes, order)).place("c", "S", "T")["paths"][1] == list("SXBT")
    shorter = [*sorted(links), ("Z", "T", 4)]
    assert Bench(layout(nodes, shorter)).place("c", "S", "T")["paths"][1] == list("SZT")


def test_one_way_links_are_used_one_way_and_dead_ends_avoided():
    one_way = {"directed": True}
    links = [("S", "trap", 1, one_way), ("S", "A", 5, one_way), ("A", "T", 5, one_way)]
    bench = Bench(layout({"S": 0, "T": 0, "trap": 1, "A": 4}, links))
    assert bench.place("c", "S", "T")["nodes"] == ["A"]
    assert bench.refuse(arrival("back", "T", "S")) == {
        "code": "no_route",
        "message": "no route leads from T to S: no links join them in the topology",
    }
