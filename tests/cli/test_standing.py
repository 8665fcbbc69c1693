"""Traces of chains that stay, and the figures that a replay gives of them."""

import gzip
import json
from collections import defaultdict
from statistics import mean, median

import pytest

from tests.support.networks import arrival, departure, layout, node_event
from tests.support.processes import json_lines, sfcd

HOUR = 3600


@pytest.fixture
def from_numbers(tmp_path):
    (tmp_path / "net.json").write_text(json.dumps(layout({"B": 4, "A": 4}, [("A", "B", 1)])))

    def trace(text, *flags):
        (tmp_path / "week.gz").write_bytes(gzip.compress(text.encode()))
        files = "--topology", tmp_path / "net.json", "--demands", tmp_path / "week.gz"
        return sfcd("trace", "--standing", *files, "--period", 60, *flags, check=False)

    return trace


def sizes_in(done):
    return {(e["time"], e.get("chain"), e.get("users")) for e in json_lines(done.stdout)}


@pytest.mark.parametrize(
    "text",
    [
        "9 1 3 9\n9 1 6 9\n9 1 0 9",
        "\ufeff# Mbit/s\r\n0,1.0e+00,3,0,\r\n\r\n0, 1, 6, 0\r\n0,1,0,0 # quiet\r\n",
        "0;0,5;1,5;0\n0;0,5;3;0\n0;0,5;0;0\n",
        "0\t1\n3\t0\n\n0\t1\n6\t0\n\n0\t1\n0\t0\n",
    ],
)
def test_each_pair_has_a_chain_that_follows_its_demand(from_numbers, text):
    done = from_numbers(text, "--total-users", 40, "--consolidate-every", 120)
    resizes = {(0, "B-A", 10), (0, "A-B", 30), (60, "A-B", 60), (120, "A-B", 1)}
    assert sizes_in(done) == resizes | {(1, None, None), (121, None, None)}
    assert "took the nodes in the topology's order (B, A…)" in done.stderr


@pytest.mark.parametrize("order", ["alphabetical", "A,B"])
def test_the_order_of_nodes_and_the_limits_are_obeyed(from_numbers, order):
    flags = "--node-order", order, "--chains", 1, "--total-users", 30, "--users", "5-50"
    done = from_numbers("0 1 3 0\n0 1 6 0\n0 1 0 0", *flags)
    assert sizes_in(done) == {(0, "B-A", 30), (60, "B-A", 50), (120, "B-A", 5)}
    assert "took the nodes" not in done.stderr


def test_a_single_matrix_gets_a_cycle_only_if_asked(from_numbers):
    still = from_numbers("0 1 3 0", "--consolidate-every", 300)
    assert (len(sizes_in(still)), "--days lays a daily cycle" in still.stderr) == (3, True)
    assert 23 * HOUR < max(sizes_in(from_numbers("0 1 3 0", "--days", 1)))[0] < 24 * HOUR


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("0 1 2 3\n0 1 2", [], "line 2: it has 3 numbers, but a matrix of 2 nodes has 4"),
        ("0 1\n1 0\n0 1", [], "the last matrix has 1 of its 2 rows"),
        ("0 1 nan 0", [], "line 1: a demand should be a number from 0, not 'nan'"),
        ("-1 1 1 0", [], "line 1: a demand should be a number from 0, not '-1'"),
        ("5 0 0 5", [], "there are no demands above 0"),
        ("0 1 1 0", ["--node-order", "A,C"], "--node-order: unknown node 'C'"),
        ("0 1 1 0", ["--node-order", "A,A"], "'A' is given twice"),
    ],
)
def test_a_fault_in_the_numbers_is_named(from_numbers, text, flags, message):
    done = from_numbers(text, *flags)
    assert (done.returncode, done.stdout) == (1, "")
    assert message in done.stderr


def test_made_up_traffic_has_a_daily_cycle_and_bursts():
    flags = "trace", "--standing", "--topology", "internet2", "--total-users", 9000, "--chains", 30
    text = sfcd(*flags).stdout
    assert text == sfcd(*flags).stdout != sfcd(*flags, "--seed", 2).stdout
    sizes, totals = defaultdict(list), {}
    for event in json_lines(text):
        sizes[event["chain"]].append(event["users"])
        totals[event["time"]] = sum(each[-1] for each in sizes.values())
    assert (len(sizes), mean(totals.values())) == (30, pytest.approx(9000, rel=0.01))
    for day in 0, 24:
        assert totals[(day + 20) * HOUR] > 1.5 * totals[(day + 8) * HOUR]
    assert 3 < sum(max(each) > 2 * median(each) for each in sizes.values()) < 30


def test_a_replay_adds_up_sleep_moves_and_unserved_demand(tmp_path):
    watts = {"cores": 1, "idle_watts": 100, "watts_per_core": 0}
    (tmp_path / "net.json").write_text(json.dumps(layout(dict.fromkeys("AB", watts), [(*"AB", 1)])))
    resize = {"type": "resize", "chain": "c"}
    by_hour = [
        (0, node_event("drain", "B")),
        (0, arrival("c", "A", "B", 10, ["FW"])),
        (1, node_event("up", "B")),
        (1, arrival("c", "A", "B", 500, ["FW"])),  # A duplicate asks for nothing.
        (2, node_event("drain", "A")),  # B wakes, and A lingers until 2:30.
        (4, resize | {"users": 5010}),  # It is rejected, so 5,000 users go unserved for an hour.
        (5, {"type": "batch", "events": [resize | {"users": 10}]}),
        (6, resize | {"users": 9999, "dry_run": True}),
        (8, departure("c")),
        (8.25, arrival("d", "A", "B", 10, ["FW"])),  # B is still awake.
        (9, departure("d")),
        (11, arrival("e", "A", "B", 10, ["FW"])),  # B has slept since 9:30.
        (12, departure("e")),
    ]
    trace = "".join(f"{json.dumps(event | {'time': 1e9 + h * HOUR})}\n" for h, event in by_hour)
    flags = "--topology", tmp_path / "net.json", "--json"
    figures = json.loads(sfcd("replay", "-", *flags, stdin=trace).stdout)
    chain_hours, awake_hours = 8 + 0.75 + 1, 2.5 + 7.5 + 1
    expected = {
        "mean_awake_nodes": awake_hours / 12,
        "wakes": 2,
        "wakes_per_day": 4,
        "energy_kwh": chain_hours / 10,
        "awake_energy_kwh": awake_hours / 10,
        "moves_per_chain_day": 24 / chain_hours,
        "worst_moves_per_day": 2,
        "unserved": 5000 / (5000 + 10 * chain_hours),
    }
    assert {key: figures[key] for key in expected} == pytest.approx(expected)
