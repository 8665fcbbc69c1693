import json

import pytest

from orchestrator.engine import Checkpoint, Engine
from orchestrator.formats.topology import load_topology
from orchestrator.model import Network
from orchestrator.planning import survival
from orchestrator.planning.impact import impact_of
from orchestrator.research.bench.large import churn, write_mesh
from orchestrator.settings.engine import EngineSettings
from orchestrator.workers import Workers
from tests.support.eventful import eventful_trace
from tests.support.networks import Bench, arrival, entries
from tests.support.processes import play, sfcd

TIGHT = arrival("tight", "SEAT", "SALT", 1, ["FW"], 16, event_id="tight")
EVENTS = [json.dumps(TIGHT).encode(), *eventful_trace(arrivals=110)]
LINES = [f"{event.decode()}\n" for event in EVENTS]


def faults_of(*arguments, stdin=""):
    return json.loads(sfcd("survive", *arguments, "--json", stdin=stdin).stdout)["faults"]


def test_each_fault_is_what_the_real_event_would_do_and_a_daemon_gives_the_same(serve):
    faults = faults_of("-", "--topology", "internet2", "--policy", "hca", stdin="".join(LINES))
    harm = [(len(fault["stranded"]), len(fault["degraded"]), fault["moved"]) for fault in faults]
    assert (harm, len(faults) >= 20) == (sorted(harm, reverse=True), True)
    assert all(map(any, zip(*harm, strict=True)))

    for fault in faults[::4]:
        bench = Bench()
        for event in EVENTS:
            bench.engine.handle(event)
        before = dict(bench.engine.state.chains)
        changed = entries(bench.accept(fault["event"]))
        for state in "degraded", "stranded":
            now = [name for name, entry in changed.items() if entry["state"] == state]
            assert fault[state] == sorted(name for name in now if before[name].state != state)
        assert fault["moved"] == sum(
            entry["state"] == before[name].state and (*entry["nodes"],) != before[name].placement[0]
            for name, entry in changed.items()
        )

    daemon = serve(None, "--policy", "hca")
    play(daemon.url, LINES)
    assert faults_of("--http", daemon.http) == faults
    assert json.loads(daemon.get("/api/status")[1])["seq"] == len(EVENTS)


def test_until_stops_before_a_later_event():
    lines = [
        {"type": "arrival", "chain": "c", "source": "SEAT", "target": "SALT", "time": 1},
        {"type": "node_down", "node": "SEAT", "time": 9},
    ]
    lines[0] |= {"service": "web", "users": 1}
    trace = "\n".join(map(json.dumps, lines))
    table = sfcd("survive", "-", "--topology", "internet2", "--until", 2, stdin=trace).stdout
    assert "0 of 25 single failures" in table
    assert "2 more would take out only chains that start or end on a failed node" in table


@pytest.mark.parametrize("options", [{}, {"preemption": True, "latency_margin": 10}])
def test_on_a_large_tight_network_each_impact_is_that_of_the_real_event(tmp_path, options):
    """From 200 nodes on, route trees outlive a fault."""
    content = json.loads(write_mesh(210, file := tmp_path / "mesh.json").read_text())
    for index, node in enumerate(content["nodes"]):
        node["cores"] = 16 if index % 30 == 0 else 0
    for link in content["links"]:
        link["bandwidth_mbps"] = 700
    file.write_text(json.dumps(content))
    topology, settings = load_topology(file), EngineSettings(**options)
    engine = Engine(Checkpoint(Network(topology)), settings.setup())
    for index, event in zip(range(170), churn(sorted(topology.nodes), 170), strict=False):
        engine.handle(json.loads(event) | {"priority": index % 3})
    engine.handle({"type": "node_down", "node": "n4-0"})
    failures = survival.single_failures(engine.state.network)[::31]
    impacts = survival.assess(engine, settings, failures, Workers(), lambda _: None)
    assert all(any(x[key] for x in impacts) for key in ("moved", "rerouted", "stranded"))
    for impact in impacts:
        twin = Engine(engine.checkpoint(), settings.setup())
        real = impact_of(twin.handle(impact["event"]).decision["chains"], engine.state)
        assert [impact[key] for key in ("stranded", "degraded", "moved", "rerouted")] == [
            sorted(real["stranded"]),
            sorted(real["degraded"]),
            len(real["moved"]),
            len(real["rerouted"]),
        ]


SITES = """
nodes:
  - {id: in, cores: 0}
  - {id: out, cores: 0}
  - {id: east1, cores: 8, labels: {site: east, kind: old}}
  - {id: east2, cores: 8, labels: {site: east}}
  - {id: west, cores: 8, labels: {site: west, kind: new}}
links:
  - {source: in, target: east1, latency_ms: 1}
  - {source: in, target: east2, latency_ms: 1}
  - {source: in, target: west, latency_ms: 1}
  - {source: out, target: east1, latency_ms: 1}
  - {source: out, target: east2, latency_ms: 1}
  - {source: out, target: west, latency_ms: 1}
"""
CHAINS = [
    json.dumps(
        {"type": "arrival", "chain": name, "source": "in", "target": "out", "service": "web"}
        | {"users": 1, "priority": priority, "require": require}
    )
    + "\n"
    for name, priority, require in [
        ("gold", 9, {"kind": "new"}),
        ("bulk1", 0, {"kind": "old"}),
        ("bulk2", 0, {"kind": "old"}),
        ("eastern", 0, {"site": "east"}),
    ]
]


@pytest.fixture
def sites(tmp_path):
    (tmp_path / "sites.yaml").write_text(SITES)
    return tmp_path / "sites.yaml"


def test_the_table_leads_with_avoidable_harm_by_priority_and_the_json_keeps_its_order(sites):
    faults = faults_of("-", "--topology", sites, stdin="".join(CHAINS))
    assert [(x["event"]["node"], x["ending_there"], x["avoidable"]) for x in faults[:3]] == [
        ("in", 4, []),
        ("out", 4, []),
        ("east1", 0, [{"priority": 0, "stranded": 2, "degraded": 0}]),
    ]
    rows = sfcd("survive", "-", "--topology", sites, stdin="".join(CHAINS)).stdout.splitlines()
    assert " ".join(rows[1].split()) == "node west gold 1 of priority 9 1 0 0 0 0"
    assert rows[2].startswith("node east1")


def test_a_part_of_the_network_and_a_whole_site_at_once(sites):
    def ask(*flags):
        return faults_of("-", "--topology", sites, *flags, stdin="".join(CHAINS))

    assert ask("--part", "site=east") == ask("--part", "east*") == ask("--part", "east1,east2")
    assert len(ask("--part", "west")) == 3
    east, west = ask("--together", "site")
    assert east["event"] == {"type": "node_down", "label": "site=east", "nodes": ["east1", "east2"]}
    assert (east["stranded"], west["stranded"]) == (["bulk1", "bulk2", "eastern"], ["gold"])
    assert ask("--together", "site=west") == [west]
    for flags, message in (("--part", "esat1"), "'east1'"), (("--together", "sites"), "'site'"):
        done = sfcd("survive", "-", "--topology", sites, *flags, check=False)
        assert f"the nearest known one is {message}" in done.stderr


def test_a_proposed_topology_is_tried_with_a_daemons_chains(serve, sites, tmp_path):
    daemon = serve(topology=sites)
    play(daemon.url, CHAINS)
    (proposed := tmp_path / "new.yaml").write_text(SITES.replace("east}", "east, kind: new}"))
    flags = "--http", daemon.http, "--part", "west"
    assert faults_of(*flags)[0]["stranded"] == ["gold"]
    assert not any(x["stranded"] for x in faults_of(*flags, "--topology", proposed))
    proposed.write_text(SITES.replace("west, cores: 8", "west, cores: 0"))
    done = sfcd("survive", *flags, "--topology", proposed, "--json")
    assert json.loads(done.stdout)["reload"]["stranded"] == ["gold"]
    assert "itself leaves 1 stranded: gold" in done.stderr
    assert json.loads(daemon.get("/api/status")[1])["seq"] == len(CHAINS)
