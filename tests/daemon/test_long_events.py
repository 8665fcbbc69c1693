"""Events that are large, or that take long to decide."""

import json
import time

import pytest

from orchestrator.engine import receipts
from orchestrator.protocol import limits
from tests.support.networks import Bench, arrival, departure, voip
from tests.support.processes import json_lines, sfcd, wait_for

POLICY = """
import os, time
from orchestrator.policies.hca import hca

def slow(draft):
    if draft.chain.id == "slow":
        open(os.environ["GATE"] + ".reached", "w").close()
        while not os.path.exists(os.environ["GATE"]):
            time.sleep(0.01)
    return hca(draft)
"""
LARGE = {
    "type": "batch",
    "event_id": "large",
    "events": [arrival(f"c{n}", "SEAT", "NEWY", 1, ["FW"]) for n in range(100)],
}


def test_a_long_decision_is_repeated_whole_also_after_a_restart(serve, listen, mosquitto, state):
    daemon, heard = serve(mosquitto, state=state), listen(mosquitto.port)
    daemon.stop()
    for _ in range(2):  # These two wait at the broker, and are then decided together.
        heard.publish(LARGE).wait_for_publish()
    daemon = serve(mosquitto, state=state)
    wait_for(lambda: len(heard.decisions) == 2)
    first = heard.decisions[0]
    assert (len(first["chains"]), heard.decisions[1], heard.ask(LARGE)) == (100, first, first)
    daemon.stop()
    serve(mosquitto, state=state)
    assert heard.ask(LARGE) == first
    other = heard.ask(departure("c1", event_id="large"))
    assert other["reason"]["message"].endswith("another event, seq 1")


@pytest.mark.parametrize("has_journal", [False, True])
def test_the_engine_keeps_little_of_a_long_decision(has_journal):
    first = Bench().engine.handle(LARGE)
    kept = receipts.Receipts([("large", first.fingerprint, first.encoded)], has_journal=has_journal)
    assert len(kept._by_id["large"]) < len(first.encoded) / (100 if has_journal else 10)
    assert kept.find("large").decision == (b'{"seq":1}' if has_journal else first.encoded)


def test_an_export_replays_whatever_the_daemon_accepted(serve, listen, tmp_path):
    def batch(letter, count, last):
        names = [f"{letter * 240}{n}" for n in range(count)] + [last]
        return {"type": "batch", "events": [arrival(n, "SEAT", "SEAT", 1, ["FW"]) for n in names]}

    def compact(event):
        return json.dumps(event, ensure_ascii=False, separators=(",", ":")).encode()

    def at_the_limit(letter):
        count = max(
            n for n in range(199) if len(compact(batch(letter, n, "z"))) < limits.PAYLOAD_BYTES - 20
        )
        event = batch(letter, count, f"last {letter}")
        return compact(event | {"comment": "." * (limits.PAYLOAD_BYTES - len(compact(event)) - 13)})

    daemon = serve(None, "--wake-cost", 60, state=tmp_path / "state")
    heard = listen(daemon.port)
    messages = [at_the_limit("x"), compact(batch("é", 90, "short")), b'"' * 40_000]
    messages.append(compact(voip("late", time=time.time() + 86400)))
    decisions = [heard.ask(message) for message in messages]
    assert len(messages[0]) == limits.PAYLOAD_BYTES
    assert [d["status"] for d in decisions] == ["accepted", "accepted", "invalid", "accepted"]
    trace = sfcd("export", "--state", tmp_path / "state").stdout
    assert json_lines(trace)[-1]["time"] < time.time()
    for flags in [], ["--sort"]:
        flags += ["--topology", "internet2", "--wake-cost", 60, "--decisions", "-"]
        assert json_lines(sfcd("replay", "-", *flags, stdin=trace).stdout) == decisions


def test_the_daemon_answers_its_monitors_during_a_decision(serve, listen, tmp_path, monkeypatch):
    (info := tmp_path / "site" / "slow-1.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Name: slow\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[sfcd.policies]\nslow = slow:slow\n")
    (info.parent / "slow.py").write_text(POLICY)
    monkeypatch.setenv("PYTHONPATH", str(info.parent))
    monkeypatch.setenv("GATE", str(gate := tmp_path / "gate"))
    daemon = serve(None, "--policy", "slow")
    heard = listen(daemon.port)
    heard.ask(voip("quick"))
    placed = {"state": "placed", "service": "voip"}
    assert daemon.metric("sfc_chains", **placed) == 1
    heard.publish(voip("slow"))
    wait_for(gate.with_suffix(".reached").exists)
    for _ in range(2):
        assert daemon.metric("sfc_chains", **placed) == 1
    assert [daemon.get(path)[0] for path in ("/healthz", "/readyz")] == [200, 200]
    gate.touch()
    wait_for(lambda: len(heard.decisions) == 2)
    assert daemon.metric("sfc_chains", **placed) == 2
