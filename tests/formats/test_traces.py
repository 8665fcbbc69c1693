import gzip
import json
import re
import signal
from collections import Counter
from datetime import datetime, time, timedelta
from itertools import count, islice

import pytest

from orchestrator.errors import SfcdError
from orchestrator.formats.json_stream import json_values
from orchestrator.formats.trace import Trace
from tests.formats.helpers import workbook
from tests.support.networks import Bench, departure, voip
from tests.support.processes import SFCD, Process, json_lines, sfcd

EVENTS = [voip("é", time=1.5), voip("7", time=2), departure("é", time=2), departure("7", time=12)]
LINES = "".join(json.dumps(event, ensure_ascii=False) + "\n" for event in EVENTS)
CSV = """time,type,chain,service,source,target,users
1.5,arrival,é,voip,SEAT,NEWY,20
2,arrival,7,voip,SEAT,NEWY,20
2,departure,é,,,,
12,departure,7,,,,
"""


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "trace.dat"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        read.warnings = []
        with Trace(str(path), read.warnings.append, **options) as trace:
            return [json.loads(line.payload) for line in trace]

    return read


@pytest.mark.parametrize(
    "content",
    [
        LINES,
        LINES.replace('"7"', "7").replace('"chain"', '"Chain ID"').encode("cp1252"),
        gzip.compress(LINES.encode("utf-16")),
        LINES.replace("arrival", " Arrival").replace("20}", "20.0}"),
        json.dumps(EVENTS),
        "\n" + json.dumps(EVENTS, indent=2),
        "\n".join(json.dumps(event, indent=1) for event in EVENTS),
        CSV,
        "March;;\n\n"
        + CSV.replace(",", " ; ").replace("1.5", "1,5").replace("time", "Time (s)")
        + ";;;\n",
        CSV.replace(",", "\t")
        .replace("arrival", "Arrival")
        .replace("20\n", "20.0\r\n")
        .encode("utf-16"),
    ],
    ids=range(10),
)
def test_every_form_gives_the_same_events(read, content):
    assert read(content) == EVENTS


def test_rows_with_durations_are_sorted_and_departures_come_first(read):
    header = "id,arrival_time,lifetime,service,source,target,users,note\n"
    rows = ["c,1970-01-01T00:00:05Z,0", "b,3,", "a,1,2"]
    events = read(header + "".join(f"{row}, Vo IP ,SEAT,NEWY,1,x\n" for row in rows))
    assert [(event["type"][0], event["chain"]) for event in events] == list(
        zip("adaad", "aabcc", strict=True)
    )
    assert "ignored the columns 'note'" in read.warnings[0]
    assert {decision["status"] for decision in map(Bench().send, events)} == {"accepted"}


def test_a_log_keeps_its_order_unless_it_is_to_be_sorted(read):
    events = [voip("late", time=5), departure("x"), voip("early", time=1, duration=1), voip(time=9)]
    text = "\n".join(map(json.dumps, events))
    assert [event["chain"] for event in read(text)] == ["late", "x", "early", "early", "c1"]
    assert "line 3: time runs back" in read.warnings[0]
    assert [event["chain"] for event in read(text, sort=True)] == [
        "early",
        "early",
        "late",
        "x",
        "c1",
    ]


def test_csv_cells_for_lists_flags_and_matches(read):
    text = "chain,vnfs,bandwidth_kbps,pinned,protocol,dst_port,source,users\n"
    text += "01,FW TM,1 2 3,Yes,TCP,80,A,1.000"
    (event,) = read(text)
    assert event == {
        "type": "arrival",
        "chain": "01",
        "vnfs": ["FW", "TM"],
        "bandwidth_kbps": [1, 2, 3],
        "pinned": True,
        "match": {"protocol": "tcp", "dst_port": 80},
        "source": "A",
        "users": "1.000",  # one or a thousand? Its decision will ask.
    }


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,duration,source\n1,soon,A", "line 2: duration: should be seconds"),
        ("time,duration,source\n01/02/2026,5,A", "line 2: time: should be seconds or ISO 8601"),
        (json.dumps(EVENTS, indent=0).replace('"7",', '"7"', 1), "line 14: not JSON"),
        (json.dumps(EVENTS)[:-1], "line 1: not JSON: the array is never closed"),
        (gzip.compress(LINES.encode())[:-9], "damaged gzip"),
        ("a,b,c\n1,2,3", "not a trace"),
        ('type,chain\ndeparture,a\ndeparture,"b\ndeparture,c\n', "line 3: a quote is left open"),
    ],
    ids=range(7),
)
def test_a_broken_file_is_told_by_line_and_cause(read, content, message):
    with pytest.raises(SfcdError, match=re.escape(message)):
        read(content)


def test_an_endless_array_is_read_as_it_comes():
    text = (f'{"[" if number == 0 else ","}{{"n": {number}}}' for number in count())
    assert [value for _, value in islice(json_values("", text), 3)] == [
        '{"n": 0}',
        '{"n": 1}',
        '{"n": 2}',
    ]


def test_an_overlong_line_is_one_invalid_event():
    text = json.dumps(voip("x" * 200_000)) + "\n" + json.dumps(voip())
    done = sfcd("replay", "-", "--topology", "internet2", "--decisions", "-", stdin=text)
    assert [decision["status"] for decision in json_lines(done.stdout)] == ["invalid", "accepted"]


def test_chains_follow_a_series_of_demand_matrices(tmp_path):
    (tmp_path / "later").write_text(
        "META (\ntime = 20040302-1835\n)\nDEMANDS (\nD1 ( SEAT NEWY ) 1 30 UNLIMITED\n"
        "D2 ( NEWY SEAT ) 1 60 UNLIMITED\nD3 ( SEAT LOSA ) 1 0 UNLIMITED\n)"
    )
    (tmp_path / "sooner").write_text(
        "<network><meta><time>20040302-1830</time></meta><demands><demand><source>SEAT</source>"
        "<target>SALT</target><demandValue> 10 </demandValue></demand></demands></network>"
    )
    files = ["--demands", tmp_path / "later", tmp_path / "sooner"]
    events = json_lines(sfcd("trace", *files, "--rate", 10, "--topology", "internet2").stdout)
    drawn = Counter((e["time"] // 300, e["target"]) for e in events if e["type"] == "arrival")
    assert drawn == pytest.approx({(0, "SALT"): 600, (1, "NEWY"): 1800, (1, "SEAT"): 3600}, rel=0.1)
    assert len(sfcd("trace", *files[:2], "--arrivals", 5).stdout.splitlines()) == 10
    wrong = sfcd("trace", *files, "--topology", "topohub:polska", check=False)
    assert "later, line 5: unknown node 'SEAT'" in wrong.stderr


def test_a_recording_replays_to_the_daemons_decisions(serve, listen, mosquitto, closing, tmp_path):
    serve(mosquitto)
    path, listener = tmp_path / "recorded.jsonl", listen(mosquitto.port)
    recorder = closing(Process(tmp_path, [*SFCD, "record", "--broker", mosquitto.url, "-o", path]))
    recorder.wait_until(lambda: "recording" in recorder.output)
    sent = [voip(event_id="e"), voip(event_id="e"), json.dumps(departure("c1"), indent=1).encode()]
    decisions = list(map(listener.ask, sent))
    recorder.wait_until(lambda: path.read_text().count("\n") == 3)
    assert recorder.stop(signal.SIGINT) == 0
    assert all("time" in event for event in json_lines(path.read_text()))
    assert (
        json_lines(sfcd("replay", path, "--topology", "internet2", "--decisions", "-").stdout)
        == decisions
    )


START = 1772476200  # 2026-03-02T18:30:00Z


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("time,duration", "2026-03-02 18:30,00:10:00"),
        ("time,Duration (min)", f"{START},10"),
        ("time,lifetime", f'{START},"10,0 min"'),
        ("time,duration", f"{START},PT10M"),
        ("time_ms,duration_ms", f"{START}000,600000"),
        ("time,time_ms,duration", f"{START},5,600"),
        ("timestamp,duration", f"{START}000,600"),
        ("start,end", "2026-03-02T18:30:00Z,2026-03-02T19:40:00+01:00"),
        ("Start time,End time", f"{START}000,{START + 600}000"),
    ],
)
def test_each_way_to_say_ten_minutes(read, header, cells):
    arrival, leaving = read(f"{header},source\n{cells},A")
    assert arrival["time"] == START or arrival["time"].startswith("2026")
    assert leaving == {"time": START + 600, "type": "departure", "chain": "row1"}
    is_guessed = "000" in cells and "_ms" not in header
    assert any("as milliseconds" in warning for warning in read.warnings) == is_guessed


def test_json_rows_may_have_units_and_ends_but_a_plain_event_stays_as_it_is(read):
    assert read('{"time_ms": 1500, "duration": "1 min"}')[1]["time"] == 61.5
    assert read('{"start": 1, "end": 4}')[1]["time"] == 4
    assert read(json.dumps(voip(time=START * 1000))) == [voip(time=START * 1000)]
    assert "look like milliseconds" in read.warnings[0]


@pytest.mark.parametrize("column", ["duration", "end"])
def test_a_row_with_no_end_is_accepted_and_never_leaves(read, column):
    (event,) = read(f"time,{column},service,source,target,users\n5,,voip,SEAT,NEWY,20")
    assert Bench().send(event)["status"] == "accepted"


def test_bounds_and_rates_in_other_units(read):
    (event,) = read("source,users,Max latency (s),bandwidth_kbps\nA,1,0.1,2 Mbit/s")
    assert (event["max_latency_ms"], event["bandwidth_kbps"]) == (100, 2000)


def test_a_trace_in_a_workbook(read):
    start = datetime.fromisoformat("2026-03-02T18:30")
    rows = [["March"], ["Start", "Duration", "Source", "Users"], [start, time(0, 10), 7, 20.0]]
    content = workbook(Notes=[["none"]], Chains=[*rows, [start, timedelta(hours=30), "A", 1]])
    first, _, *leaving = read(content)
    assert (first["time"], first["source"], first["users"]) == (start.isoformat(), "7", 20)
    assert [event["time"] - START for event in leaving] == [600, 108_000]
    assert "and not 'Notes'" in read.warnings[0]


@pytest.mark.parametrize("content", ["", "\n\n", "[]", "time,source,users\n"])
def test_an_empty_trace_is_pointed_out(read, content):
    assert read(content) == []
    assert "it has no events" in read.warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("start,end,source\n9,5,A", "line 2: it ends at 5.0, before it starts at 9.0"),
        ("time,duration,source\n1,10:00,A", "should be seconds, h:mm:ss or like"),
        ("source,target,latency_ms\nA,B,1", "seems to be a table of links"),
        ("nodes:\n- id: A", "seems to be a topology"),
        (b"%PDF-1.7\n", "seems to be a PDF"),
    ],
)
def test_what_is_no_schedule_or_no_trace_is_told_so(read, content, message):
    with pytest.raises(SfcdError, match=message):
        read(content)
