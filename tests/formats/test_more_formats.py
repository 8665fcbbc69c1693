"""Drawings, labs, tables and researchers' files, and the overlay."""

import io
import json
import re
import zipfile
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orchestrator.errors import SfcdError
from orchestrator.formats.demands import load_demands
from orchestrator.formats.topology import Assumptions, load_topology
from orchestrator.model.units import CORE, MS, WATT
from orchestrator.protocol import limits
from tests.formats.helpers import both_ways, hops, workbook
from tests.support.processes import json_lines, sfcd

YED = """<graphml xmlns:y="http://www.yworks.com/xml/graphml"><key id="d" attr.name="latency_ms"/>
<graph edgedefault="directed"><node id="g" yfiles.foldertype="group"><graph>
<node id="n0"><data key="n"><y:ShapeNode><y:NodeLabel>A</y:NodeLabel></y:ShapeNode></data></node>
<node id="n1"><data key="n"><y:ShapeNode><y:NodeLabel>B</y:NodeLabel></y:ShapeNode></data></node>
</graph></node><edge source="n0" target="n1"><data key="d">3</data><data key="e"><y:PolyLineEdge>
<y:Arrows source="none" target="none"/></y:PolyLineEdge></data></edge></graph></graphml>"""
YED_GML = """Creator "yFiles"\ngraph [ directed 1 node [ id 2 label "Group" isGroup 1 ]
node [ id 0 label "A" gid 2 ] node [ id 1 label "B" ] edge [ source 0 target 1 label "3 ms" ] ]"""
DOT = """/* a lab */ strict digraph "lab" {
  graph [rankdir=LR]; size = "4,4"
  edge [delay="3" + "ms"]
  subgraph cluster_0 { a [label="A\\nthe first"]; b [label=<<b>B</b>>] }
  a:p1:n -> b  // there
  a -> b; b -> a
}"""
LAB = """name: lab
topology:
  kinds: {linux: {cpu: 2, labels: {role: host}}}
  nodes: {A: {kind: linux, labels: {site: east}}, B: }
  links:
    - endpoints: ["A:eth1", "host:a1"]
    - endpoints: [{node: A, interface: e2}, {node: B, interface: e2}]
      vars: {delay: 3ms}
"""
REPETITA = """NODES 2\nlabel x y\nB 0 0\nA 0 0\n
EDGES 2\nlabel src dest weight bw delay\ne0 0 1 10 1000000 3000\ne1 1 0 10 1000000 3000\n"""
MATRIX = "RTT (µs),A,B\nA,0,6000\nB,6000,0\n"
ROCKETFUEL = "A B 3\nB A 3\n"
LINKS = "from,to,ms,mbps\nA,B,3,100\n"


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (YED, both_ways(3, None)),
        (YED.replace('target="none"', 'target="standard"'), {"A>B": (3, None)}),
        (YED.replace('source="none"', 'source="standard"'), {"B>A": (3, None)}),
        (YED_GML, both_ways(3, None)),
        (DOT, both_ways(3, None)),
        ("digraph { A -> B [ms=3, dir=back] }", {"B>A": (3, None)}),
        ("digraph { A -> {B} [ms=3 dir=both] }", both_ways(3, None)),
        (LAB, both_ways(3, None)),
        (REPETITA, both_ways(3, 1000)),
        (ROCKETFUEL, both_ways(3, None)),
        (MATRIX, both_ways(3, None)),
        (",A,B\nA,-,3\nB,,-", both_ways(3, None)),
        ("Delays in ms\n;;\n;A;B\nA;0;2,5\nB;4;0", {"A>B": (2.5, None), "B>A": (4, None)}),
        ("   A B\nA 0 3\nB 3 0", both_ways(3, None)),
        (workbook(Latency=[[None, "A", "B"], ["A", 0, 3], ["B", 3, 0]]), both_ways(3, None)),
    ],
    ids=range(15),
)
def test_each_format(load, content, expected):
    topology = load(content)
    assert (sorted(topology.nodes), hops(topology)) == (["A", "B"], expected)


def test_a_labs_nodes_inherit_from_their_kind(load):
    node = load(LAB).nodes["A"]
    assert (node.cores, node.labels) == (2 * CORE, {"role": "host", "site": "east"})
    assert load.said("lead out of the lab: links[0]")


def test_rocketfuels_weights_are_no_delays_and_its_maps_have_none(load):
    assert hops(load(ROCKETFUEL, "weights.intra", default_latency_ms=9)) == both_ways(9, None)
    text = "1 @Oslo,+NO + bb (1) &1 -> <2> {-7} =r1.example r0\n2 @? (1) -> <1> =r2! r1\n-7 =x r1"
    assert list(hops(load(text, default_latency_ms=9))) == ["Oslo,+NO1>?2", "?2>Oslo,+NO1"]


def test_repetitas_demands_number_the_nodes_as_their_network_does(tmp_path):
    network, demands = tmp_path / "n.graph", tmp_path / "n.demands"
    network.write_text(REPETITA)
    demands.write_text("DEMANDS 1\nlabel src dest bw\nd0 0 1 300\n")
    done = sfcd("trace", "--topology", network, "--demands", demands, "--arrivals", 1)
    assert [json_lines(done.stdout)[0][end] for end in ("source", "target")] == ["B", "A"]
    with pytest.raises(SfcdError, match="give --topology too"):
        load_demands([demands], None, None, print)


def test_a_table_of_nodes_beside_the_links_in_a_file_or_a_sheet(load):
    nodes = [["No", "Site", "vCPUs", "Labels", "RAM"], [1, "A", 4, "site=east", 8], [2, "C", 0]]
    text = "\n".join(";".join(map(str, row)) for row in nodes)
    links = [["Backbone"], [], ["Node A", "Node Z", "ms", "mbps"], ["A", "B", 3, 100]]
    topology = load(workbook(Notes=[["old"]], Sites=nodes, Links=links))
    assert load.said("ignored the sheets: 'Notes'")
    assert topology == load(f"{text}\n\n{LINKS}") == load(LINKS, nodes=text)
    assert {n.id: (n.cores / CORE, n.labels) for n in topology.nodes.values()} == {
        "A": (4, {"site": "east"}),
        "B": (16, {}),
        "C": (0, {}),
    }
    assert load.said("the list of nodes lacks: B")
    assert load.said("ignored the columns: No, RAM")


def test_gnpys_repeated_columns_are_the_way_back(load):
    rows = [["Node A", "Node Z", "Distance (km)", "Distance (km)"], ["A", "B", 200, 400]]
    assert hops(load(workbook(Links=rows))) == {"A>B": (1, None), "B>A": (2, None)}


def with_part(name, content):
    file = io.BytesIO(workbook(Links=[["from", "to", "ms"], ["A", "B", 1]]))
    with zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return file.getvalue()


MANY = " ".join(f"n{number}" for number in range(400))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: with_part("xl/a.bin", bytes(limits.FILE_BYTES)), "unpacked, it is over the limit"),
        (lambda: with_part("xl/a.xml", "<a>" * 200), "nested too deeply"),
        (lambda: with_part("xl/a.xml", '<!DOCTYPE a [<!ENTITY e "x">]><a/>'), "XML entities"),
        (lambda: with_part("a", "")[:-30], "a damaged workbook"),
        (
            lambda: workbook(L=[["from", "to", "ms", "mbps"], ["A", "B", 1, "=C2*9"]]),
            "sheet 'L', row 2: mbps: should be a number from 0 to 1e+12 mbps, not '=C2*9'",
        ),
        (lambda: "graph " + "{" * 200, "nested too deeply"),
        (lambda: f"graph {{ {{{MANY}}} -- {{{MANY}}} }}", "the file expands to over"),
        (lambda: "graph {\n a -> b }", "line 2: not DOT: expected a name, not '->'"),
        (lambda: 'graph {\n a [label="b] }', "line 2: not DOT, or never closed"),
        (lambda: "graph [ node [ id 0 " + "a [ " * 5000 + "] " * 5002, "nested too deeply"),
        (lambda: REPETITA.replace("EDGES 2", "EDGES 3"), "line 6: EDGES 3 has 2 rows"),
        (lambda: REPETITA.replace("e1 1", "e1 2"), "line 9: src: should be a node's index"),
        (lambda: MATRIX + ",6000,6000", "line 4: this row of the matrix has no name"),
        (lambda: ROCKETFUEL + "A C", "line 3: should be two nodes and a number"),
        (lambda: MATRIX.replace("6000,0", "far,0"), "line 3: rtt us: should be a number"),
    ],
    ids=range(15),
)
def test_faults_and_limits(load, make, message):
    with pytest.raises(SfcdError, match=re.escape(message)):
        load(make())


def test_an_overlay_gives_what_the_source_lacks(load):
    topology = load(
        "from,to\nA,B\nA,B\nB,C",
        nodes="id,cores,labels\nA,,old=1\nB,,\nC,8,",
        overlay="""
defaults: {cores: 0, max_utilisation: 0.8, labels: {zone: 1}}
nodes: [{id: A, cores: 32, labels: {site: east, old: null}, idle_watts: 90, watts_per_core: 6}]
links:
  - {source: B, target: A, latency_ms: 3, bandwidth_mbps: 100}
  - {source: B, target: C, latency_ms: 1}
  - {source: C, target: B, latency_ms: 2, directed: true}
  - {source: A, target: C, length_km: 800, directed: true}
""",
    )
    a = topology.nodes["A"]
    assert (a.labels, a.idle_power, a.power_per_core) == (
        {"zone": "1", "site": "east"},
        90 * WATT,
        6 * WATT,
    )
    assert [node.cores / CORE for node in topology.nodes.values()] == [32, 0, 8]
    assert {each.max_utilisation for each in (a, *topology.links)} == {0.8}
    assert hops(topology) == both_ways(3, 100) | {
        "B>C": (1, None),
        "C>B": (2, None),
        "A>C": (4, None),
    }
    assert load.said("default `cores` leaves these nodes their own: C")
    with pytest.raises(SfcdError, match=r"overlay\.yaml, line 1: nodes\[0\]\.id: unknown node 'a'"):
        load(LINKS, overlay="nodes: [{id: a}]")


def test_an_overlay_can_make_a_one_way_link_two_way(load):
    overlay = "links: [{source: A, target: B, directed: false}]"
    assert hops(load("digraph { B -> A [ms=3] }", overlay=overlay)) == both_ways(3, None)


def test_what_calibrate_prints_is_an_overlay(tmp_path):
    passes = "node_processes,instance_processes,Latency (µs)\n1,1,1100\n6,1,1600\n6,4,4600\n"
    (path := tmp_path / "costs.yaml").write_text(sfcd("calibrate", "-", stdin=passes).stdout)
    node = load_topology("internet2", Assumptions(overlay=path)).nodes["SEAT"]
    assert (node.cores, node.context_switch_latency, node.upscaling_latency) == (
        16 * CORE,
        MS / 10,
        MS,
    )


def as_dot(size, delays):
    edges = (f'"{a}" -> {b} [delay="{ms}ms"]' for (a, b), ms in delays.items())
    return f"digraph {{ {'; '.join(map(str, range(size)))}\n{' '.join(edges)} }}"


def as_repetita(size, delays):
    nodes = "".join(f"{number} 0 0\n" for number in range(size))
    edges = "".join(f"e {a} {b} {ms * 1000}\n" for (a, b), ms in delays.items())
    return f"NODES {size}\nlabel x y\n{nodes}EDGES {len(delays)}\nlabel src dest delay\n{edges}"


def as_matrix(size, delays):
    return "\n".join(" ".join(str(delays.get((a, b), 0)) for b in range(size)) for a in range(size))


def as_rocketfuel(size, delays):
    return "\n".join(f"{a} {b} {ms}ms" for (a, b), ms in delays.items())


def as_ryu(size, delays):
    rows = [{"src": {"dpid": a}, "dst": {"dpid": b}, "ms": ms} for (a, b), ms in delays.items()]
    return json.dumps(rows)


@settings(max_examples=40)
@given(data=st.data(), size=st.integers(3, 6))
def test_any_network_comes_back_from_each_format(load, data, size):
    pairs = [(a, b) for a in range(size) for b in range(a)]
    pairs = data.draw(st.lists(st.sampled_from(pairs), min_size=1, unique=True))
    delays = {hop: data.draw(st.integers(1, 3)) for pair in pairs for hop in (pair, pair[::-1])}
    expected = {f"{a}>{b}": (ms, None) for (a, b), ms in delays.items()}
    for written in as_dot, as_repetita, as_matrix, as_rocketfuel, as_ryu:
        assert hops(load(written(size, delays))) == expected


@settings(max_examples=300)
@given(
    text=st.sampled_from([YED, YED_GML, DOT, LAB, REPETITA, MATRIX, ROCKETFUEL, LINKS]),
    at=st.floats(0, 1),
    cut=st.integers(0, 6),
    put=st.text('{}[]<>"\\,;:=-/*# \n0aµ', max_size=3),
)
def test_a_damaged_file_gives_a_whole_network_or_a_message(load, text, at, cut, put):
    start = round(at * len(text))
    with suppress(SfcdError):
        topology = load(text[:start] + put + text[start + cut :], default_latency_ms=1)
        assert {end for hop in topology.link_at for end in hop} <= topology.nodes.keys()
