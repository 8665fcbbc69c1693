"""Tables of links and matrices, as untidy as people keep them."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orchestrator.errors import SfcdError
from orchestrator.protocol import limits
from tests.formats.helpers import both_ways, hops, workbook

DEFAULT_MS = 77
NAMES = [["1", "2", "3", "4", "5"], ["P", "Q", "R", "S", "T"], [f"Site {c}" for c in "ABCDE"]]
ENDS = [("source", "target"), ("From", "To"), ("Node A", "Node Z"), ("Site A", "Site B")]


def as_markdown(rows):
    lines = ["| " + " | ".join(row) + " |" for row in rows]
    return "\n".join([lines[0], "|:---" * len(rows[0]) + "|", *lines[1:]])


def separated_by(separator):
    return lambda rows: "\n".join(map(separator.join, rows))


LAYOUTS = st.sampled_from(
    [
        *map(separated_by, ",;\t|"),
        lambda rows: "Our network\n\n" + separated_by(",")(rows),
        as_markdown,
        lambda rows: workbook(Sheet=[[cell or None for cell in row] for row in rows]),
    ]
)
CELLS = st.sampled_from(["", "1", "2", "3", "4"])  # Small figures look like numbered nodes.


@settings(max_examples=200)
@given(data=st.data(), layout=LAYOUTS, names=st.sampled_from(NAMES), ends=st.sampled_from(ENDS))
def test_any_table_of_links_reads_back_whichever_cells_are_empty(load, data, layout, names, ends):
    pairs = st.lists(st.sampled_from(names), min_size=2, max_size=2, unique=True)
    rows = [
        [*pair, data.draw(CELLS), data.draw(CELLS)]
        for pair in data.draw(st.lists(pairs, min_size=1, unique_by=frozenset))
    ]
    order = data.draw(st.permutations(range(data.draw(st.integers(2, 4)))))
    table = [[row[at] for at in order] for row in [[*ends, "latency_ms", "Mbit/s"], *rows]]
    expected = {}
    for a, b, ms, mbps in (row[: len(order)] + [""] * (4 - len(order)) for row in rows):
        figures = int(ms or DEFAULT_MS), int(mbps) if mbps else None
        expected |= {f"{a}>{b}": figures, f"{b}>{a}": figures}
    assert hops(load(layout(table), default_latency_ms=DEFAULT_MS)) == expected


@settings(max_examples=200)
@given(
    data=st.data(),
    layout=LAYOUTS,
    names=st.sampled_from(NAMES),
    size=st.integers(3, 5),
    shape=st.sampled_from(["full", "upper", "lower"]),
    corner=st.sampled_from(["", "From", "Delay (ms)"]),
    diagonal=st.sampled_from(["", "0", "0.02", "-"]),
    spelt=st.sampled_from([str, str.lower]),
)
def test_any_matrix_reads_back(load, data, layout, names, size, shape, corner, diagonal, spelt):
    names, cells, expected = names[:size], {}, {}
    for i, a in enumerate(names):
        cells[a, a] = diagonal
        for b in names[:i]:
            ms = data.draw(CELLS if cells.keys() - {(x, x) for x in names} else st.just("9"))
            cells[a, b], cells[b, a] = ms * (shape != "upper"), ms * (shape != "lower")
            expected |= dict.fromkeys((f"{a}>{b}", f"{b}>{a}"), (int(ms), None)) if ms else {}
    table = [[corner, *names], *([spelt(a), *(cells[a, b] for b in names)] for a in names)]
    topology = load(layout(table))
    assert (list(topology.nodes), hops(topology)) == (names, expected)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("0 12 30\n11 0.01 25\n31 26 0", {"0>1": 12, "1>0": 11, "2>1": 26}),
        ("Pings in ms\n2,12,30,8\n11,1,25,-\n31,26,3,19\n9,,18,2", {"0>3": 8, "1>3": None}),
        (",7,5\n7,,6\n5,6,", {"0>1": 7, "2>1": 6}),
        ("0\n4 0\n5 6 0", {"0>1": 4, "2>1": 6}),
        ("Source,N,S\nN,,20\nEast,40,44\nS,21,", {"East>S": 44, "S>East": None, "S>N": 21}),
        ("```csv\n,A,B\nA,0,3\nB,3,0\nMeasured in May\n```", {"A>B": 3}),
        (",B,C,D\nA,1,2,3\nB,,4,5\nC,,,6", {"A>B": 1, "B>A": 1, "D>C": 6}),
        (",A,B,Mean\nA,0,3,3\nB,3,0,3\nTotal,3,3,6", {"A>B": 3, "A>Mean": None, "Total>A": None}),
        ("+--+\n|  | A | B |\n+==+\n| **A** | 0 | 3 |\n| **B** | 3 | 0 |\n+--+", {"A>B": 3}),
    ],
)
def test_untidy_matrices(load, content, expected):
    found = hops(topology := load(content))
    assert set(topology.nodes) == {name for hop in found for name in hop.split(">")}
    assert {hop: found.get(hop, [None])[0] for hop in expected} == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            ",North,South,West\nNorth,,1,2\nSuoth,1,,3\nWest,2,3,",
            "the nearest known one is 'South'",
        ),
        ("  A B C\nA   1 2\nB 1   3\nC 2 3", "line 2: the row has 2 of 3 cells"),
        ("1,2,4\n2,3,\n3,1,\n2,4,", "If it is a list of links, its header needs the columns"),
        ("9,2,3,4\n2,9,3,4\n2,3,9,4\n2,3,4,9", "If it is a matrix of delays, put the nodes' names"),
    ],
)
def test_an_unclear_table_is_refused_with_what_to_do(load, content, message):
    with pytest.raises(SfcdError, match=re.escape(message)):
        load(content)


def test_a_table_that_could_be_either_says_how_it_was_read(load):
    assert len(load("1 2 5\n3 1 4\n2 3 1").links) == 3
    assert load.said("though they could be a matrix")
    assert len(load("0,1,2,3\n1,0,5,6\n2,5,0,7\n3,6,7,0").nodes) == 4
    assert load.said("though they could be the nodes' names")


def test_a_matrix_that_is_too_dense_names_the_limit_and_the_remedy(load, monkeypatch):
    monkeypatch.setattr(limits, "LINKS", 10)
    full = [[str(5 * (a != b)) for b in range(4)] for a in range(4)]
    with pytest.raises(SfcdError, match=r"12 filled cells.* limit is 10 links.* keep one triangle"):
        load(separated_by(",")(full))
    assert len(load(separated_by(",")([row[: n + 1] for n, row in enumerate(full)])).links) == 6


@pytest.mark.parametrize(
    "header",
    [
        "Device A,Port A,Device B,Port B",
        "source,src_port,target,dst_port",
        "Local device,Local interface,Remote device,Remote interface",
        "side_a_device,side_a_name,side_b_device,side_b_name",
        "from,port,to,port",
    ],
)
@pytest.mark.parametrize(("back", "mbps"), [("e2,A,e2", 20), ("eth3,A,eth1", 10), (",A,", 10)])
def test_ports_tell_two_cables_from_the_two_ways_of_one(load, header, back, mbps):
    topology = load(f"{header},Mbit/s,ms\nA,e1,B,e3,10,1\nB,{back},10,1")
    assert hops(topology) == both_ways(1, mbps)


@pytest.mark.parametrize(("length", "ns"), [("30,ft", 46), ("400,cm", 20), ("1000,in", 127)])
def test_cables_within_a_building(load, length, ns):
    assert load(f"from,to,length,length_unit\nA,B,{length}").links[0].latency == ns


def test_netboxs_names_are_ports_wherever_they_stand(load):
    text = "side_a_name,side_a_device,side_b_name,side_b_device,ms\ne1,A,e2,B,3"
    assert hops(load(text)) == both_ways(3, None)


def test_totals_and_links_that_are_not_in_service_are_left_out(load):
    topology = load("from,to,ms,status\nA,B,3,connected\nB,C,1,Planned\nTotal,,4,")
    assert (hops(topology), list(topology.nodes)) == (both_ways(3, None), ["A", "B", "C"])
    assert load.said("not in service: B to C")
