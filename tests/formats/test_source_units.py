"""Keys and units as the formats' own definitions give them."""

import json

import pytest
import yaml

from orchestrator.errors import SfcdError
from orchestrator.model.units import CORE
from tests.formats.helpers import both_ways, hops

TE, L2 = "ietf-te-topology:te", "ietf-l2-topology:l2-link-attributes"


def link(source="A", target="B", **more):
    return {"source": {"source-node": source}, "destination": {"dest-node": target}, **more}


def ietf(*links, nodes=({"node-id": "A"}, {"node-id": "B"})):
    network = {"network-id": "lab", "node": nodes, "ietf-network-topology:link": links}
    return json.dumps({"ietf-network:networks": {"network": [network]}})


def te(**attributes):
    return {TE: {"te-link-attributes": {k.replace("_", "-"): v for k, v in attributes.items()}}}


def generic(value):
    return {"te-bandwidth": {"generic": value}}


@pytest.mark.parametrize(
    ("attributes", "figures"),
    [
        ({L2: {"rate": "1000000", "delay": 2500}}, (2.5, 1000)),
        ({L2: {"rate": "1.00"}}, (1, None)),
        (te(te_delay_metric=4000, max_link_bandwidth=generic("0x1.dcd65p26")), (4, 1000)),
        (te(max_link_bandwidth=generic("0x7735940")), (1, 1000)),
        (te(max_resv_link_bandwidth=generic("125000000")), (1, 1000)),
        (te(max_link_bandwidth=generic("0,2,3,1")), (1, None)),
    ],
)
def test_the_units_of_rfc_8944_and_8795(load, attributes, figures):
    assert hops(load(ietf(link(**attributes)), default_latency_ms=1)) == {"A>B": figures}
    assert load.said("ignored") == (figures[1] is None)


@pytest.mark.parametrize(
    ("left_out", "warning"),
    [
        (link("B", "A", **{TE: {"oper-status": "down"}}), "that are down: B to A"),
        (link("B", "A", **te(admin_status="maintenance")), "that are down: B to A"),
        ({"link-id": "uplink", "source": {"source-node": "A"}}, "out of the network: uplink"),
    ],
)
def test_ietf_links_that_carry_nothing_are_left_out(load, left_out, warning):
    kept = link(**{TE: {"oper-status": "unknown"}})
    assert list(hops(load(ietf(kept, left_out), default_latency_ms=1))) == ["A>B"]
    assert load.said(warning)


def test_ietf_coordinates_and_ends_written_as_paths(load):
    nodes = [
        {"node-id": name, TE: {"geolocation": {"latitude": lat, "longitude": "10.0"}}}
        for name, lat in (("A", "60.0"), ("B", "50.0"))
    ]
    ends = (f"/ietf-network:networks/network[network-id='lab']/node[node-id='{n}']" for n in "AB")
    topology = load(ietf(link(*ends), nodes=nodes))
    assert (list(topology.nodes), hops(topology)) == (["A", "B"], {"A>B": (5.56, None)})


@pytest.mark.parametrize("annotations", [{"delay": "0.004"}, {"latency": "4000000"}])
def test_onos_gives_delay_in_seconds_and_latency_in_nanoseconds(load, annotations):
    entry = {"src": {"device": "A"}, "dst": {"device": "B"}, "annotations": annotations}
    assert hops(load(json.dumps({"links": [entry]}))) == {"A>B": (4, None)}


@pytest.mark.parametrize(
    ("x", "heading", "ms"), [(0, "delay", 9), (0, "delay_us", 0.009), (0.01, "delay", 0.009)]
)
def test_repetitas_rocketfuel_graphs_are_in_ms(load, x, heading, ms):
    text = f"NODES 2\nlabel x y\nA {x} 0\nB {x} 0\nEDGES 1\nlabel src dest {heading}\ne 0 1 9"
    assert hops(load(text)) == {"A>B": (ms, None)}
    assert load.said("rename the column `delay_us`") == (ms == 9)


@pytest.mark.parametrize(
    "inherited",
    ["defaults: {group: g}", "defaults: {kind: k, group: h}, kinds: {k: {group: g, cpu: 5}}"],
)
def test_a_labs_group_is_inherited(load, inherited):
    lab = f"topology: {{{inherited}, groups: {{g: {{cpu: 2}}, h: {{cpu: 3}}}},\n nodes: {{A: }}}}"
    assert load(lab).nodes["A"].cores == 2 * CORE


@pytest.mark.parametrize(("key", "marks"), [("id", {"graph": {}}), ("id", {}), ("name", {})])
def test_node_link_ends_may_be_positions(load, key, marks):
    content = {"nodes": [{key: "A"}, {key: "B"}], "links": [{"source": 0, "target": 1, "ms": 3}]}
    assert hops(load(json.dumps(content | marks))) == both_ways(3, None)


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ('{"id": "z",\n"cores": -1}]}', r"line 9003: nodes\[9000\].cores"),
        ('{"id": "z",\n"coers": 1}]}', "line 9003: .*coers"),
        ('{"id": "z",\n"id": "y"}]}', "line 9003: the key 'id' is given twice"),
        ('{"id": "z"', "line 9002: not JSON"),
    ],
)
def test_an_error_in_large_json_is_located_without_pyyaml(load, monkeypatch, last, message):
    monkeypatch.delattr(yaml, "compose")
    nodes = "".join(f'{{"id": "n[{number}"}},\n' for number in range(9000))
    with pytest.raises(SfcdError, match=message):
        load('{"links": [], "nodes": [\n' + nodes + last)
