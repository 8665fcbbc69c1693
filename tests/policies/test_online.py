"""`hca-online`. The state machine test also checks that it accepts whatever `hca` would."""

from itertools import pairwise

import pytest

from orchestrator.model import PlacementOptions
from orchestrator.model.units import WATT
from orchestrator.policies import pricing
from orchestrator.policies.online import hca_online
from orchestrator.research.bench.common import played, standard_events
from orchestrator.research.bench.kinds import ROUTING_ALONE, Case, figures_of
from orchestrator.research.replay.runs import STANDARD_MODES
from tests.support.networks import Bench, arrival, layout, states
from tests.tune_weights import tune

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

    near = [f"n{number}" for number in range(30)]
    links = [("hub", node, 1) for node in near] + [("hub", "far", 9)]
    network = layout(dict.fromkeys([*near, "hub", "far"], 8), links, context_switch_ms=1)
    bench = Bench(network, by_name)
    for node in near:  # Each can bear one more process, but not two.
        bench.place(node, node, node, bound=2)
    bench.place("far", "far", "far")
    assert bench.place("new", "hub", "hub", 15, "G")["nodes"] == ["far"]


def ladder(rungs, **settings):
    """A line of forwarding nodes, with one host at each end; the far one is awake."""
    names = [f"n{number:02}" for number in range(rungs + 1)]
    cores = dict.fromkeys(names, 0) | {names[0]: 4, names[-1]: 4}
    bench = Bench(layout(cores, [(a, b, 1) for a, b in pairwise(names)]), "hca-online", **settings)
    bench.place("far", names[-1], names[-1], bound=0.5)
    return bench


@pytest.mark.parametrize(
    ("rungs", "detour", "node"), [(5, 10, "n05"), (6, 10, "n00"), (6, 12, "n06")]
)
def test_it_wakes_a_node_sooner_than_take_a_long_detour(rungs, detour, node):
    assert ladder(rungs, options=PlacementOptions(detour)).place("new", "n00", "n00")["nodes"] == [
        node
    ]


def test_it_takes_a_long_detour_sooner_than_refuse_and_consolidation_never_does():
    bench = ladder(20)
    bench.place("near", "n00", "n00", 10)
    assert bench.accept({"type": "consolidate"})["chains"] == []
    assert bench.place("new", "n00", "n00", 35)["nodes"] == ["n20"]


@pytest.mark.parametrize(("kbps", "node"), [(1_000, "C"), (45_000, "A")])
def test_it_wakes_a_node_sooner_than_spend_scarce_bandwidth(kbps, node):
    links = [(a, b, 1, {"bandwidth_mbps": 100}) for a, b in ("AB", "BC")]
    bench = Bench(layout({"A": 4, "B": 0, "C": 4}, links), "hca-online")
    bench.place("far", "C", "C", bound=0.5)
    assert bench.place("new", "A", "A", bandwidth_kbps=kbps)["nodes"] == [node]


def test_on_narrow_links_it_accepts_about_what_routing_alone_would():
    case = Case("topohub:sndlib/polska", "narrow", 100)
    routed, plain, *ours = (figures_of(case, m, 600, 3) for m in (ROUTING_ALONE, *STANDARD_MODES))
    assert plain.accepted < routed.accepted - 0.03
    assert all(own.accepted > routed.accepted - 0.015 for own in ours)


def watts(cores, idle, per_core):
    return {"cores": cores, "idle_watts": idle, "watts_per_core": per_core}


def test_with_watts_it_wakes_the_node_that_draws_least():
    nodes = {"A": watts(8, 50, 5), "B": watts(64, 400, 5), "C": watts(8, 90, 5)}
    bench = Bench(layout(nodes, LINE), "hca-online")
    assert bench.place("first", "A", "C", 20)["nodes"] == ["A"]
    assert bench.engine.state.power() == (50 + 2 * 5) * WATT


@pytest.mark.parametrize(("users", "node"), [(1, "A"), (40, "B")])
def test_it_wakes_a_second_node_if_that_draws_less_than_growing_the_first(users, node):
    bench = Bench(layout({"A": watts(8, 10, 50), "B": watts(8, 60, 5)}, LINE[:1]), "hca-online")
    bench.place("first", "A", "A", bound=1)
    assert bench.place("new", "A", "B", users)["nodes"] == [node]


def test_the_search_for_weights_gives_other_weights_that_place_chains(monkeypatch):
    found = tune(1, [Case("internet2", "paper", 10)], arrivals=20)
    assert found != pricing.WEIGHTS
    monkeypatch.setattr(pricing, "WEIGHTS", found)
    assert figures_of(Case("internet2", "paper", 10), STANDARD_MODES[1], 20, 1).accepted == 1
