"""What `--wake-cost` changes."""

from orchestrator.model import PlacementOptions
from tests.support.networks import Bench, arrival, departure, entries, layout, resize
from tests.upkeep.test_cases import play

STAR = [("S", "A", 1), ("S", "B", 2), ("S", "C", 3)]


def moves_in(decisions):
    nodes, moves = {}, 0
    for entry in (entry for decision in decisions for entry in decision["chains"]):
        moves += nodes.get(entry["chain"], entry["nodes"]) != entry["nodes"]
        nodes[entry["chain"]] = entry["nodes"]
    return moves


def test_a_wavering_chain_comes_to_rest():
    assert moves_in(play("resize-consolidate-pingpong")[1]) == 100
    assert moves_in(play("resize-consolidate-pingpong", wake_cost=3600)[1]) <= 3


def test_a_new_chain_prefers_a_node_that_is_still_awake():
    def host_at(time):
        network = layout({"S": 0, "A": 4, "B": 4, "C": 4}, STAR)
        bench = Bench(network, "hca-online", options=PlacementOptions(wake_cost=3600))
        bench.place("early", "C", "C", max_hops=0, time=0)
        bench.accept(departure("early", time=10))
        return bench.place("late", "S", "S", time=time)["nodes"]

    assert (host_at(1800), host_at(1811)) == (["C"], ["A"])


def test_a_steady_chain_makes_way_for_one_that_has_moved_twice():
    network = layout({"S": 0, "A": 2, "B": 4, "C": 4}, STAR)
    bench = Bench(network, "hca-online", options=PlacementOptions(wake_cost=3600))
    bench.place("bursty", "A", "A", 10, max_hops=0, time=0)
    bench.accept({"type": "update", "chain": "bursty", "max_hops": None})
    for node, name in ("B", "steady"), ("C", "other"):
        bench.accept(arrival(name, node, node, 10, max_hops=0))
        bench.accept({"type": "update", "chain": name, "max_hops": None})
    for avoid in "AB", "AC":
        bench.accept({"type": "relocate", "chain": "bursty", "avoid": list(avoid)})
    home = bench.engine.state.chains["bursty"].placement.nodes
    changed = entries(bench.accept(resize("bursty", 35)))
    assert (home, changed["bursty"]["nodes"], list(changed)) == (
        ("B",),
        ["B"],
        ["steady", "bursty"],
    )
