import pytest

from orchestrator.upkeep.rotation import rotated
from tests.support.networks import Bench, departure, layout, node_event, states


@pytest.mark.parametrize("step", [1, 2, 3, 12, 60])
def test_every_item_comes_first_in_time_however_the_turns_are_spaced(step):
    items = range(12)
    assert {rotated(items, turn * step, 1)[0] for turn in range(100)} == set(items)
    assert sorted(rotated(items, step, 50)) == list(items)


@pytest.mark.parametrize("event", [node_event("drain", "A"), {"type": "consolidate"}])
def test_a_drain_that_others_hold_up_goes_on_at_the_next_request_or_pass(event):
    links = [("EDGE", "A", 100), ("A", "B", 1)]
    bench = Bench(layout(dict.fromkeys(["EDGE", "A", "B"], 4), links), "hca-online")
    for number in range(20):
        bench.place(f"e{number}", "EDGE", "EDGE", bound=20)
    bench.place("mine", "A", "A", 30, bound=60)
    bench.place("big", "B", "B", 30, bound=60)
    for node in "EDGE", "A":
        bench.accept(node_event("drain", node))
    assert states(bench.accept(departure("big"))) == {"big": "removed"}
    assert states(bench.accept(event)) == {"mine": "placed"}
