from tests.support.networks import Bench, entries, layout, link_event, node_event, sizes, states

LINKS = [("S", "A", 1), ("S", "B", 2)]
NODES = {"S": 0, "A": 2, "B": 2}


def test_an_unchanged_topology_needs_no_decision():
    assert Bench(layout(NODES, LINKS)).reload(layout(NODES, LINKS)) is None


def test_a_removed_node_is_a_fault():
    bench = Bench(layout(NODES, LINKS))
    bench.place("moves", "S", "S")
    bench.place("ends there", "S", "A")
    decision = bench.reload(layout({"S": 0, "B": 2}, LINKS[1:]))
    assert states(decision) == {"moves": "placed", "ends there": "stranded"}
    assert sizes(decision) == {("A", "F"): 0, ("B", "F"): 0.1}
    assert states(bench.reload(layout(NODES, LINKS))) == {"ends there": "placed"}


def test_a_shrunk_node_sheds_its_loosest_chains():
    bench = Bench(layout(NODES, LINKS))
    bench.place("tight", "S", "S", 10, bound=10)
    bench.place("loose", "S", "S", 10, bound=20)
    assert entries(bench.reload(layout(NODES | {"A": 1}, LINKS))).keys() == {"loose"}


def test_higher_costs_move_the_chains_that_they_break():
    bench = Bench(layout(NODES, LINKS))
    bench.place("tight", "S", "S", bound=5)
    bench.place("loose", "S", "S")
    decision = bench.reload(layout(NODES | {"A": {"cores": 2, "upscaling_ms": 9}}, LINKS))
    assert {name: entry["nodes"] for name, entry in entries(decision).items()} == {"tight": ["B"]}


def test_what_events_said_stands_unless_the_file_says_otherwise_since():
    bench = Bench(layout(NODES, LINKS))
    bench.accept(node_event("drain", "A"))
    for far in "AB":
        bench.accept(link_event("update", "S", far, latency_ms=7))
    bench.reload(layout(NODES, [("S", "A", 3), LINKS[1]]))
    assert bench.place("c", "A", "B")["latency_ms"] == 3 + 7
    assert bench.engine.state.active == {"B"}
