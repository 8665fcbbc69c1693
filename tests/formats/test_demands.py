"""Traffic files of every layout."""

import pytest

from orchestrator.errors import SfcdError
from orchestrator.formats.demands import load_demands
from orchestrator.formats.topology import load_topology
from tests.support.processes import json_lines, sfcd

NODES = ["Oslo", "Bergen", "St-Ives"]
FIRST = {("Oslo", "Bergen"): 90.5, ("Bergen", "St-Ives"): 5}
SECOND = {("Oslo", "Bergen"): 120, ("Bergen", "St-Ives"): 5}
LINES = "0,90.5,0,0,0,5,0,0,0", "0,120,0,0,0,5,0,0,0"


@pytest.fixture
def read(tmp_path):
    def read(*texts, nodes=NODES):
        paths, read.warnings = [tmp_path / f"f{at}" for at in range(len(texts))], []
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text)
        matrices = load_demands(paths, nodes, None, read.warnings.append)
        read.seconds = [matrix.seconds for matrix in matrices]
        return [{pair: x for pair, x in matrix.demands.items() if x} for matrix in matrices]

    return read


@pytest.mark.parametrize(
    "text",
    [
        '"0","90.5","0"\n"0","0","5"\n"0","0","0"\n',
        "0,1,2\n0,90.5,0\n0,0,5\n0,0,0\n",
        ",0,1,2\n0,0,90.5,0\n1,0,0,5\n2,0,0,0\n",
        '"","V1","V2","V3"\n"1",0,90.5,0\n"2",0,0,5\n"3",0,0,0\n',
        "Traffic 2026\n\nfrom;St-Ives;oslo;Bergen\nBergen;5;0;-\nOslo;0;-;90,5\nTotal;5;0;90,5\n",
        "  Oslo Bergen St-Ives\nOslo 0 90.5 0\nBergen 0 0 5\nSt-Ives 0 0 0\n",
        "Bergen,Oslo,St-Ives\n0,0,5\n90.5,0,0\n0,0,0\n",
        "Bergen,0,0,5\nOslo,90.5,0,0\nSt-Ives,0,0,0\n",
        ",Bergen,St-Ives,Total\nOslo,90.5,,90.5\nBergen,,5,5\n",
        "From\tTo\tTraffic (kbit/s)\tNote\nOslo\tBergen\t90500\nBergen\tSt-Ives\t5 Mbps\tnew\n",
        ",src,dst,x\n0,Oslo,Bergen,90.5\n1,Bergen,St-Ives,5\n",
        '<TrafficMatrixFile><IntraTM><src id="Oslo"><dst id="Bergen">90500</dst></src>'
        '<src id="Bergen"><dst id="St-Ives"> 5000 </dst></src></IntraTM></TrafficMatrixFile>',
    ],
)
def test_every_layout_gives_the_same_matrix(read, text):
    assert read(text) == [FIRST]


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("0,1,2,3,4,5,6,7,8\n{}\n{}\n", 300),
        (",0,1,2,3,4,5,6,7,8\n0,{}\n1,{}\n", 300),
        ("time,0,1,2,3,4,5,6,7,8\n2026-03-02 08:00,{}\n2026-03-02 08:15,{}\n", 900),
        ("time,Bergen-St-Ives,Oslo -> Bergen\n60,5,120\n0,5,90.5\n", 60),
        (
            "date,time,source,target,mbps\n2026/3/2,9:00,Oslo,Bergen,120\n"
            "2026/3/2,8:00,Oslo,Bergen,90.5\n2026/3/2,8:00,Bergen,St-Ives,5\n"
            "2026/3/2,9:00,Bergen,St-Ives,\n",
            3600,
        ),
    ],
)
def test_every_layout_gives_the_same_series(read, text, seconds):
    assert (read(text.format(*LINES)), read.seconds) == ([FIRST, SECOND], [seconds] * 2)


@pytest.mark.parametrize("gap", ["", "<network><demands/></network>", "7,0,0,0,0,0,0,0,0"])
def test_demands_stay_during_a_gap(read, gap):
    assert read(gap, LINES[0], gap, LINES[1]) == [FIRST, FIRST, FIRST, SECOND]
    assert "f0" in read.warnings[-1]
    assert "a gap in the measurement, and in 1 more" in read.warnings[-1]


def test_a_first_row_that_counts_up_is_no_header_if_the_matrix_needs_it(read):
    assert read("0 1 2\n0 0 0\n0 0 0") == [{("Oslo", "Bergen"): 1, ("Oslo", "St-Ives"): 2}]


def test_names_that_are_numbers_are_matched_too(read):
    assert read(",30,10,20\n10,7,0,0\n20,0,0,0\n30,0,0,0", nodes=["10", "20", "30"]) == [
        {("10", "30"): 7}
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (",Oslo,Bergn\nOslo,0,1\n", "unknown node 'Bergn'; the nearest known one is 'Bergen'"),
        (",Oslo,Bergen\nOslo,0,1\nRome,1,0\n", "line 3: unknown node 'Rome'"),
        (",Paris,Rome,Bonn\nParis,0,1,1\nRome,1,0,1\nBonn,1,1,0\n", "unknown node 'Paris'"),
        (f"0,9O,0,0,0,5,0,0,0\n{LINES[1]}", "line 1: a demand should be a number from 0, not '9O'"),
        ("when,source,target,mbps\n1,Oslo,Bergen,1\n2,Oslo,Bergen,1", "line 3: Oslo to Bergen is"),
        ("time,source,target,mbps\n02/03/2026,Oslo,Bergen,1", "line 2: a time should be"),
        ('source,target,mbps\nOslo,Bergen,"1,200"', "'1,200' is ambiguous"),
        ("source,target,latency_ms\nOslo,Bergen,2", "one column of traffic"),
        ("nodes:\n- {id: A}\n", "it seems to be a topology"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_cause(read, text, words):
    with pytest.raises(SfcdError) as error:
        read(text)
    assert words in str(error.value)


@pytest.mark.parametrize("name", ["{}", "s{}"])
def test_a_list_of_links_orders_its_nodes_by_their_numbers(tmp_path, name):
    a, b, c = map(name.format, (1, 2, 10))
    (tmp_path / "links.csv").write_text(f"source,target,latency_ms\n{c},{a},1\n{a},{b},1\n")
    assert list(load_topology(tmp_path / "links.csv").nodes) == [a, b, c]


def test_a_flag_that_takes_files_uses_all_or_refuses_the_repeat(tmp_path):
    flags = ["trace", "--standing", "--node-order", ",".join(NODES), "--chains", 1]
    for at, line in enumerate(LINES):
        (tmp_path / f"{at}.txt").write_text(line)
        flags += ["--demands", tmp_path / f"{at}.txt"]
    assert [event["users"] for event in json_lines(sfcd(*flags).stdout)] == [18, 23]
    for flag in "--catalogue", "--output":
        done = sfcd(*flags, flag, tmp_path / "a", flag, tmp_path / "b", check=False)
        assert (done.returncode, "takes only one file" in done.stderr) == (2, True)
