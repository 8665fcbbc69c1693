import asyncio
import gzip
import json
import random
import re
from contextlib import closing
from http.client import HTTPConnection
from itertools import pairwise
from pathlib import Path

import pytest

from orchestrator.daemon.metrics import gauges
from orchestrator.daemon.views.chain_stats import ChainStats
from tests.support.generated import Events, random_network
from tests.support.networks import Bench, arrival, departure, layout, node_event, voip


def test_gauges_follow_a_chain_that_a_neighbour_slows(serve, listen, tmp_path):
    topology = tmp_path / "one.json"
    topology.write_text(json.dumps(layout({"A": 16}, context_switch_ms=1, upscaling_ms=2)))
    daemon = serve(topology=topology)
    listener = listen(daemon.port, "sfc/decisions")

    def voip_gauges():
        names = "sfc_chain_latency_max_seconds", "sfc_chain_latency_slack_min_seconds"
        return [daemon.metric(name, service="voip") for name in names]

    listener.ask(arrival("call", "A", "A", 20, service="voip"))
    assert voip_gauges() == [0.025, 0.075]  # 5 × (3 processes + 2)
    listener.ask(arrival("neighbour", "A", "A", 100, ["IDPS"]))  # 1.07 cores
    assert voip_gauges() == [0.035, 0.065]  # 5 × (5 processes + 2)
    assert daemon.metric("sfc_chain_latency_seconds_sum", service="voip") == pytest.approx(0.025)
    for cause, seconds in ("links", 0), ("context_switching", 0.025), ("upscaling", 0.01):
        assert (
            daemon.metric("sfc_chain_latency_mean_seconds", service="voip", cause=cause) == seconds
        )
    assert daemon.metric("sfc_vnf_cores", node="A", vnf="IDPS") == 1.07
    assert daemon.metric("sfc_chains", state="placed", service="custom") == 1
    assert daemon.metric("sfc_active_nodes") == 1
    assert "neighbour" not in daemon.get("/metrics")[1]

    listener.ask(departure("neighbour"))
    assert voip_gauges() == [0.025, 0.075]
    assert daemon.metric("sfc_vnf_cores", node="A", vnf="IDPS") is None
    listener.ask(departure("call"))
    assert voip_gauges() == [None, None]
    assert daemon.metric("sfc_chains", state="placed", service="voip") == 0


def test_events_are_counted_without_labels_from_their_text(serve, listen):
    daemon = serve()
    listener = listen(daemon.port, "sfc/decisions")
    first = voip(event_id="e")
    for event in first, first, voip(), {"type": "made-up"}, voip(service="made-up"):
        listener.ask(event)
    for status in "accepted", "rejected", "invalid":
        assert daemon.metric("sfc_events_total", type="arrival", status=status) == 1
    assert daemon.metric("sfc_events_total", type="unknown", status="invalid") == 1
    assert daemon.metric("sfc_refusals_total", type="arrival", code="duplicate_chain") == 1
    assert daemon.metric("sfc_repeated_events_total") == 1
    assert daemon.metric("sfc_decision_duration_seconds_count") == 4
    assert "made-up" not in daemon.get("/metrics")[1]


def test_power_is_shown_beside_what_hca_would_draw(serve, listen, tmp_path):
    topology = tmp_path / "two.json"
    nodes = {"A": {"idle_watts": 300}, "B": {"idle_watts": 100}}
    topology.write_text(json.dumps(layout(nodes, [("A", "B", 1)], cores=8, watts_per_core=10)))
    daemon = serve(topology=topology)
    listener = listen(daemon.port, "sfc/decisions")
    for event, watts in (
        (arrival("c", "A", "B", 100, ["TM"]), [113.3, 313.3]),
        (departure("c"), [0, 0]),
    ):
        listener.ask(event)
        assert [daemon.metric(f"sfc_{name}_watts") for name in ("power", "hca_power")] == watts


def test_the_manual_lists_every_metric(serve, listen):
    daemon = serve()
    listen(daemon.port, "sfc/decisions").ask(
        {"type": "node_update", "node": "SEAT", "idle_watts": 1}
    )
    served = set(re.findall(r"^# TYPE (sfc_\w+)", daemon.get("/metrics")[1], re.MULTILINE))
    manual = (Path(__file__).parents[3] / "docs" / "monitoring.md").read_text()
    assert served == set(re.findall(r"^\| `(sfc_\w+)`", manual, re.MULTILINE))


def test_a_scrape_is_compressed_for_a_client_that_takes_gzip(serve):
    daemon = serve()
    for accepted, encoding in ("br, gzip;q=0.5", "gzip"), ("gzip;q=0", None), ("identity", None):
        with closing(HTTPConnection(daemon.http.removeprefix("http://"))) as connection:
            connection.request("GET", "/metrics", headers={"Accept-Encoding": accepted})
            reply = connection.getresponse()
            body = gzip.decompress(reply.read()) if encoding else reply.read()
        assert reply.headers["Content-Encoding"] == encoding
        assert b"\nsfc_active_nodes 0.0\n" in body


def series_of(state, *, is_summary):
    families = [
        *gauges.of_nodes(state, is_summary=is_summary),
        *gauges.of_links(state, is_summary=is_summary),
    ]
    return {f.name: {" ".join(s.labels.values()): s.value for s in f.samples} for f in families}


def test_totals_and_distributions():
    links = [("A", "B", 1, {"bandwidth_mbps": 10}), ("B", "C", 1), ("C", "D", 1), ("D", "E", 1)]
    bench = Bench(layout({"A": 5, "B": 4, "C": 4, "D": 8, "E": 2}, links))
    bench.place("a", "A", "A", 25, "F", max_hops=0)
    bench.place("b", "A", "B", 15, "G", bandwidth_kbps=600)
    bench.accept(node_event("down", "D"))
    bench.accept(node_event("drain", "E"))
    series = series_of(bench.engine.state, is_summary=True)
    assert (series["sfc_cores"], series["sfc_free_cores"]) == ({"": 13}, {"": 9})
    assert series["sfc_nodes"] == {"up": 3, "draining": 0, "drained": 1, "down": 1}
    assert series["sfc_links"] == {"up": 2, "down": 2}
    assert series["sfc_function_cores"] == {"F": 2.5, "G": 1.5}
    assert series["sfc_function_processes"] == {"F": 3, "G": 2}
    none = dict.fromkeys(["0", "0-50", "50-80", "80-95", "95-100"], 0)
    assert series["sfc_nodes_by_utilization"] == none | {"0": 2, "50-80": 1}  # exactly 80%
    assert series["sfc_links_by_utilization"] == none | {"0": 1, "80-95": 1}


def test_a_summary_has_the_same_totals_and_the_same_fullest_nodes_and_links():
    rng, names = random.Random(1), [f"n{number}" for number in range(150)]
    links = [(a, b, 1, {"bandwidth_mbps": rng.randint(500, 900)}) for a, b in pairwise(names)]
    engine = Bench(layout({name: rng.randint(4, 7) for name in names}, links)).engine
    for a, b in pairwise(names):
        engine.handle(arrival(a, a, b, rng.randint(25, 39), bandwidth_kbps=100, max_hops=1))
    full, summary = (series_of(engine.state, is_summary=is_it) for is_it in (False, True))
    for name, values in full.items():
        if re.match("sfc_(node|link|vnf)_", name):
            assert summary[name].items() <= values.items()
            assert len(summary[name]) <= 60 < len(values)
        else:
            assert summary[name] == values

    def panels(series):
        cores, free = series["sfc_node_cores"], series["sfc_node_free_cores"]
        yield [1 - free[node] / cores[node] for node in cores]
        yield from (series[name].values() for name in ("sfc_vnf_cores", "sfc_node_processes"))
        yield from (series[name].values() for name in series if re.match("sfc_link_.*_", name))

    for whole, kept in zip(panels(full), panels(summary), strict=True):
        assert sorted(kept)[-20:] == sorted(whole)[-20:]


@pytest.mark.parametrize("seed", range(2))
def test_updated_figures_of_chains_equal_fresh_ones(seed):
    def figures(stats):
        in_order = [stats.slack[name] for name in stats.least_slack_first]
        return stats.chains, stats.slack, stats.outdated, stats.counts, stats.services, in_order

    async def scenario():
        rng = random.Random(seed)
        engine = Bench(random_network(rng, 30), "hca-online").engine
        events, stats, in_place = Events(rng, engine.state), ChainStats(), 0
        for node in engine.state.network.topology.nodes:
            engine.handle(node_event("update", node) | {"cores": 16})
            for _ in range(5):
                engine.handle(events.of_type("arrival"))
        for _ in range(200):
            engine.handle(events.any())
            if rng.random() < 0.5:
                earlier, stats = stats, await stats.updated(engine)
                in_place += stats is earlier
                assert figures(stats) == figures(await ChainStats().updated(engine))
        assert in_place > 50

    asyncio.run(scenario())
