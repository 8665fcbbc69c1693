import random

import pytest

from tests.support.networks import Bench, arrival, layout, node_event, voip
from tests.support.random_runs import random_event, random_network


@pytest.mark.parametrize("seed", range(12))
def test_a_plan_is_what_the_event_does_next_and_leaves_no_mark(seed):
    rng = random.Random(seed)
    network, policy = random_network(rng), ["hca", "hca-online"][seed % 2]
    plain, rehearsing = Bench(network, policy), Bench(network, policy)
    for number in range(150):
        event, other = (random_event(rng, plain.engine.state, f"c{number}") for _ in range(2))
        event |= {"time": number * 20} if number % 3 else {}
        rehearsing.send(other | {"dry_run": True, "time": 10**9})
        dry = rehearsing.send(event | {"dry_run": True})
        assert (dry["chains"], dry["instances"]) == ([], [])
        assert dry["active_nodes"] == len(plain.engine.state.active)
        expected = plain.send(event) | {"seq": 0}
        assert rehearsing.send(event) | {"seq": 0} == expected
        plan = {key: value for key, value in dry.pop("plan").items() if key != "gain"}
        assert dry | plan | {"seq": 0} == expected


def test_a_dry_run_that_is_invalid_says_so_and_has_an_empty_plan():
    decision = Bench().send(voip(source="nowhere", dry_run=True))
    assert (decision["status"], decision["plan"]["chains"]) == ("invalid", [])


def test_a_drain_says_what_holds_each_chain_that_stays():
    bench = Bench(layout({"A": 4, "B": 1}, [("A", "B", 5)]))
    bench.place("large", "A", "A", 20)
    bench.place("tight", "A", "A", 1, bound=3)
    bench.place("free", "A", "A", 1)
    plan = bench.send(node_event("drain", "A") | {"dry_run": True})["plan"]
    assert [entry["chain"] for entry in plan["chains"]] == ["free"]
    codes = {name: reason["code"] for name, reason in plan["held_by"].items()}
    assert codes == {"large": "no_capacity", "tight": "latency_bound"}
    assert bench.accept(arrival("next", "A", "A"))["chains"][0]["nodes"] == ["A"]
