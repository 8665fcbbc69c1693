import csv
import json

import pytest

from orchestrator.research.replay.series import Sample, Series, safe_cell
from tests.support.eventful import eventful_trace
from tests.support.networks import arrival, departure, layout, voip
from tests.support.processes import sfcd


def test_the_report_is_one_file_that_draws_each_policy(tmp_path, page):
    trace, report = tmp_path / "<img src=x>.jsonl", tmp_path / "report.html"
    trace.write_bytes(b"\n".join(eventful_trace(400)))
    flags = ["--topology", "internet2", "--compare", "--report", report, "--json"]
    plain = json.loads(sfcd("replay", trace, *flags).stdout.splitlines()[0])
    page.goto(report.as_uri())
    assert page.locator("h1").inner_text() == "Replay of <img src=x>.jsonl"
    assert page.locator("script, img, link").count() == 0
    for heading, lines in (
        ("Active nodes", 4),
        ("Awake nodes", 3),
        ("Arrivals accepted so far", 3),
        ("gaming:", 3),
    ):
        section = page.locator("section", has=page.get_by_role("heading", name=heading))
        assert section.locator("polyline").count() == lines
    bars = page.locator("section", has_text="were rejected").locator("text").all_text_contents()
    assert bars[bars.index("no_route") + 1] == str(plain["reasons"]["no_route"])


@pytest.mark.parametrize("events", [[], [voip()], [arrival("c", "SEAT", "SEAT", 1, ["FW"], 1e-9)]])
def test_a_trace_with_little_in_it_still_gets_a_report(events):
    lines = "".join(map(json.dumps, events))
    assert (
        "</html>"
        in sfcd("replay", "-", "--topology", "internet2", "--report", "-", stdin=lines).stdout
    )


def test_the_csv_has_a_row_for_each_decision_and_no_formula():
    lines = json.dumps(voip("=1+1", time=2))
    flags = ["--topology", "internet2", "--policy", "hca,hca-online", "--csv", "-"]
    first, second = csv.DictReader(sfcd("replay", "-", *flags, stdin=lines).stdout.splitlines())
    assert ",".join(first.values()) == "hca,1,2.0,arrival,accepted,,'=1+1,voip,45.35,100.0,1,1"
    assert second["policy"] == "hca-online"
    assert list(map(safe_cell, ["-1", "@a", " +a", "a;=b", "a-b", -1])) == [
        "'-1",
        "'@a",
        "' +a",
        "a;'=b",
        "a-b",
        -1,
    ]


def test_a_long_series_is_thinned_and_keeps_its_ends():
    series = Series()
    for seq in range(20_000):
        series.add(Sample("p", seq, seq, "departure", "accepted", *[None] * 5, seq % 7, 1))
    assert 300 <= len(series.points) <= 602
    assert (series.points[0].time, series.points[-1].time) == (0, 19_999)


def test_the_first_mean_leaves_out_the_tail_and_energy_is_set_against_hca(tmp_path):
    topology, report = tmp_path / "two.json", tmp_path / "report.html"
    nodes = {"A": {"idle_watts": 300}, "B": {"idle_watts": 100}}
    topology.write_text(json.dumps(layout(nodes, [("A", "B", 1)], cores=8)))
    events = [
        arrival(name, "A", "B", 1, ["FW"], time=time) for name, time in (("a", 0), ("b", 3600))
    ]
    events += [departure("a", time=3600), departure("b", time=3600), departure("c", time=7200)]
    flags = ["--topology", topology, "--json", "--report", report]
    output = sfcd("replay", "-", *flags, stdin="\n".join(map(json.dumps, events))).stdout
    ours, hca = map(json.loads, output.splitlines())
    assert (ours["mean_active_nodes_while_arriving"], ours["mean_active_nodes"]) == (1, 0.5)
    assert (ours["energy_kwh"], hca["energy_kwh"]) == (0.1, 0.3)
    assert ours["energy_saved_kwh"] == pytest.approx(0.2)
    assert "Power, W" in report.read_text()
