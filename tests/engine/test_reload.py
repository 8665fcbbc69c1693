import pytest

from orchestrator.engine import Reload
from orchestrator.model import Catalogue, Configuration, Service
from orchestrator.model.units import CORE, MBPS, MS
from orchestrator.placing import Transaction
from orchestrator.planning.preview import preview
from tests.support.networks import (
    CATALOGUE,
    Bench,
    entries,
    layout,
    link_event,
    node_event,
    sizes,
    states,
    topology_of,
)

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


def test_a_drain_outlasts_a_failure_and_its_nodes_absence_until_it_is_ended():
    bench = Bench(layout(NODES, LINKS))
    for event in node_event("drain", "A"), node_event("down", "A"):
        bench.accept(event)
    bench.accept(node_event("up", "A") | {"keep_drain": True})
    assert bench.engine.state.node_state("A") == "drained"
    bench.reload(layout({"S": 0, "B": 2}, LINKS[1:]))
    bench.reload(layout(NODES, LINKS))
    assert bench.place("c", "A", "A")["nodes"] == ["B"]
    bench.accept(node_event("up", "A"))
    assert bench.engine.state.node_state("A") == "up"


def test_an_update_of_a_node_repairs_and_stands_unless_the_file_says_otherwise_since():
    bench = Bench(layout(NODES, LINKS))
    bench.place("c", "S", "S", 15)
    update = node_event("update", "A") | {"cores": 1, "upscaling_ms": 3}
    assert entries(bench.accept(update))["c"]["nodes"] == ["B"]
    bench.reload(layout(NODES | {"A": 8}, LINKS))
    node = bench.engine.state.network.hosts["A"]
    assert (node.cores, node.upscaling_latency) == (8 * CORE, 3 * MS)


def test_a_bad_update_of_a_node_is_named():
    bench, update = Bench(), node_event("update", "SEAT")
    assert "give at least one of cores" in bench.refuse(update, "invalid")["message"]
    assert "'sharing'" in bench.refuse(update | {"node_model": "share"}, "invalid")["message"]
    assert bench.refuse(update | {"cores": "4"}, "invalid")["message"].startswith("cores: ")


def test_chains_get_a_new_catalogue_on_request_if_they_fit_and_keep_what_they_set():
    bench = Bench(layout({"A": 4}))
    for name, fields in ("plain", {}), ("own", {"bound": 90}), ("large", {"users": 100}):
        bench.place(name, "A", "A", service="voip", **fields)
    dearer = Catalogue(
        CATALOGUE.cores_per_user | {"FW": CORE // 10},
        {"voip": Service(("FW", "TM"), 50 * MS, (0, 0, 0))},
    )
    assert bench.engine.reload(Reload(catalogue=dearer)) is None
    assert bench.refuse({"type": "renew", "chain": "large"})["code"] == "no_capacity"
    decision = bench.accept({"type": "renew"})
    assert (decision["remaining"], entries(decision).keys()) == (["large"], {"plain", "own"})
    assert sizes(decision)["A", "FW"] == 0.18 + 0.2
    chains = {name: live.chain for name, live in bench.engine.state.chains.items()}
    assert [chains[name].bound / MS for name in ("plain", "own", "large")] == [50, 90, 100]
    assert [name for name, chain in chains.items() if dearer.outdates(chain)] == ["large"]


def test_a_reload_that_changes_one_label_keeps_the_update_of_another():
    def labelled(**labels):
        return layout({"A": {"cores": 1, "labels": labels}})

    bench = Bench(labelled(site="east", tier="1", rack="7"))
    bench.accept(node_event("update", "A") | {"labels": {"tier": "2", "rack": None, "gpu": "yes"}})
    bench.reload(labelled(site="west", tier="1", rack="7"))
    node = bench.engine.state.network.topology.nodes["A"]
    assert node.labels == {"site": "west", "tier": "2", "gpu": "yes"}
    bench.reload(labelled(tier="3", rack="7"))
    assert bench.engine.state.network.topology.nodes["A"].labels == {"tier": "3", "gpu": "yes"}


def test_updates_cannot_pile_up_labels_without_limit():
    bench = Bench(layout({"A": 1}))
    bench.accept(node_event("update", "A") | {"labels": {f"k{n}": "v" for n in range(64)}})
    reason = bench.refuse(node_event("update", "A") | {"labels": {"more": "v"}}, "invalid")
    assert reason["message"] == "labels: the node would have more than 64"


def test_a_preview_of_a_larger_network_leaves_none_of_its_nodes_behind():
    bench = Bench(layout({f"n{number}": 1 for number in range(60)}))
    larger = topology_of(layout({f"n{number}": 1 for number in range(70)}))
    preview(bench.engine, Configuration(larger, CATALOGUE), None)
    assert len(bench.engine.state.idle) == len(bench.engine.state.loads) == 60


def test_renew_does_not_take_the_headroom_of_a_link():
    def use_service_with(mbps):
        service = Service(("F",), 100 * MS, (mbps * MBPS,) * 2)
        bench.engine.reload(Reload(catalogue=Catalogue(CATALOGUE.cores_per_user, {"s": service})))

    link = "A", "B", 1, {"bandwidth_mbps": 100, "max_utilisation": 0.5}
    bench = Bench(layout({"A": 2, "B": 0}, [link]))
    use_service_with(40)
    bench.place("c", "A", "B", service="s")
    use_service_with(60)
    assert bench.refuse({"type": "renew", "chain": "c"})["code"] == "headroom"


def test_a_reload_on_which_the_engine_fails_changes_nothing(monkeypatch):
    bench = Bench(layout(NODES, LINKS))
    bench.place("c", "S", "S")
    before = bench.engine.configuration, dict(bench.engine.state.chains)
    monkeypatch.setattr(Transaction, "settle", lambda _: 1 / 0)
    smaller = topology_of(layout({"S": 0, "B": 2}, LINKS[1:]))
    outcome = bench.engine.reload(Reload(smaller, Catalogue({}, {})))
    assert outcome.decision["reason"]["code"] == "internal_error"
    with pytest.raises(ZeroDivisionError):
        preview(bench.engine, Configuration(smaller, CATALOGUE), None)
    assert (bench.engine.configuration, bench.engine.state.chains) == before
