"""What all formats share: units, direction, sense, and names for what is not read."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestrator.errors import SfcdError, unknown
from orchestrator.formats.units import DELAY, LENGTH, RATE, TIME
from orchestrator.model.units import CORE
from tests.formats.helpers import both_ways, hops, links


def as_csv(values):
    return f"source,target,{','.join(values)}\nA,B,{','.join(values.values())}"


def as_graphml(values):
    data = "".join(f'<data key="{key}">{value}</data>' for key, value in values.items())
    nodes = '<node id="A"/><node id="B"/>'
    return f'<graphml><graph>{nodes}<edge source="A" target="B">{data}</edge></graph></graphml>'


def as_gml(values):
    pairs = " ".join(f'{key} "{value}"' for key, value in values.items())
    return f"graph [ node [ id A ] node [ id B ] edge [ source A target B {pairs} ] ]"


def as_node_link(values):
    link = {"source": "A", "target": "B", **values}
    return json.dumps({"directed": False, "nodes": [{"id": "A"}, {"id": "B"}], "links": [link]})


def as_dot(values):
    return "graph { A -- B [" + ", ".join(f'{k}="{v}"' for k, v in values.items()) + "] }"


def as_lab(values):
    link = {"endpoints": ["A:e1", "B:e1"], "vars": values}
    return json.dumps({"topology": {"nodes": {"A": None, "B": None}, "links": [link]}})


in_every_format = pytest.mark.parametrize(
    "written", [as_csv, as_graphml, as_gml, as_node_link, as_dot, as_lab]
)


@in_every_format
def test_units_in_keys_and_values(load, written):
    for values in (
        {"latency_us": "3000", "speed_mbps": "1000"},
        {"delay": "3ms", "bandwidth": "1 Gbit"},
        {"linkDelayMs": "3", "capacity": "125 MB/s"},
        {"rtt_ms": "6", "bw": "1", "bw_unit": "Gbps"},
        {"length_m": "600000", "rate": "1G"},
    ):
        assert hops(load(written(values))) == both_ways(3, 1000), values
        assert not load.said("ignored"), load.notes


@in_every_format
def test_what_is_not_read_is_named_also_in_a_file_that_is_refused(load, written):
    values = {"bandwith_mbps": "1", "capacity": "10", "queue_delay": "2", "cpus": "4"}
    for extra, message in ({}, "has no delay"), ({"delay_ms": "soon"}, "should be a number"):
        with pytest.raises(SfcdError, match=message):
            load(written(values | extra))
        assert all(load.said(key) for key in values if key != "capacity" or not extra)
    load(written({"latency_ms": "3", "delay_ms": "4", "note": "10 Gbit/s"}))
    assert load.said("delay_ms")
    assert load.said("note")


@pytest.mark.parametrize(
    "content",
    [
        "Source,Target,Delay [µs],Bandwidth (Gb/s)\nA,B,3000,1",
        "SOURCE,TARGET,DELAY (US),BANDWIDTH (GB/S)\nA,B,3000,1",
        "A end;Z end;Port;Port;Latency;Speed\nA;B;1;2;3,0 ms;1 GbE",
        "Node A,Node Z,Distance (km),Mbit/s\nA,B,600,1000",
        'graph { A -- B [label="1 Gbit/s, 3 ms"] }',
        "nodes: [{id: A}, {id: B}]\nlinks:\n"
        "- {source: A, target: B, latency_us: 3000, bandwidth: 1G}",
        '// by hand\n{"nodes": [{"id": "A"}, {"id": "B"}], /* one */ "links": [\n'
        '{"source": "A", "target": "B", "latency_ms": "3 ms", "bandwidth_mbps": 1000}]}',
    ],
)
def test_headings_labels_and_our_own_format(load, content):
    assert hops(load(content)) == both_ways(3, 1000)


def test_nodes_keep_their_keys_in_any_format(load):
    topology = load(
        "nodes:\n- {id: A, vcpus: 4, node_model: utilisation, labels: {site: east}}\n"
        "- {id: B, ncores: 2}\n"
        "edges: [{source: A, target: B, latency_ms: 3, directed: true, max_utilisaton: 0.5}]"
    )
    node = topology.nodes["A"]
    assert (node.cores, node.model_name, node.labels) == (4 * CORE, "utilisation", {"site": "east"})
    assert hops(topology) == {"A>B": (3, None)}
    assert load.said("ncores, max_utilisaton")
    assert load.said("there is no way: from B to A")


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("A,B,3,1000\nB,A,3,1000", both_ways(3, 1000)),
        ("A,B,3,100\nB,A,9,1000", {"A>B": (3, 100), "B>A": (9, 1000)}),
        ("A,B,3,10\nA,B,3,10\nB,A,3,10\nB,A,3,10", both_ways(3, 20)),
        ("A,B,1,100\nA,B,1.01,10000", both_ways(1.01, 10100)),
        ("A,B,1,10000\nA,B,1.01,100", both_ways(1, 10000)),
        ("A,B,1,100\nA,B,5,10000", both_ways(1, 100)),
    ],
)
def test_directions_and_parallel_links(load, rows, expected):
    topology = load(f"source,target,latency_ms,bandwidth_mbps\n{rows}")
    assert hops(topology) == expected
    assert len(topology.links) == len(set(expected.values()))
    assert load.said("10000 Mbit/s") == ("10000" in rows)


def test_an_undirected_graph_that_lists_every_link_both_ways_is_not_doubled(load):
    text = "graph { edge [ms=1, mbps=10]; A -- B; B -- A; B -- C; %s }"
    assert hops(load(text % "C -- B"))["A>B"] == (1, 10)
    assert hops(load(text % ""))["A>B"] == (1, 20)


def test_lengths_and_delays_are_held_against_the_coordinates(load):
    text = """graph [ node [ id Oslo lat 59.91 lon 10.75 ] node [ id Rome lat 41.9 lon 12.5 ]
    edge [ source Oslo target Rome %s ] ]"""
    assert links(load(text % "distance 0.8"))[0][2] == 10.031
    assert load.said("Oslo to Rome (0.8 for 2006 km)")
    assert links(load(text % "distance 2400"))[0][2] == 12
    assert not load.said("light")
    assert links(load(text % "latency_ms 2"))[0][2] == 2
    assert load.said("less than light needs: Oslo to Rome (2 ms for 2006 km)")


def test_pos_is_a_last_resort(load):
    nodes = [{"id": "A", "pos": [10.75, 59.91]}, {"id": "B", "pos": [5.32, 60.39]}]
    text = json.dumps({"graph": {}, "nodes": nodes, "links": [{"source": "A", "target": "B"}]})
    assert hops(load(text)) == both_ways(1.526, None)
    assert load.said("`pos` as longitude and latitude")
    assert hops(load(text, default_latency_ms=9)) == both_ways(9, None)


def test_names_that_look_alike_are_pointed_out(load):
    assert len(load("from,to,ms\nOslo,Malm\xf6,1\nMalmo\u0308,oslo,1").nodes) == 4
    assert load.said(r"'Oslo' and 'oslo', 'Malm\xf6' and 'Malmo\u0308'")
    assert load.said("2 separate parts")


def test_a_named_code_page(load):
    text = "from,to,ms\nМосква,Київ,4"  # noqa: RUF001
    assert load(text.encode("cp1251"), encoding="cp1251") == load(text, encoding="cp1251")
    assert not load.said("UTF-8")
    with pytest.raises(SfcdError, match="line 2: not utf-8"):
        load(text.encode("cp1251"), encoding="utf-8")


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "save it as .xlsx"),
        ("<!DOCTYPE html><html><br></html>", "a web page"),
        ("<gexf><graph/></gexf>", "GEXF"),
        ('{"type": "departure", "chain": "a"}\n{"type": "departure", "chain": "b"}', "a trace"),
        ('{"functions": {}}', "a catalogue"),
        ('{"time": 1, "devices": 3, "links": 4, "clusters": 1}', "ONOS's summary"),
        ('{"colour": "red"}', "with the keys 'colour'"),
        ("name,lat,lon\nA,1,2", "a table of nodes"),
        ("Oslo,Bergen,3\nBergen,Rome,9", "a table that starts with 'Oslo,Bergen,3'"),
        ("Site A,Site B,3\nSite B,Site C,9", "a table that starts with"),
    ],
)
def test_a_file_that_is_not_read_is_told_what_it_seems_to_be(load, content, kind):
    with pytest.raises(SfcdError, match=f"not a topology: it seems to be .*{kind}"):
        load(content)


@pytest.mark.parametrize(
    ("name", "known", "hint"),
    [
        ("DIP", ["DPI", "FW"], "; the nearest known one is 'DPI'"),
        (
            "nobel-ue",
            ["sndlib/nobel-eu", "sndlib/sun"],
            "; the nearest known one is 'sndlib/nobel-eu'",
        ),
        ("devices", ["nodes", "links"], "; known: 'links', 'nodes'"),
        ("cost", ["cores"], "; known: 'cores'"),
        ("SFCD_PORT", ["SFCD_POLICY", *"abcdefgh"], ""),
        ("--foo", ["--force", *"abcdefgh"], ""),
    ],
)
def test_no_suggestion_is_far_fetched(name, known, hint):
    assert unknown("name", name, known) == f"unknown name {name!r}{hint}"


@given(st.data(), st.sampled_from([DELAY, TIME, RATE, LENGTH]), st.floats(0, 1e9))
def test_a_unit_means_the_same_in_a_value_and_in_a_heading(data, scale, number):
    unit = data.draw(st.sampled_from(sorted(scale.sizes)))
    assert scale.amount(f"{number}{data.draw(st.sampled_from(['', ' ']))}{unit}") == (number, unit)
    form = data.draw(st.sampled_from(["Size (%s)", "size_%s", "Size in %s", "SIZE [%s]"]))
    assert scale.split(form % unit) == (["size"], unit)


@given(st.integers(0, 10**6))
def test_each_way_to_write_a_span_of_time(seconds):
    h, m, s = seconds // 3600, seconds // 60 % 60, seconds % 60
    for text in f"{h}:{m:02}:{s:02}", f"{h}h {m}min {s}s", f"P{h // 24}DT{h % 24}H{m}M{s}S":
        assert TIME.amount(text) == (seconds, "s")
