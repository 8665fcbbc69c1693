"""Eq. 1-4, 14 and 25, worked by hand."""

import pytest

from orchestrator.model.chain import Placement
from tests.support.networks import Bench, arrival, departure, layout, sizes, voip


def one_node(cores=4, **costs):
    return Bench(layout({"A": cores}, **costs))


def test_voip_pays_for_each_of_its_five_requests():
    # Three processes: each request pays 3 × 0.4 + 1.75 = 2.95 ms. The links add 30.6 ms.
    assert Bench().send(voip(event_id="e1", time=12.5)) == {
        "seq": 1,
        "event_id": "e1",
        "status": "accepted",
        "reason": None,
        "chains": [
            {
                "chain": "c1",
                "state": "placed",
                "nodes": ["SEAT"] * 5,
                "paths": [*[["SEAT"]] * 5, ["SEAT", "SALT", "KANS", "CHIC", "CLEV", "NEWY"]],
                "latency_ms": 45.35,
            }
        ],
        "instances": [
            {"node": "SEAT", "vnf": "NAT", "cores": 0.0368},
            {"node": "SEAT", "vnf": "FW", "cores": 0.036},
            {"node": "SEAT", "vnf": "TM", "cores": 0.266},
        ],
        "active_nodes": 1,
    }


def test_exactly_one_core_is_one_process_and_any_more_is_two():
    bench = one_node(context_switch_ms=1, upscaling_ms=10)
    latencies = [bench.place(f"c{n}", "A", "A")["latency_ms"] for n in range(11)]
    assert latencies == [11] * 10 + [22]


def test_loads_whose_floats_add_up_to_over_one_core_are_still_one_process():
    assert 0.2 + 0.4 + 0.3 + 0.1 > 1
    bench = one_node(upscaling_ms=10)
    assert {bench.place(f"c{n}", "A", "A", n)["latency_ms"] for n in (2, 4, 3, 1)} == {10}


def test_context_switching_counts_the_whole_node_and_upscaling_one_instance():
    bench = one_node(context_switch_ms=1, upscaling_ms=10)
    assert bench.place("big", "A", "A", 25, "F")["latency_ms"] == 3 * 1 + 3 * 10
    assert bench.place("small", "A", "A", 1, "G")["latency_ms"] == 4 * 1 + 1 * 10


def test_overheads_take_cores():
    # 1.6 cores are two processes, which cost 2 × (0.05 + 0.15): the node is exactly full.
    bench = one_node(2, context_switch_cores=0.05, upscaling_cores=0.15)
    assert bench.refuse(arrival("c", "A", "A", 17)) == {
        "code": "no_capacity",
        "message": "no node can take F (1.7 cores):"
        " A has 2 cores free and would need 2.1 cores with overheads."
        " Its F has outgrown every server that may run it: an empty one takes at most 16 users."
        " Split the chain into several, each with its own `match`",
    }
    bench.place("c", "A", "A", 16)
    assert bench.engine.state.loads["A"].residual == 0


def test_an_instance_is_shared_scaled_and_gone_at_zero():
    bench = one_node()
    events = [arrival("a", "A", "A", 3), arrival("b", "A", "A", 4), departure("a"), departure("b")]
    decisions = [bench.accept(event) for event in events]
    assert [sizes(d)["A", "F"] for d in decisions] == [0.3, 0.7, 0.4, 0]
    assert [d["active_nodes"] for d in decisions] == [1, 1, 1, 0]
    assert decisions[-1]["chains"] == [
        {"chain": "b", "state": "removed", "nodes": [], "paths": [], "latency_ms": None}
    ]


def test_a_bound_can_be_met_exactly():
    bench = one_node(upscaling_ms=10)
    assert bench.refuse(arrival("c", "A", "A", bound=9.999999))["code"] == "latency_bound"
    assert bench.place("c", "A", "A", bound=10)["latency_ms"] == 10


def test_a_chain_can_tighten_the_bound_of_its_service():
    assert Bench().refuse(voip(max_latency_ms=45))["code"] == "latency_bound"


def test_a_live_id_cannot_arrive_again_nor_an_absent_one_depart():
    bench = Bench()
    bench.accept(voip())
    assert bench.refuse(voip())["code"] == "duplicate_chain"
    bench.accept(departure("c1"))
    assert bench.refuse(departure("c1"))["code"] == "unknown_chain"
    bench.accept(voip())


@pytest.mark.parametrize(
    ("proposal", "code"),
    [
        (Placement(("A",), (("A",), ("A", "B"))), "would_break_chain"),
        (Placement(("B",), (("A", "B"), ("B",))), "node_unavailable"),
        (Placement(("C",), (("A", "C"), ("C", "B"))), "no_route"),
        (Placement(("C",), (("A", "B", "C"), ("C", "B"))), "no_capacity"),
        (Placement(("A",), (("A",), ("B",))), "policy_error"),
        (Placement((), (("A", "B"),)), "policy_error"),
        (None, "policy_error"),
    ],
)
def test_the_engine_refuses_what_a_policy_may_not_do(proposal, code):
    def policy(draft):
        return draft.follow(("A",)) if draft.chain.id == "first" else proposal

    network = layout({"A": 4, "B": 0, "C": 0.5}, [("A", "B", 1), ("B", "C", 1)], upscaling_ms=10)
    bench = Bench(network, policy)
    bench.place("first", "A", "A", bound=10)
    assert bench.refuse(arrival("second", "A", "B", 10))["code"] == code


def test_a_policy_that_raises_costs_one_chain():
    reason = Bench(policy=lambda draft: 1 / 0).refuse(voip())
    assert reason["code"] == "policy_error"
    assert "ZeroDivisionError" in reason["message"]
