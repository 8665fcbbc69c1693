from collections import Counter
from itertools import pairwise
from statistics import mean, stdev

import pytest

from tests.support.processes import json_lines, sfcd


def generate(*flags):
    return json_lines(sfcd("trace", "--topology", "internet2", *flags).stdout)


def test_the_seed_decides_the_trace():
    first, again, other = (generate("--arrivals", 20, "--seed", seed) for seed in (1, 1, 2))
    assert first == again
    assert [event["time"] for event in first] != [event["time"] for event in other]
    assert not {event["event_id"] for event in first} & {event["event_id"] for event in other}


def test_the_trace_has_the_distributions_asked_for():
    flags = "--arrivals 5000 --rate 4 --lifetime 30 --users 2-4 --mix voip=3,web"
    events = generate(*flags.split())
    arrivals = {e["chain"]: e for e in events if e["type"] == "arrival"}
    gaps = [b["time"] - a["time"] for a, b in pairwise(arrivals.values())]
    lives = [e["time"] - arrivals[e["chain"]]["time"] for e in events if e["type"] == "departure"]

    assert all(a["time"] <= b["time"] for a, b in pairwise(events))
    assert len(arrivals) == len(lives) == 5000
    # An exponential distribution's deviation equals its mean.
    assert (mean(gaps), stdev(gaps)) == pytest.approx((0.25, 0.25), rel=0.06)
    assert (mean(lives), stdev(lives)) == pytest.approx((30, 30), rel=0.06)
    services = Counter(e["service"] for e in arrivals.values())
    assert services == pytest.approx({"voip": 3750, "web": 1250}, rel=0.06)
    assert {e["users"] for e in arrivals.values()} == {2, 3, 4}
    assert all(e["source"] != e["target"] for e in arrivals.values())


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--mix", "vido"], "unknown service 'vido'; the nearest known one is 'video'"),
        (["--users", "9-3"], "--users: should be N or MIN-MAX"),
        (["--mix", "voip=1e308,web=1e308"], "--mix: should be a number above 0"),
        (["--standing", "--rate", "2"], "--rate has no use with --standing"),
        (["--days", "2"], "--days has no use without --standing"),
        (["--standing", "--chains", "0"], "--chains should be at least 1"),
        (["--rate", "0"], "--rate: should be a number above 0"),
    ],
)
def test_a_bad_flag_is_named(flags, message):
    done = sfcd("trace", "--topology", "internet2", *flags, check=False)
    assert done.returncode != 0
    assert message in done.stderr
