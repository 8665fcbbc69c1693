"""Events about all nodes with some labels."""

import pytest

from tests.support.networks import Bench, layout
from tests.upkeep.test_cases import places

FRA = {"labels": {"site": "fra"}}
NODES = {
    "S": 0,
    "fra1": {"cores": 4, "labels": {"site": "fra", "rack": 1}},
    "fra2": {"cores": 4, "labels": {"site": "fra", "rack": 2}},
    "ber": {"cores": 4, "labels": {"site": "ber"}},
}
LINKS = [("S", "fra1", 1), ("S", "fra2", 1), ("S", "ber", 5)]


@pytest.fixture
def bench():
    bench = Bench(layout(NODES, LINKS), "hca")
    for name in "ab":
        bench.place(name, "S", "S", 30 if name == "a" else 20)
    assert places(bench) == {"a": "fra1", "b": "fra2"}
    return bench


def test_a_site_is_drained_and_brought_back_with_one_decision_each(bench):
    decision = bench.accept({"type": "node_drain", **FRA})
    assert (decision["nodes"], decision["remaining"]) == (["fra1", "fra2"], ["b"])
    assert places(bench) == {"a": "ber", "b": "fra2"}
    assert bench.accept({"type": "node_drain", **FRA})["was_drained"]
    bench.accept({"type": "node_up", "labels": {"site": "fra", "rack": 1}})
    assert places(bench) == {"a": "ber", "b": "fra1"}


def test_a_site_fails_at_once(bench):
    bench.accept({"type": "node_down", **FRA})
    assert places(bench) == {"a": "ber", "b": "stranded"}


@pytest.mark.parametrize(
    ("labels", "hint"),
    [
        ({"site": "Fra"}, "the values of site are ber, fra"),
        ({"city": "fra"}, "the labels are rack, site, and 'city' is none of them"),
        (
            {"site": "ber", "rack": 1},
            "the values of site are ber, fra; the values of rack are 1, 2",
        ),
    ],
)
def test_labels_that_no_node_has_are_rejected_with_those_that_exist(bench, labels, hint):
    assert bench.refuse({"type": "node_drain", "labels": labels})["message"].endswith(hint)


@pytest.mark.parametrize("fields", [{}, {"labels": {}}, {"node": "ber", **FRA}])
def test_an_event_names_its_nodes_in_exactly_one_way(bench, fields):
    assert bench.refuse({"type": "node_down", **fields}, "invalid")["code"] == "bad_field"
