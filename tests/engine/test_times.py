"""A sender with a wrong clock does no lasting harm."""

import pytest

from orchestrator.model import PlacementOptions
from orchestrator.model.sleep import awake_but_idle
from tests.support.networks import Bench, departure, layout, resize

NOW = 1_800_000_000
STAR = layout({"S": 0, "A": 4, "B": 4, "C": 4}, [("S", "A", 1), ("S", "B", 2), ("S", "C", 3)])
WILD = [0, 1e12, NOW - 5 * 3600, NOW + 30 * 86400]


def start(**options):
    return Bench(STAR, "hca-online", options=PlacementOptions(**options))


@pytest.mark.parametrize("wild", WILD)
def test_a_node_emptied_at_a_wild_time_lingers_from_the_present(wild):
    bench = start(wake_cost=3600)
    for node in "AB":
        bench.place(node, node, node, max_hops=0, time=NOW)
    bench.accept(departure("A", time=wild))
    bench.accept(departure("B", time=NOW + 60))
    assert awake_but_idle(bench.engine.state) == {"A", "B"}
    bench.accept({"type": "consolidate", "time": NOW + 1830})
    assert awake_but_idle(bench.engine.state) == {"B"}


@pytest.mark.parametrize(
    ("wild", "clock"), [*((wild, None) for wild in WILD), (NOW + 5 * 3600, NOW)]
)
def test_a_resize_at_a_wild_time_keeps_the_chains_history(wild, clock):
    def history(time):
        bench = start(wake_cost=3600)
        bench.place("c", "S", "S", 30, time=NOW)
        bench.accept({"type": "relocate", "chain": "c", "avoid": ["A"], "time": NOW})
        for users in 2, 3:
            bench.send(resize("c", users) | {"time": time}, clock)
        bench.accept(resize("c", 4) | {"time": NOW + 600})
        return bench.engine.state.chains["c"].history

    assert history(wild) == history(NOW)
    assert history(NOW).peak > 25
    assert history(NOW).moves > 0.9


def test_time_goes_on_under_a_clock_that_stays_wrong():
    bench = start(wake_cost=3600)
    bench.place("c", "S", "S", 30, time=NOW)
    for users, time in (2, 0), (3, 3600):
        bench.accept(resize("c", users) | {"time": time})
    assert bench.engine.state.chains["c"].history.peak == 16


def test_a_trial_goes_by_the_present():
    bench = start(wake_cost=3600)
    bench.place("early", "C", "C", max_hops=0, time=NOW)
    bench.accept(departure("early", time=NOW))
    event = {
        "type": "arrival",
        "chain": "c",
        "source": "S",
        "target": "S",
        "users": 1,
        "vnfs": ["F"],
    }
    plans = (bench.engine.try_out(event, NOW + wait)["plan"] for wait in (1801, 60))
    assert [plan["chains"][0]["nodes"] for plan in plans] == [["A"], ["C"]]
