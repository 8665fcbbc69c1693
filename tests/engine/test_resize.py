from tests.support.networks import Bench, entries, layout, node_event, resize, sizes, states


def pair(a=2, b=4, **costs):
    return Bench(layout({"A": a, "B": b}, [("A", "B", 1)], **costs))


def test_a_chain_grows_and_shrinks_in_place():
    bench = pair(upscaling_ms=1)
    bench.place("c", "A", "A", 5)
    grown = bench.accept(resize("c", 15))
    assert (sizes(grown), entries(grown)["c"]["latency_ms"]) == ({("A", "F"): 1.5}, 2)
    assert sizes(bench.accept(resize("c", 1))) == {("A", "F"): 0.1}
    assert bench.accept(resize("c", 1))["chains"] == []


def test_a_chain_that_would_break_a_neighbour_is_placed_anew():
    bench = pair(upscaling_ms=1)
    bench.place("neighbour", "A", "A", 5, bound=1)
    bench.place("c", "A", "A", 5)
    assert sizes(bench.accept(resize("c", 6))) == {("A", "F"): 0.5, ("B", "F"): 0.6}


def test_a_chain_that_fits_nowhere_stays_exactly_as_it_was():
    bench = pair()
    bench.place("c", "A", "A", 5)
    reason = bench.refuse(resize("c", 50))
    assert reason["code"] == "no_capacity"
    assert reason["message"].startswith("In place: A has 1.5 cores free and would need 4.5 cores")
    assert bench.refuse(resize("other", 1))["code"] == "unknown_chain"


def test_a_stranded_chain_that_shrinks_enough_is_placed():
    bench = pair()
    bench.place("c", "A", "A", 30)
    bench.accept(node_event("down", "B"))
    assert states(bench.accept(resize("c", 25))) == {"c": "stranded"}
    assert states(bench.accept(resize("c", 20))) == {"c": "placed"}


def test_room_from_a_shrinking_chain_goes_to_one_that_waits():
    bench = pair(b=2)
    bench.place("stays", "A", "A", 20)
    bench.place("waits", "A", "A", 10)
    bench.accept(node_event("down", "B"))
    assert list(states(bench.accept(resize("stays", 10)))) == ["stays", "waits"]


def test_a_chain_may_shrink_on_a_drained_node_but_not_grow():
    bench = pair(b=0)
    bench.place("c", "A", "A", 5)
    bench.accept(node_event("drain", "A"))
    bench.refuse(resize("c", 6))
    assert sizes(bench.accept(resize("c", 4))) == {("A", "F"): 0.4}
