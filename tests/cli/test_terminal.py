"""`sfcd status`, `explain` and `send`, against a running daemon."""

import json
import re
import urllib.request

import pytest

from orchestrator.cli import COMMANDS, event_flags
from orchestrator.protocol.events import EVENT_TYPES
from tests.support.processes import fetch, free_port, sfcd

VOIP = "arrival --service voip --source SEAT --target NEWY"


@pytest.fixture
def daemon(serve, monkeypatch):
    daemon = serve(None, "--policy", "hca")
    monkeypatch.setenv("SFCD_BROKER", daemon.url)
    monkeypatch.setenv("SFCD_HTTP", daemon.http)
    return daemon


def run(line):
    done = sfcd(*line.split(), check=False)
    return done.returncode, " ".join((done.stdout + done.stderr).split())


def test_send_prints_the_receipt_and_explain_and_status_follow(daemon):
    sent = run(f"send {VOIP} --chain a/b?c --users 20 --match protocol=udp,dst_port=5060")
    assert sent == (0, "accepted (seq 1): a/b?c on SEAT, 45.4 ms")
    code, text = run("explain a/b?c")
    assert "TM on SEAT 2.95 ms" in text
    assert text.endswith(
        "SEAT > SALT > KANS > CHIC > CLEV > NEWY 30.60 ms links 30.60 ms context switching 6.00 ms"
        " upscaling 8.75 ms latency 45.35 ms bound 100.00 ms slack 54.65 ms"
    )
    assert json.loads(run("explain a/b?c --json")[1])["match"] == {
        "protocol": "udp",
        "dst_port": 5060,
    }

    code, text = run(f"send {VOIP} --chain big --users 5000 --json")
    assert (code, json.loads(text)["reason"]["code"]) == (3, "no_capacity")
    assert run("explain big")[1].startswith("big was rejected at seq 2 (no_capacity):")
    assert run(f"send {VOIP} --chain c --users many")[0] == 4
    assert run("explain other") == (
        1,
        "sfcd: 'other' is no node, and no chain that the journal has",
    )

    assert run("send node_down --node NEWY") == (0, "accepted (seq 4): 1 stranded")
    text, held_by = run("explain a/b?c")[1], json.loads(run("explain a/b?c --json")[1])["held_by"]
    assert text.endswith(
        f"{held_by['message']} It uses no cores or bandwidth, and waits for a route."
    )
    assert re.search(r" 1 .* admitted .* on SEAT, 45.4 ms 4 .* stranded .*NEWY", text)
    assert "nodes 9 up, 1 down links down 0 chains 1 stranded" in run("status")[1]
    assert json.loads(run("status --json")[1])["events"] == {
        "accepted": 2,
        "rejected": 1,
        "invalid": 1,
    }


def test_explain_knows_the_refused_the_departed_and_nodes(daemon):
    for line in (
        f"send {VOIP} --chain tight --users 20 --max-latency-ms 40",
        f"send {VOIP} --chain SEAT --users 20",
    ):
        run(line)
    assert "What would let it in now: a bound of 46 ms." in run("explain tight")[1]
    assert run("explain SEAT")[1].startswith("SEAT is placed")
    assert "run on it: 1. Others that start, end or pass there: 0." in run("explain SEAT --node")[1]
    assert "run on it: 0. Others that start, end or pass there: 1." in run("explain KANS")[1]
    assert run("explain KANS --if-it-fails")[1].endswith("If it failed now: 1 rerouted: SEAT")
    run("send departure --chain SEAT")
    text = run("explain SEAT --last 1")[1]
    assert text.startswith("SEAT departed at seq 3.")
    assert ("admitted" in text, "There is more" in text) == (False, True)


def test_http_changes_nothing_and_names_a_bad_query(daemon):
    for method in "POST", "PUT", "DELETE":
        assert (
            fetch(urllib.request.Request(f"{daemon.http}/api/chain?id=c", method=method))[0] == 405
        )
    assert daemon.get("/api/chains?limit=-1")[0] == 400


def test_status_without_a_daemon_is_an_error():
    code, text = run(f"status --http 127.0.0.1:{free_port()}")
    assert (code, "no daemon answers" in text) == (1, True)


def test_send_has_a_flag_for_every_field_that_a_daemon_heeds():
    assert {"type", "decided_at", *event_flags._FIELDS} == {
        f for shape in EVENT_TYPES.values() for f in shape.model_fields
    }


@pytest.mark.parametrize("command", COMMANDS)
def test_every_commands_help_has_an_example(command):
    assert f"\n  sfcd {command}" in sfcd(command, "--help").stdout
