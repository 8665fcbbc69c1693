"""`hca-online`. The state machine test also checks that it accepts whatever `hca` would."""

import pytest

from orchestrator.policies.online import hca_online
from orchestrator.research.bench.common import played, standard_events
from orchestrator.research.replay.runs import STANDARD_MODES
from tests.support.networks import Bench, arrival, layout, states

LINE = [("A", "B", 10), ("B", "C", 10)]


def test_it_finds_room_on_active_nodes_where_hca_rejects():
    # HCA goes to the instance of G on B, 20 ms there and back, and has no node left to wake.
    decisions = {}
    for policy in "hca", "hca-online":
        bench = Bench(layout({"A": 4, "B": 4}, LINE[:1]), policy)
        bench.place("f", "A", "A", 1, "F", bound=1)
        bench.place("g", "B", "B", 1, "G", bound=1)
        decisions[policy] = bench.send(arrival("c", "A", "A", 1, "G", bound=5))
    assert decisions["hca"]["status"] == "rejected"
    assert states(decisions["hca-online"]) == {"c": "placed"}


def test_it_wakes_the_central_node_first_and_then_no_other():
    bench = Bench(layout(dict.fromkeys("ABC", 4), LINE), "hca-online")
    assert bench.place("first", "A", "C", bound=100)["nodes"] == ["B"]
    assert bench.place("second", "A", "A", bound=100)["nodes"] == ["B"]


def test_it_steers_away_from_a_node_that_may_soon_be_empty():
    bench = Bench(layout({"A": 8, "B": 0, "C": 8}, LINE), "hca-online")
    for number, node in enumerate("ACCCC"):
        bench.place(f"c{number}", node, node, bound=1)
    assert bench.place("new", "A", "B", 1, "G", bound=500)["nodes"] == ["C"]


@pytest.mark.parametrize(("bound", "node"), [(40, "A"), (900, "C")])
def test_it_keeps_tight_and_loose_chains_apart(bound, node):
    def by_name(draft):
        name = draft.chain.id
        return hca_online(draft) if name == "new" else draft.follow((name,))

    costs = {"context_switch_ms": 1, "upscaling_ms": 2}
    links = [("A", "B", 1), ("B", "C", 1)]
    bench = Bench(layout({"A": 16, "B": 0, "C": 16}, links, **costs), by_name)
    bench.place("A", "B", "B", bound=40)
    bench.place("C", "B", "B", bound=900)
    assert bench.place("new", "B", "B", bound=bound)["nodes"] == [node]


def test_it_needs_far_fewer_nodes_than_hca_and_fewer_still_with_consolidation():
    events = standard_events("internet2", 50, 2000, seed=7)
    plain, online, consolidated = (played(m, "internet2", events).summary for m in STANDARD_MODES)
    assert (online.acceptance, online.moves, consolidated.acceptance) == (1, 0, 1)
    assert online.active_nodes.mean < 0.58 * plain.active_nodes.mean
    assert consolidated.active_nodes.mean < 0.45 * plain.active_nodes.mean
    assert consolidated.moves < 0.3 * 2000


def test_among_many_active_nodes_it_finds_a_far_one_with_room_before_it_wakes_another():
    def by_name(draft):
        return hca_online(draft) if draft.chain.id == "new" else draft.follow((draft.chain.id,))

    near = [f"n{number}" for number in range(20)]
    links = [("hub", node, 1) for node in near] + [("hub", "far", 9)]
    network = layout(dict.fromkeys([*near, "hub", "far"], 8), links, context_switch_ms=1)
    bench = Bench(network, by_name)
    for node in near:  # Each can bear one more process, but not two.
        bench.place(node, node, node, bound=2)
    bench.place("far", "far", "far")
    assert bench.place("new", "hub", "hub", 15, "G")["nodes"] == ["far"]
