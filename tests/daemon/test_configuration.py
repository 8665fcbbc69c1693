"""The configuration lives in the journal: previews, versions, guards, and changes that last."""

import json
import signal
from itertools import pairwise

import pytest

from tests.support.networks import arrival, layout, node_event
from tests.support.processes import SFCD, Mosquitto, Process, json_lines, sfcd, wait_for

NODES = {"S": 0, "A": 4, "B": 4}
LINKS = [("S", "A", 1), ("S", "B", 2)]
FULL = layout(NODES, LINKS, context_switch_ms=0)
WITHOUT_A = layout({"S": 0, "B": 4}, LINKS[1:], context_switch_ms=0)
CUT_SHORT = layout(NODES, context_switch_ms=0)
CHAIN = arrival("c", "S", "S", 2, ["FW"])
DEARER = {"functions": {"FW": {"cores_per_user": 1}}}


@pytest.fixture
def file(tmp_path):
    def write(content, name="network.json"):
        (tmp_path / name).write_text(json.dumps(content))
        return tmp_path / name

    return write


def apply(daemon, *flags):
    done = sfcd("apply", "--broker", daemon.url, *flags, check=False)
    return done.returncode, done.stdout.splitlines() or done.stderr


def version(daemon):
    return daemon.metric("sfc_configuration_version")


def reload(daemon):
    def count():
        return sum(daemon.metric("sfc_reloads_total", result=each) for each in ("ok", "failed"))

    before = count()
    daemon.child.send_signal(signal.SIGHUP)
    daemon.wait_until(lambda: count() > before)


def test_apply_shows_a_change_refuses_harm_and_can_go_back(serve, listen, file):
    daemon = serve(None, "--policy", "hca", topology=file(FULL))
    listener = listen(daemon.port)
    listener.ask(CHAIN)
    smaller = "--topology", file(WITHOUT_A, "smaller.json")
    cut = "--topology", file(CUT_SHORT, "cut.json")
    shown = ["nodes removed: A", "links removed: A - S", "chains moved: c"]
    assert apply(daemon, *smaller, "--dry-run")[1][1:] == [*shown, "a dry run; version 1 stays"]
    code, (*_, harm, verdict) = apply(daemon, *cut)
    assert (code, harm) == (3, "chains stranded: c")
    assert verdict.startswith("refused: it would degrade 0 and strand 1 of 1 chains")
    assert (version(daemon), len(listener.decisions)) == (1, 1)

    assert apply(daemon, *smaller)[1][1:] == [*shown, "applied as version 2 (seq 2)"]
    assert apply(daemon, *smaller) == (0, ["nothing changes; version 2 stays"])
    assert apply(daemon, *cut, "--force")[0] == 0
    assert wait_for(lambda: listener.decisions[2:])[0]["chains"][0]["state"] == "stranded"
    assert apply(daemon, "--back-to", 1)[1][-2:] == [
        "chains restored: c",
        "applied as version 4 (seq 4)",
    ]
    listed = json.loads(apply(daemon, "--versions", "--json")[1][0])
    assert [each["origin"] for each in listed] == ["start", "apply", "apply", "back to 1"]
    assert "only versions 1 to 4" in apply(daemon, "--back-to", 9)[1]
    assert "version 4" in sfcd("status", "--http", daemon.http).stdout


def test_a_restart_undoes_no_apply_but_takes_edited_files(serve, file, state):
    topology = file(FULL)
    daemon = serve(topology=topology, state=state)
    apply(daemon, "--topology", file(WITHOUT_A, "other.json"))
    daemon.stop()
    check = "check", "--topology", topology, "--state", state
    assert "a restart would keep version 2" in sfcd(*check).stdout
    daemon = serve(topology=topology, state=state)
    assert version(daemon) == 2
    for number, content in (3, CUT_SHORT), (4, FULL):
        daemon.stop()
        daemon = serve(topology=file(content), state=state)
        assert version(daemon) == number


def test_a_restart_does_not_bring_back_a_file_that_was_applied_and_taken_back(serve, file):
    daemon = serve(topology=file(FULL))
    apply(daemon, "--topology", file(WITHOUT_A))
    apply(daemon, "--back-to", 1)
    daemon.stop()
    assert version(serve(topology=file(WITHOUT_A))) == 3


def test_a_restart_takes_an_edited_topology_and_keeps_an_applied_catalogue(serve, listen, file):
    daemon = serve(topology=file(FULL))
    apply(daemon, "--catalogue", file(DEARER, "catalogue.json"))
    daemon.stop()
    daemon = serve(topology=file(WITHOUT_A))
    assert listen(daemon.port).ask(CHAIN)["instances"] == [{"node": "B", "vnf": "FW", "cores": 2}]


def test_a_standby_takes_over_the_journals_version_and_keeps_it_after_a_restart(
    serve, listen, mosquitto, postgres, file
):
    state, stale = postgres.new_database(), file(WITHOUT_A | {"name": "network"}, "copy.json")
    leader = serve(mosquitto, topology=file(WITHOUT_A), state=state)
    standby = serve(mosquitto, topology=stale, state=state, wait=False)
    standby.wait_until(lambda: standby.logs("standby"))
    file(FULL)
    reload(leader)
    listener = listen(mosquitto.port)
    listener.ask(CHAIN | {"target": "A"})
    leader.stop(signal.SIGKILL)
    assert version(standby.wait_until_ready()) == 2
    standby.stop()
    restarted = serve(mosquitto, topology=stale, state=state)
    assert (version(restarted), listener.latest("sfc/chains/c")["state"]) == (2, "placed")


def test_the_guard_refuses_harmful_files_at_a_sighup_a_check_and_a_restart(
    serve, listen, file, tmp_path
):
    topology, guard = file(FULL), ("--reload-guard", 49)
    daemon = serve(None, *guard, topology=topology)
    listener = listen(daemon.port)
    for event in CHAIN, CHAIN | {"chain": "d", "target": "A"}:
        listener.ask(event)
    file(WITHOUT_A)
    reload(daemon)
    assert (version(daemon), daemon.metric("sfc_last_reload_successful")) == (1, 0)
    check = "check", "--topology", topology, "--state", tmp_path / "state"
    assert "chains stranded: d" in sfcd(*check).stdout
    assert "over the guard of 49%" in sfcd(*check, *guard, check=False).stderr
    daemon.stop()
    daemon = serve(None, *guard, topology=topology)
    assert (version(daemon), daemon.metric("sfc_last_reload_successful")) == (1, 0)
    daemon.stop()
    assert version(serve(None, "--reload-guard", 50, topology=topology)) == 2


def test_an_export_replays_through_every_kind_of_reload(serve, listen, file, state):
    topology, catalogue = file(FULL), file({}, "catalogue.json")
    daemon = serve(None, "--catalogue", catalogue, topology=topology, state=state)
    listener = listen(daemon.port, "sfc/decisions")
    listener.ask(CHAIN)
    listener.ask({"type": "reload", "topology": CUT_SHORT})  # No sender can do that.
    file(DEARER, "catalogue.json")
    reload(daemon)
    assert daemon.metric("sfc_outdated_chains") == 1
    assert "older catalogue" in sfcd("explain", "c", "--http", daemon.http).stdout
    listener.ask(CHAIN | {"chain": "d", "dry_run": True})
    listener.ask(CHAIN | {"chain": "d"})
    many = layout(NODES | {f"far node {n}": 0 for n in range(5000)}, LINKS[1:], upscaling_ms=1)
    assert apply(daemon, "--topology", file(many, "large.json"))[0] == 0
    wait_for(lambda: len(listener.decisions) == 5)
    listener.ask({"type": "renew"})
    assert daemon.metric("sfc_outdated_chains") == 0
    assert [d["status"] for d in listener.decisions].count("accepted") == 5

    exported = sfcd("export", "--state", state)
    flags = "--topology", "internet2", "--decisions", "-"
    replayed = sfcd("replay", "-", *flags, stdin=exported.stdout).stdout
    assert (json_lines(replayed), exported.stderr) == (listener.decisions, "")


def test_five_thousand_nodes_pass_a_narrow_broker(serve, closing, tmp_path, file):
    lines = "allow_anonymous true", "set_tcp_nodelay true", "max_packet_size 20000"
    daemon = serve(closing(Mosquitto(tmp_path / "mosquitto", *lines)).start())
    names = [f"node-{number}" for number in range(5000)]
    large = layout(dict.fromkeys(names, 4), [(*hop, 1) for hop in pairwise(names)], upscaling_ms=1)
    receipt = json.loads(apply(daemon, "--topology", file(large), "--json")[1][0])
    assert (receipt["status"], receipt["difference"]["nodes"]["added"]) == (
        "applied",
        sorted(names),
    )


def test_a_drain_is_followed_to_its_end_or_until_it_is_ended(
    serve, listen, closing, file, tmp_path
):
    daemon = serve(None, "--policy", "hca", topology=file(FULL))
    listener = listen(daemon.port, "sfc/chains/+")
    for name, node in ("first", "A"), ("second", "B"):
        listener.publish(arrival(name, node, node, 250, ["TM"]))
    wait_for(lambda: listener.latest("sfc/chains/second"))

    def follow(node):
        command = [*SFCD, "send", "node_drain", "--node", node, "--wait", "--broker", daemon.url]
        waiting = closing(Process(tmp_path, command))
        waiting.wait_until(lambda: " stays: no node can take TM" in waiting.output)
        return waiting

    waiting = follow("A")
    listener.publish(node_event("up", "A"))
    assert (waiting.child.wait(30), "was ended" in waiting.output) == (3, True)
    waiting = follow("A")
    listener.publish({"type": "departure", "chain": "second"})
    assert (waiting.child.wait(30), waiting.output.splitlines()[-1]) == (0, "A is drained")
