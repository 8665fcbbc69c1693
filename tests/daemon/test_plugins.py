import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.networks import arrival, departure, layout, voip
from tests.support.processes import json_lines, play, sfcd, wait_for

MODULE = """
import threading
from orchestrator.plugin import MS, Placement

def sloppy(draft):
    return Placement([["SEAT"]] * 5, [None] * 6)

def flat(node, instances):
    if len(instances) > 1:
        raise ArithmeticError
    return dict.fromkeys(instances, 7 * MS)

class Hung:
    def __init__(self, options): pass
    def send(self, decision): threading.Event().wait()
"""
ENTRY_POINTS = """
[sfcd.policies]
sloppy = odd:sloppy
broken = absent_module:policy
hca = odd:sloppy
[sfcd.node_models]
flat = odd:flat
[sfcd.sinks]
hung = odd:Hung
"""


@pytest.fixture
def odd_plugins(tmp_path, monkeypatch):
    site = tmp_path / "site"
    (site / "odd-1.dist-info").mkdir(parents=True)
    (site / "odd-1.dist-info" / "METADATA").write_text("Name: odd\nVersion: 1\n")
    (site / "odd-1.dist-info" / "entry_points.txt").write_text(ENTRY_POINTS)
    (site / "odd.py").write_text(MODULE)
    monkeypatch.setenv("PYTHONPATH", str(site))


def decide(events, *flags, **options):
    lines = "".join(json.dumps(event) + "\n" for event in events)
    return json_lines(
        sfcd("replay", "-", "--decisions", "-", *flags, stdin=lines, **options).stdout
    )


def test_the_manuals_example_installs_and_runs(tmp_path):
    example = Path(__file__).parents[2] / "docs" / "example-policy"
    flags = ["--quiet", "--no-index", "--no-build-isolation", "--target", tmp_path]
    subprocess.run([sys.executable, "-m", "pip", "install", *flags, example], check=True)
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    assert "sfcd-emptiest" in sfcd("plugins", env=environment).stdout
    events = [voip("a"), voip("b"), voip("c", users=10**6)]
    decisions = decide(events, "--topology", "internet2", "--policy", "emptiest", env=environment)
    assert [decision["active_nodes"] for decision in decisions] == [1, 2, 2]
    assert decisions[-1]["reason"]["code"] == "no_single_node"


def test_a_plugin_that_fails_to_load_is_named_and_troubles_no_other(odd_plugins):
    listed = {(p["package"], p["name"]): p for p in json.loads(sfcd("plugins", "--json").stdout)}
    assert {name for package, name in listed if package == "sfcd"} == {
        "hca",
        "hca-online",
        "sharing",
        "utilisation",
        "file",
    }
    assert [key for key, plugin in listed.items() if not plugin["loads"]] == [("odd", "broken")]
    refused = sfcd("check", "--topology", "internet2", "--policy", "broken", check=False)
    assert "the policy 'broken' of odd failed to load: ModuleNotFoundError" in refused.stderr
    for policy, status in ("hca", "accepted"), ("sloppy", "rejected"):
        assert (
            decide([voip()], "--topology", "internet2", "--policy", policy)[0]["status"] == status
        )


def test_a_node_model_sets_the_latency_and_a_change_of_model_is_rechecked(
    odd_plugins, serve, listen, tmp_path
):
    topology = tmp_path / "network.json"
    topology.write_text(json.dumps(layout({"A": 4}, node_model="flat")))
    daemon = serve(topology=topology)
    listener = listen(daemon.port)
    assert listener.ask(arrival("a", "A", "A", 1, ["FW"], bound=8))["chains"][0]["latency_ms"] == 7
    assert listener.ask(arrival("b", "A", "A", 1, ["TM"]))["status"] == "rejected"
    (entry,) = [each for each in daemon.logs() if "the node model 'flat' failed" in each["event"]]
    assert "ArithmeticError" in entry["exception"]
    daemon.stop()

    topology.write_text(json.dumps(layout({"A": 4}, upscaling_ms=9)))
    listener = listen(serve(topology=topology).port)
    chain = wait_for(lambda: listener.latest("sfc/chains/a"))
    assert (chain["state"], chain["latency_ms"]) == ("degraded", 9)


def written(path):
    return json_lines(path.read_text().rpartition("\n")[0]) if path.exists() else []


def test_a_hung_sink_delays_neither_decisions_nor_other_sinks_nor_the_end(
    odd_plugins, serve, state, tmp_path, trace, offline_decisions
):
    daemon = serve(None, "--sinks", f"hung file path={tmp_path}/out", state=state)
    assert play(daemon.url, trace) == offline_decisions
    wait_for(lambda: written(tmp_path / "out") == offline_decisions)
    assert daemon.metric("sfc_sink_lag_decisions", sink="hung") == len(trace)
    assert daemon.stop() == 0


@pytest.mark.parametrize("history", [100, 1])
def test_a_dead_sink_catches_up_from_the_journal_or_else_from_the_present(
    serve, listen, tmp_path, history
):
    path = tmp_path / "later" / "out"
    flags = ["--sinks", f"file path={path}", "--history", history]
    first = serve(None, *flags)
    listener = listen(first.port)
    decisions = [
        listener.ask(e) for e in (voip("gone"), departure("gone"), voip(), departure("none"))
    ]
    first.wait_until(lambda: first.logs("sink failed"))
    first.stop()

    path.parent.mkdir()
    second = serve(None, *flags)
    second.wait_until(lambda: second.metric("sfc_sink_lag_decisions", sink="file") == 0)
    if history > 1:
        assert written(path) == decisions
    else:
        ((snapshot,),) = (line.values() for line in written(path))
        assert (snapshot["seq"], snapshot["chains"]) == (4, decisions[2]["chains"])
        assert len(snapshot["instances"]) == 3
    second.stop()

    seen = len(written(path))
    last = listen(serve(None, *flags).port).ask(departure("c1"))
    assert wait_for(lambda: written(path)[seen:]) == [last]
