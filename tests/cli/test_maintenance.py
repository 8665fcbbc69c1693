"""Drains and broken rules, as an operator sees them."""

import pytest

from tests.support.networks import layout
from tests.support.processes import SFCD, Mosquitto, Process

DETOUR = layout(
    {"a": 4, "z": 0, "hub": 0, "far": 0},
    [("a", "hub", 1), ("hub", "z", 1), ("a", "far", 5), ("far", "z", 5)],
)
ARRIVAL = "send arrival --service safe --source a --target z --users 1 --chain"


def test_a_plain_drain_says_what_still_passes(operator):
    run = operator.start(DETOUR).run
    for name in "cd":
        run(f"{ARRIVAL} {name}")
    told = run("send node_drain --node hub --wait")
    assert "2 chains still pass through hub" in told
    assert run(told.rpartition("sfcd ")[2] + " --wait").endswith(": 2 rerouted")
    assert run("chains --json").count('"far"') == 2


@pytest.mark.parametrize(
    "drain", ["node_drain --node hub --all-traffic", "link_drain --source z --target hub"]
)
def test_waiting_writes_nothing_to_the_journal(
    operator, mosquitto, listen, closing, tmp_path, drain
):
    run = operator.start(DETOUR, mosquitto).run
    run(f"{ARRIVAL} tight --max-latency-ms 5")
    listener = listen(mosquitto.port, "sfc/answers/trial/+")
    waiting = closing(Process(tmp_path, [*SFCD, *operator.words(f"send {drain} --wait")]))
    waiting.wait_until(lambda: len(listener.messages) >= 4)
    assert "tight stays" in waiting.output
    if "link" in drain:
        assert "to z draining" in run("explain hub")
        assert "links still draining 1" in run("status")
    run("send update --chain tight --unset max_latency_ms")
    assert (waiting.child.wait(30), waiting.output.endswith(" is drained\n")) == (0, True)
    assert operator.seq == 3


def test_waiting_works_under_an_acl_that_knows_no_trials(operator, closing, tmp_path):
    acl = operator.write("acl", "topic deny sfc/queries/trial\ntopic readwrite sfc/#\n")
    broker = closing(Mosquitto(tmp_path / "mosquitto", "allow_anonymous true", f"acl_file {acl}"))
    run = operator.start(DETOUR, broker.start()).run
    run(f"{ARRIVAL} c")
    waiting = closing(
        Process(tmp_path, [*SFCD, *operator.words("send node_drain --node a --wait")])
    )
    waiting.wait_until(lambda: "c stays" in waiting.output)
    run("send departure --chain c")
    assert (waiting.child.wait(30), "with dry runs" in waiting.output) == (0, True)


def test_new_labels_that_break_a_rule_need_force_and_are_counted(operator):
    def sites(second):
        nodes = {
            "a": {"cores": 4, "labels": {"site": "east"}},
            "z": {"cores": 4, "labels": {"site": second}},
        }
        return layout(nodes, [("a", "z", 1)])

    run = operator.start(sites("west")).run
    for name in "main", "spare":
        run(f"{ARRIVAL} {name} --apart group=g,by=site")
    operator.write("merged", sites("east"))
    assert "chains left against their rules: main, spare" in run("apply --topology {merged}", 3)
    assert "against" not in run("status")
    run("apply --topology {merged} --force")
    operator.daemon.stop()
    assert "against their rules 2" in operator.start().run("status")
    assert operator.daemon.metric("sfc_chains_breaking_rules") == 2
    assert run("chains breaking_rules").count("placed, breaking_rules") == 2
    assert "It runs against its rules" in run("explain spare")
    run("send node_update --node z --labels site=west")
    assert operator.daemon.metric("sfc_chains_breaking_rules") == 0
