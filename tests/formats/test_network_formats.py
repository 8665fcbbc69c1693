import gzip
import json
import re

import pytest

from orchestrator.errors import SfcdError
from orchestrator.formats.networks.readers import topohub
from orchestrator.formats.topology import load_topology
from orchestrator.model.units import CORE, MS
from tests.formats.helpers import links
from tests.support.processes import json_lines, sfcd

# On the equator a degree is 111.195 km, which is 0.556 ms.
NODES = [(0, "Tromsø/1", 0, 10), (1, "Twin", 0, 12), (2, "Twin", 0, 20), (3, "None", None, None)]
EDGES = [(0, 1, 1e9), (1, 0, 2e9), (1, 3, None), (3, 2, None), (2, 2, None)]


def graphml():
    def data(**values):
        return "".join(f'<data key="{k}">{v}</data>' for k, v in values.items() if v is not None)

    keys = {
        "d0": "label",
        "d1": "Latitude",
        "d2": "Longitude",
        "d3": "LinkSpeedRaw",
        "d4": "Network",
    }
    return "\n".join(
        [
            '<?xml version="1.0" encoding="utf-8"?>',
            '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">',
            *(f'<key id="{key}" attr.name="{name}"/>' for key, name in keys.items()),
            f'<graph edgedefault="undirected">{data(d4="Tiny")}',
            *(
                f'<node id="{n}">{data(d0=label, d1=lat, d2=lon)}</node>'
                for n, label, lat, lon in NODES
            ),
            *(f'<edge source="{a}" target="{b}">{data(d3=speed)}</edge>' for a, b, speed in EDGES),
            "</graph></graphml>",
        ]
    )


def gml():
    def block(kind, **values):
        return f"{kind} [ {' '.join(f'{k} {v}' for k, v in values.items() if v is not None)} ]"

    return "\n".join(
        [
            '# a comment\ngraph [ Network "Tiny"',
            *(
                block("node", id=n, label=f'"{label}"', Latitude=lat, Longitude=lon)
                for n, label, lat, lon in NODES
            ),
            *(block("edge", source=a, target=b, LinkSpeedRaw=speed) for a, b, speed in EDGES),
            "]",
        ]
    )


SNDLIB = """?SNDlib native format; type: network; version: 1.0
NODES (
  A ( 10.00 0.00 )  # longitude first
  B ( 12.00 0.00 )
)
LINKS (
  L1 ( A B ) 0.00 0.00 0.00 1.00 ( 155.00 1.00 )
)
ADMISSIBLE_PATHS (
  D1 (
    P_0 ( L1 )
  )
)
"""
SNDLIB_XML = """<network xmlns="http://sndlib.zib.de/network"><meta><unit>BITSPERSEC</unit></meta>
<networkStructure><nodes coordinatesType="geographical">
<node id="A"><coordinates><x>10</x><y>0</y></coordinates></node>
<node id="B"><coordinates><x>12</x><y>0</y></coordinates></node></nodes>
<links><link id="L"><source>A</source><target>B</target>
<preInstalledModule><capacity>5000000</capacity></preInstalledModule>
<additionalModules><addModule><capacity>9</capacity></addModule></additionalModules></link></links>
</networkStructure></network>"""
COORD_SIM = """<graphml><key id="c" for="node" attr.name="NodeCap"><default>2</default></key>
<key id="d" attr.name="LinkDelay"/><key id="f" attr.name="LinkFwdCap"/><graph>
<node id="A"/><node id="B"><data key="c">0</data></node>
<edge source="A" target="B"><data key="d">15</data><data key="f">1024</data></edge>
</graph></graphml>"""
VIRNE = """graph [ edge [ source 0 target 1 bw 10. ]
node [ id 0 cpu 50 pos 0.3 pos 0.4 ] node [ id 1 cpu 0 ] ]"""
NODE_LINK = {
    "directed": True,
    "multigraph": False,
    "graph": {},
    "nodes": [{"id": "A", "name": "ignored"}, {"id": "B"}],
    "edges": [{"source": "A", "target": "B", "dist": 400}],
}


def test_a_zoo_network_keeps_every_node_and_says_what_was_assumed(load):
    topology = load(graphml())
    assert links(topology) == [
        ("Tromsø/1", "Twin-1", 1.112, 3000),
        ("Twin-1", "None", 2.224, None),
        ("None", "Twin-2", 2.224, None),
    ]
    assert (topology.nodes["None"].lon, topology.nodes["None"].upscaling_latency) == (16, 1.75 * MS)
    words = (
        "renamed",
        "estimated",
        "dropped self-loops",
        "took delays",
        "merged",
        "took the paper's",
    )
    assert [word in note for word, note in zip(words, load.notes, strict=True)] == [True] * 6


@pytest.mark.parametrize(
    "content",
    [
        gml(),
        gml().replace("ø", "&#248;"),
        gml().encode("cp1252"),
        graphml().encode("utf-16"),
        graphml().replace("utf-8", "ISO-8859-1").encode("latin-1"),
        gzip.compress(graphml().encode()),
    ],
    ids=range(6),
)
def test_the_same_network_in_another_form_is_the_same(load, content):
    assert load(content) == load(graphml())


@pytest.mark.parametrize(
    ("content", "link", "cores"),
    [
        (SNDLIB, ("A", "B", 1.112, None), [16, 16]),
        (SNDLIB.replace("12.00", "612.00"), ("A", "B", 9, None), [16, 16]),
        (SNDLIB_XML, ("A", "B", 1.112, 5), [16, 16]),
        (SNDLIB_XML.replace("geographical", "pixel"), ("A", "B", 9, 5), [16, 16]),
        (COORD_SIM, ("A", "B", 15, None), [2, 0]),
        (VIRNE, ("0", "1", 9, None), [50, 0]),
        (json.dumps(NODE_LINK), ("A", "B", 2, None), [16, 16]),
        (json.dumps(NODE_LINK).replace("edges", "links"), ("A", "B", 2, None), [16, 16]),
        ("source,target,length_km\nNO,01,400", ("NO", "01", 2, None), [16, 16]),
        (
            "Our links;;\n\n From ;To;Latency (ms);Bandwidth (Gbps)\r\n;;;\r\nA; B ;7,5;2,5\r\n",
            ("A", "B", 7.5, 2500),
            [16, 16],
        ),
        (
            "Nodes: [{ID: A}, {id: B}]\nlinks: [{source: A, target: B}]",
            ("A", "B", 9, None),
            [16, 16],
        ),
    ],
    ids=range(11),
)
def test_each_format_and_its_units(load, content, link, cores):
    topology = load(content, default_latency_ms=9)
    assert links(topology) == [link]
    assert [node.cores / CORE for node in topology.nodes.values()] == cores


def test_a_mark_that_might_group_thousands_is_pointed_out_unless_the_file_settles_it(load):
    load("source;target;km\nA;B;1.200")
    assert "read 1.200 as a decimal" in load.notes[0]
    load("source;target;km\nA;B;1.200\nB;C;7.5")
    assert "decimal" not in "".join(load.notes)


def test_flags_fill_gaps_and_override_nothing(load):
    node = load(COORD_SIM, hardware={"cores": 99, "upscaling_ms": 0}).nodes["A"]
    assert (node.cores, node.upscaling_latency, node.context_switch_latency) == (
        2 * CORE,
        0,
        400_000,
    )
    assert any(note.endswith("the file has its own: cores") for note in load.notes)
    assert links(load(json.dumps(NODE_LINK), km_per_ms=100))[0][2] == 4


def test_a_node_between_neighbours_across_the_date_line_is_put_between_them(load):
    text = gml().replace("Longitude 12", "Longitude 170").replace("Longitude 20", "Longitude -172")
    assert load(text).nodes["None"].lon == 179


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (VIRNE, "line 1: the link from '0' to '1' has no delay, length or geographic"),
        ('<!DOCTYPE g [\n<!ENTITY e "x">]><graphml>&e;</graphml>', "line 2: it uses XML entities"),
        (graphml()[:-12], "line 18: not XML"),
        (graphml().replace('target="3"', 'target="7"'), "line 15: unknown node '7'"),
        (graphml().replace(">12<", ">12,5<"), "line 10: longitude: should be a number, not '12,5'"),
        (gml()[:-1], "line 2: the [ of graph is never closed"),
        (gml().replace("id 1", "id 0"), "line 4: the node id '0' is given twice"),
        (SNDLIB.replace("( A B )", "A B"), "line 7: 'L1 A B"),
        ("source,target,latency_ms\nA,B,7,5", "line 2: '5' is in a column that has no heading"),
        ('source,target,km\nA,B,"1,200"', "line 2: '1,200' is ambiguous"),
        ("source;target;km\nA;B;7,5\nB;C;1.200", "line 3: '1.200' is ambiguous"),
        ("source,target,delay\nA,B,-1", "line 2: delay: should be a number from 0"),
        ("source,target,from\nA,B,C", "line 1: two columns mean 'source'"),
        (gzip.compress(gml().encode())[:-20], "damaged gzip"),
    ],
    ids=range(14),
)
def test_a_fault_is_told_by_file_line_and_cause(load, content, message):
    with pytest.raises(SfcdError, match=rf"network\.dat.*{re.escape(message)}"):
        load(content)


def test_every_zoo_and_sndlib_network_of_topohub_loads_whole():
    import topohub as package

    names = [name for name in topohub.names() if name.startswith(("topozoo/", "sndlib/"))]
    assert len(names) > 200
    for name in names:
        assert len(load_topology(f"topohub:{name}").nodes) == len(package.get(name)["nodes"])
    assert load_topology("topohub:NOBEL-EU") == load_topology("topohub:sndlib/nobel-eu")
    with pytest.raises(SfcdError, match="both sndlib/abilene and topozoo/Abilene"):
        load_topology("topohub:abilene")


def test_a_conversion_loses_nothing_and_a_trace_replays_on_the_original(load, tmp_path):
    original, path = load(graphml()), tmp_path / "network.dat"
    done = sfcd("topology", path, "--json")
    assert "merged parallel links" in done.stderr
    assert "nodes 4, of which 4 have cores" in " ".join(sfcd("topology", path).stdout.split())
    trace = sfcd("trace", "--topology", path, "--arrivals", 20).stdout
    decisions = json_lines(
        sfcd("replay", "-", "--topology", path, "--decisions", "-", stdin=trace).stdout
    )
    assert [decision["status"] for decision in decisions] == ["accepted"] * 40
    assert (load(done.stdout), load.notes) == (original, [])
