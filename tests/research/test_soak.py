"""The soak passes a sound daemon, and would not pass another."""

import json
import signal
import sys
import tempfile
from collections import Counter
from dataclasses import replace

import pytest

from orchestrator.cli import main
from orchestrator.model.state import State
from orchestrator.research.bench.soak import count_faults, endure
from orchestrator.research.bench.soak.kinds import KINDS, Kind, Step, plan_mix
from tests.support.networks import Bench, departure, voip
from tests.support.processes import sfcd


def test_a_short_soak_finds_nothing(mosquitto):
    counts = dict(
        line.rsplit(maxsplit=1) for line in sfcd("soak", "--kills", 6).stdout.splitlines()
    )
    assert int(counts["kills of the daemon"]) > 0 < int(counts["kills of the broker"])
    assert (counts["events"], counts["lost"], counts["doubled"]) == ("1,800", "0", "0")


def test_the_soak_would_notice_a_difference():
    good, bad = Bench(), Bench()
    expected, other = good.send(voip()), bad.send(voip(users=99))
    (live,) = bad.engine.state.chains.values()
    slow = State(bad.engine.state.network, [replace(live, link_latency=10**9)])
    faults = count_faults([expected], [other], [expected, other], good.engine, 2, slow)
    assert faults == dict.fromkeys(faults, 1) | {"lost": 0}
    assert count_faults([expected], [expected], [], good.engine, 0, slow)["lost"] == 1


def test_a_truncated_decision_is_a_second_version_only_if_it_disagrees():
    bench = Bench()
    whole = bench.send(voip())
    receipt = whole | {"chains": [], "instances": [], "truncated": {}}
    for published, versions in (receipt, 0), (receipt | {"status": "rejected"}, 1):
        faults = count_faults([], [], [whole, published], bench.engine, 0, bench.engine.state)
        assert faults["published in two versions"] == versions


def test_a_mix_of_the_quick_faults_finds_nothing(mosquitto, postgres):
    kinds = [
        "kill-in-burst",
        "pause-broker",
        "odd-messages",
        "sigterm",
        "full-disk",
        "packet-limit",
        "failover",
    ]
    flags = ["--faults", len(kinds), "--kinds", *kinds, "--resume-within", 60]
    by_kind, counts = sfcd("soak", *flags).stdout.split("\n\n")
    assert [line.split()[:2] for line in by_kind.splitlines()[1:]] == [[k, "1"] for k in kinds]
    assert [line.split()[-1] for line in counts.splitlines()] == ["6,392", *"000000"]


async def never_wakes(episode):
    episode.leader.process.send_signal(signal.SIGSTOP)


async def decides_one_more(episode):
    await episode.sender.send([json.dumps(departure("none", event_id="extra")).encode()])


@pytest.mark.parametrize(
    ("fault", "patience", "complaint"),
    [(never_wakes, 0.5, "no new decision within 0.5 s"), (decides_one_more, 60, "differs")],
)
def test_a_failure_ends_the_soak_and_keeps_the_logs(
    mosquitto, monkeypatch, tmp_path, fault, patience, complaint
):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setitem(KINDS, "bad", Kind(fault, 1))
    findings = endure([Step("bad", 0)] * 2, 1, patience)
    assert complaint in findings.failure
    assert findings.kinds["bad"].times == 1
    (log,) = tmp_path.glob("*/daemon.log")
    assert str(log.parent) in findings.failure


def test_a_long_mix_has_each_kind_several_times():
    counts = Counter(step.kind for step in plan_mix(1000, KINDS, seed=1))
    assert counts == {name: kind.weight for name, kind in KINDS.items()}
    assert min(counts.values()) >= 3


def test_a_missing_driver_is_named_before_any_fault(postgres, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    assert main(["soak", "--faults", "100"]) == 1
    assert "needs the `postgres` extra" in capsys.readouterr().err
