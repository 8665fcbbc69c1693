import json

import pytest

from orchestrator.errors import SfcdError
from orchestrator.formats.topology import load_topology
from orchestrator.model.node import Node
from orchestrator.model.topology import Link

YAML = """\
name: example
defaults: {cores: 16, context_switch_ms: 0.4, upscaling_cores: 0.0175}
nodes:
  - {id: Tromsø, lat: 69.65, lon: 18.96, upscaling_ms: 2}
  - {id: B, cores: 0}
links:
  - {source: Tromsø, target: B, latency_ms: 7.5, bandwidth_mbps: 100}
"""


def test_a_node_overrides_the_defaults_and_absent_costs_are_zero(load):
    topology = load(YAML)
    assert list(topology.nodes.values()) == [
        Node("Tromsø", 16 * 10**9, 400_000, 0, 2_000_000, 17_500_000, 69.65, 18.96),
        Node("B", 0, 400_000, 0, 0, 17_500_000),
    ]
    assert topology.links == (Link("Tromsø", "B", 7_500_000, 100_000_000),)


def test_json_gives_the_same_as_yaml(load):
    content = {
        "name": "example",
        "defaults": {"cores": 16, "context_switch_ms": 4e-1, "upscaling_cores": 0.0175},
        "nodes": [
            {"id": "Tromsø", "lat": 69.65, "lon": 18.96, "upscaling_ms": 2},
            {"id": "B", "cores": 0},
        ],
        "links": [{"source": "Tromsø", "target": "B", "latency_ms": 7.5, "bandwidth_mbps": 100}],
    }
    assert load(json.dumps(content, indent="\t"), "network.json") == load(YAML)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_any_usual_encoding_with_windows_line_ends(load, encoding):
    assert load(YAML.replace("\n", "\r\n").encode(encoding)) == load(YAML)


def test_ids_stay_as_they_were_typed(load):
    topology = load("nodes: [{id: NO, cores: 1}, {id: 010}, {id: 1.10}, {id: 2001-01-01}]")
    assert list(topology.nodes) == ["NO", "010", "1.10", "2001-01-01"]
    assert list(load('{"nodes": [{"id": 7, "cores": 1}]}').nodes) == ["7"]


def test_anchors_and_merges(load):
    topology = load("nodes:\n- &big {id: A, cores: 32}\n- {<<: *big, id: B}")
    assert topology.nodes["B"] == Node("B", 32 * 10**9)


def test_the_built_in_network_is_the_size_that_the_paper_gives():
    topology = load_topology("internet2")
    delays = sorted(link.latency for link in topology.links)
    assert (len(topology.nodes), len(delays), delays[0], delays[-1]) == (10, 15, 3e6, 13.5e6)


BOMB = "nodes: []\na0: &a0 [x, x, x, x, x, x, x, x]\n" + "".join(
    f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 8)}]\n" for n in range(12)
)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            YAML.replace("7.5", "fast"),
            "line 7: links[0].latency_ms: should be a number, not 'fast'",
        ),
        (YAML.replace("7.5", "-1"), "line 7: links[0].latency_ms: should be greater than or equal"),
        (YAML.replace("7.5", "nan"), "line 7: links[0].latency_ms: should be a finite number"),
        (YAML.replace("target: B,", ""), "line 7: links[0].target: is required"),
        (YAML.replace("7.5", "null").replace("lat: 69.65,", ""), "give --default-latency-ms"),
        (
            YAML.replace("B, cores", "B, core"),
            "line 5: nodes[1]: unknown key 'core'; the nearest known one is 'cores'",
        ),
        (YAML.replace("target: B", "target: b"), "unknown node 'b'; the nearest known one is 'B'"),
        (YAML.replace("id: B", "id: Tromsø"), "line 5: nodes[1].id: 'Tromsø' is given twice"),
        (YAML.replace("target: B", "target: Tromsø"), "line 7: links[0]: joins 'Tromsø' to itself"),
        (YAML + "  - {source: B, target: Tromsø, latency_ms: 1}", "line 8: links[1]: links[0] al"),
        (YAML + "links: []", "line 8: the key 'links' is given twice"),
        (YAML.replace("cores: 0}", "cores: 0"), "line 6: expected ',' or '}'"),
        ('{"nodes": [\n{"id": "A", "cores": true}]}', "line 2: nodes[0].cores: should be a number"),
        ('{"nodes": [\n{"id": "A" "cores": 1}]}', "line 2: not JSON: Expecting ',' delimiter"),
        ('{"nodes": [],\n"nodes": []}', "line 2: the key 'nodes' is given twice"),
        ("", "not a topology"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\r", "not a topology"),
        ("nodes: &a [*a]", "nested too deeply"),
        ("[" * 5000, "nested too deeply"),
        (BOMB, "the file expands to over 1000000 values"),
    ],
    ids=lambda value: repr(value[-40:]),
)
def test_a_fault_is_told_by_file_line_and_cause(load, content, message):
    with pytest.raises(SfcdError) as raised:
        load(content, "network.yaml")
    assert "network.yaml" in str(raised.value)
    assert message in str(raised.value)


def test_giving_one_node_cores_names_what_becomes_zero(tmp_path):
    path, warnings = tmp_path / "network.yaml", []
    path.write_text(
        "nodes: [{id: A, cores: 4}, {id: B}]\nlinks: [{source: A, target: B, latency_ms: 1}]"
    )
    assert load_topology(path, warn=warnings.append).nodes["B"].cores == 0
    assert [warning.removeprefix(f"{path}: ") for warning in warnings] == [
        "since other nodes have `cores`, these have 0, and only forward: B",
        "without `context_switch_ms` and `upscaling_ms`, functions add no latency on: A",
    ]
