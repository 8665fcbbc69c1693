"""`latency_factor`, `delay_ms` and `reply_kbps`, on cases that can be worked by hand."""

import json

import pytest

from orchestrator.api import Orchestrator
from orchestrator.formats.catalogue import content_of, load_catalogue
from orchestrator.formats.topology import load_topology
from orchestrator.store.network_records import decode_catalogue, encode_catalogue
from tests.support.networks import Bench, arrival, entries, layout, link_event, states
from tests.support.processes import sfcd

CATALOGUE = {
    "functions": {"DPI": {"cores_per_user": 0.1, "delay_ms": 4}},
    "services": {
        "home": {"vnfs": ["DPI"], "max_latency_ms": 50, "bandwidth_kbps": 100, "reply_kbps": 1000}
    },
}
NARROW = {"bandwidth_mbps": 10}
TRIANGLE = layout(
    {"A": 8, "B": 0, "C": 0},
    [("A", "B", 1, NARROW), ("A", "C", 2, NARROW), ("C", "B", 2, NARROW)],
    upscaling_ms=1,
    latency_factor=2,
)
POLICIES = pytest.mark.parametrize("policy", ["hca", "hca-online"])


@pytest.fixture
def files(tmp_path):
    for name, content in ("net", TRIANGLE), ("catalogue", CATALOGUE):
        (tmp_path / f"{name}.json").write_text(json.dumps(content))
    return tmp_path / "net.json", tmp_path / "catalogue.json"


@POLICIES
def test_each_visit_pays_the_fixed_delay_which_no_factor_scales(files, policy):
    network = Orchestrator(files[0], catalogue=files[1], policy=policy)
    reason = network.decide(arrival("c", "A", "B", 1, ["DPI", "DPI"], bound=12.999))["reason"]
    assert reason["code"] == "latency_bound"
    assert "8 ms in fixed delays" in reason["message"]
    hopeless = network.decide(arrival("c", "A", "B", 1, ["DPI", "DPI"], bound=5))["reason"]
    assert "fixed delays 8 ms, over its bound of 5 ms" in hopeless["message"]
    decision = network.decide(arrival("c", "A", "B", 1, ["DPI", "DPI"], bound=13))
    assert entries(decision)["c"]["latency_ms"] == 1 + 2 * (4 + 2 * 1)
    assert network.decide(arrival("d", "A", "B", 10, ["DPI"]))["status"] == "rejected"


@pytest.mark.parametrize("model", ["sharing", "utilisation"])
def test_a_factor_scales_any_node_model_and_is_followed_by_a_repair(model):
    bench = Bench(layout({"A": 2, "B": 2}, [("A", "B", 0)], upscaling_ms=1, node_model=model))
    plain = bench.place("plain", "A", "A", 10)
    (host,), update = plain["nodes"], {"type": "node_update", "latency_factor": 3}
    bench.accept(update | {"node": host})
    assert bench.engine.state.latency(bench.engine.state.chains["plain"]) == pytest.approx(
        3e6 * plain["latency_ms"]
    )
    bench.accept({"type": "update", "chain": "plain", "max_latency_ms": 4 * plain["latency_ms"]})
    moved = entries(bench.accept(update | {"node": host, "latency_factor": 5}))["plain"]
    assert (moved["nodes"] != [host], moved["latency_ms"]) == (True, plain["latency_ms"])
    assert (
        "latency_factor"
        in bench.refuse(update | {"node": host, "latency_factor": 0}, "invalid")["message"]
    )


@POLICIES
def test_replies_fill_the_way_back(policy):
    bench = Bench(TRIANGLE, policy)
    for name, path in ("one", "AB"), ("two", "ACB"):
        assert bench.place(name, "A", "B", 6, reply_kbps=1000)["paths"][1] == list(path)
    reason = bench.refuse(arrival("three", "A", "B", 6, reply_kbps=[0, 1000]))
    assert reason["code"] == "no_bandwidth"
    assert "from B to A has 4 Mbit/s free" in reason["message"]
    bench.refuse(arrival("back", "B", "A", 6, bandwidth_kbps=1000))
    assert bench.place("forth", "A", "B", 10, bandwidth_kbps=1000)["paths"][1] == ["A", "B"]
    bench.refuse({"type": "update", "chain": "one", "reply_kbps": 2000})
    bench.accept({"type": "departure", "chain": "forth"})
    assert states(bench.accept(link_event("update", "A", "B", bandwidth_mbps=5))) == {
        "one": "stranded"
    }
    assert states(bench.accept({"type": "update", "chain": "two", "reply_kbps": None})) == {
        "one": "placed",
        "two": "placed",
    }
    assert (
        "reply_kbps: has 3"
        in bench.refuse(arrival("x", "A", "B", reply_kbps=[1] * 3), "invalid")["message"]
    )


@pytest.mark.parametrize(
    ("users", "bound", "status"),
    [(10, 10, "optimal"), (10, 9.9, "infeasible"), (11, 50, "infeasible")],
)
def test_the_exact_model_counts_all_three(files, users, bound, status):
    """Only the long way has room for the second chain: 4 ms, a delay of 4, and 2 for a process."""
    events = [
        arrival("first", "A", "B", 10, ["FW"], bound=3, reply_kbps=100),
        arrival("second", "A", "B", users, service="home", bound=bound),
    ]
    flags = "--topology", files[0], "--catalogue", files[1], "--json"
    trace = "".join(f"{json.dumps(event)}\n" for event in events)
    assert (
        json.loads(sfcd("solve", "-", *flags, stdin=trace, check=False).stdout)["status"] == status
    )


def test_the_keys_outlast_a_restart_and_a_new_catalogue_needs_a_renew(files, serve, listen):
    catalogue = load_catalogue(files[1])
    assert decode_catalogue(encode_catalogue(catalogue)) == catalogue
    assert content_of(catalogue)["services"]["home"] == CATALOGUE["services"]["home"]
    assert content_of(catalogue)["functions"]["DPI"] == CATALOGUE["functions"]["DPI"]
    daemon = serve(None, "--catalogue", files[1], topology=files[0])
    listen(daemon.port).ask(arrival("c", "A", "B", 2, service="home"))
    daemon.stop()
    files[1].write_text(json.dumps(CATALOGUE).replace(": 4", ": 9").replace(": 1000", ": 3000"))
    daemon = serve(None, "--catalogue", files[1], topology=files[0])
    listener = listen(daemon.port)

    def figures():
        chain = json.loads(daemon.get("/api/chain?id=c")[1])
        link = json.loads(daemon.get("/api/link?source=A&target=B")[1])
        return chain["outdated"], chain["function_latencies_ms"], link["reserved_each_way_mbps"]

    listener.ask({"type": "update", "chain": "c", "users": 3})
    assert figures() == (True, [6], [0.3, 3])
    listener.ask({"type": "renew"})
    assert figures() == (False, [11], [0.3, 9])
    explained = " ".join(sfcd("explain", "c", "--http", daemon.http).stdout.split())
    assert "fixed delays 9.00 ms latency 12.00 ms" in explained
    assert "Its replies reserve 3,000 kbit/s" in explained


def test_other_formats_of_a_topology_take_the_factor(tmp_path):
    nodes = 'node [ id 0 label "A" cores 4 latency_factor 1.5 ] node [ id 1 label "B" ]'
    (tmp_path / "net.gml").write_text(f"graph [ {nodes} edge [ source 0 target 1 latency_ms 1 ] ]")
    assert load_topology(tmp_path / "net.gml").nodes["A"].latency_factor == 1.5
