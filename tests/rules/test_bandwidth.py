"""Eq. 24. Each user here takes 1 Mbit/s."""

from tests.support.networks import Bench, arrival, departure, entries, layout, link_event, states

TEN = {"bandwidth_mbps": 10}
RATE = {"bandwidth_kbps": 1000}


def test_each_way_has_the_full_bandwidth_and_a_departure_gives_it_back():
    bench = Bench(layout({"A": 8, "B": 0}, [("A", "B", 1, TEN)]))
    bench.place("out", "A", "B", 10, **RATE)
    bench.place("back", "B", "A", 10, **RATE)
    assert bench.refuse(arrival("more", "A", "B", 1, **RATE)) == {
        "code": "no_bandwidth",
        "message": "the link from A to B has 0 Mbit/s free and would need 1 Mbit/s",
    }
    bench.accept(departure("out"))
    bench.place("more", "A", "B", 10, **RATE)


def test_a_link_crossed_twice_counts_twice():
    def zigzag(draft):
        return draft.follow(("B", "A"))

    bench = Bench(layout({"A": 8, "B": 8}, [("A", "B", 1, TEN)]), zigzag)
    assert bench.refuse(arrival("c", "A", "B", 6, "FG", **RATE))["code"] == "no_bandwidth"
    bench.place("c", "A", "B", 5, "FG", **RATE)


def test_each_virtual_link_has_its_own_rate():
    bench = Bench(layout({"A": 8, "B": 0}, [("A", "B", 1, TEN)]))
    bench.place("compressed", "A", "B", bandwidth_kbps=[50_000, 10_000])
    assert bench.engine.state.traffic["A", "B"] == 10_000_000


def triangle():
    links = [("A", "B", 1, TEN), ("A", "C", 2), ("C", "B", 2)]
    return Bench(layout({"A": 8, "B": 0, "C": 0}, links))


def test_a_full_shortest_path_is_routed_round():
    bench = triangle()
    assert bench.place("first", "A", "B", 8, **RATE)["paths"][1] == ["A", "B"]
    assert bench.place("round", "A", "B", 3, **RATE)["paths"][1] == ["A", "C", "B"]
    assert bench.place("fits", "A", "B", 2, **RATE)["paths"][1] == ["A", "B"]


def test_a_shrunk_link_sheds_its_loosest_chains_and_no_more():
    bench = triangle()
    for name, bound in ("tight", 10), ("loose", 30), ("middle", 20):
        bench.place(name, "A", "B", 3, bound=bound, **RATE)
    decision = bench.accept(link_event("update", "B", "A", bandwidth_mbps=6))
    assert states(decision) == {"loose": "placed"}
    assert entries(decision)["loose"]["paths"][1] == ["A", "C", "B"]


def test_chains_that_go_round_a_cut_do_not_overfill_the_next_shortest_way():
    links = [("A", "B", 1), ("A", "C", 1, TEN), ("C", "B", 1), ("A", "D", 5), ("D", "B", 5)]
    bench = Bench(layout({"A": 8, "B": 0, "C": 0, "D": 0}, links))
    for name, bound in ("loose", 30), ("tight", 20):
        bench.place(name, "A", "B", 6, bound=bound, **RATE)
    repaired = entries(bench.accept(link_event("down", "A", "B")))
    assert repaired["tight"]["paths"][1] == ["A", "C", "B"]
    assert repaired["loose"]["paths"][1] == ["A", "D", "B"]


def test_an_event_about_a_one_way_link_leaves_the_other_way_alone():
    one_way = {"directed": True}
    bench = Bench(layout({"A": 8, "B": 0}, [("A", "B", 1, one_way), ("B", "A", 1, one_way)]))
    bench.place("out", "A", "B")
    bench.place("back", "B", "A")
    assert states(bench.accept(link_event("down", "A", "B"))) == {"out": "stranded"}
