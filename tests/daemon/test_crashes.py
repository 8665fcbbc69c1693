"""kill -9, a full disk, and bursts."""

import json
import random
import resource
import signal
import sqlite3
from contextlib import closing

import pytest

from tests.support.eventful import eventful_trace
from tests.support.networks import Bench, departure, voip
from tests.support.processes import Mosquitto, json_lines, play, sfcd, wait_for


@pytest.mark.parametrize("with_ids", [True, False])
def test_kills_change_no_decision_though_nothing_is_resent(
    serve, listen, mosquitto, state, with_ids
):
    events = list(map(json.loads, eventful_trace(arrivals=400)))
    for event in events if not with_ids else ():
        del event["event_id"]
    expected = list(map(Bench(policy="hca-online").send, events))
    daemon = serve(mosquitto, "--history", 50, state=state)
    listener = listen(mosquitto.port, "sfc/decisions")
    rng, share = random.Random(1), len(events) // 4 + 1
    for start in range(0, len(events), share):
        goal = len(listener.messages) + rng.randint(1, share // 2)
        for event in events[start : start + share]:
            listener.publish(event)
        wait_for(lambda goal=goal: len(listener.messages) >= goal, every=0.0005)
        daemon.stop(signal.SIGKILL)
        daemon = serve(mosquitto, "--history", 50, state=state)
    listener.publish(departure("none", event_id="last"))
    wait_for(lambda: listener.decisions[-1]["event_id"] == "last")
    assert listener.distinct_decisions[:-1] == expected


def test_a_full_disk_stops_the_intake_until_there_is_room(serve, listen, mosquitto, tmp_path):
    daemon = serve(mosquitto)
    listener = listen(mosquitto.port)
    listener.ask(voip("stored"))
    unlimited = resource.RLIM_INFINITY
    resource.prlimit(daemon.child.pid, resource.RLIMIT_FSIZE, (20_000, unlimited))
    listener.publish(voip("waits"))
    listener.publish(voip("waits too"))
    daemon.wait_until(lambda: daemon.metric("sfc_store_errors_total") >= 3)
    assert daemon.get("/readyz") == (503, "the store cannot be written\n")
    assert listener.latest("sfc/status") == {"state": "offline"}
    assert not [
        message
        for message in listener.messages
        if b"waits" in message.payload and message.topic != "sfc/events"
    ]
    with closing(sqlite3.connect(tmp_path / "state" / "journal.sqlite3")) as journal:
        assert journal.execute("SELECT count(*) FROM journal").fetchone() == (1,)

    resource.prlimit(daemon.child.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    wait_for(lambda: [decision["seq"] for decision in listener.decisions] == [1, 2, 3])
    wait_for(lambda: listener.latest("sfc/status") == {"state": "online"})
    assert (daemon.get("/readyz")[0], daemon.metric("sfc_store_ok")) == (200, 1)


def test_a_damaged_store_stops_the_daemon_with_one_message(serve, tmp_path):
    serve().stop()
    (tmp_path / "state" / "journal.sqlite3").write_bytes(b"")
    assert "journal.sqlite3 is damaged" in serve(wait=False).fails()


@pytest.mark.parametrize("embedded", [False, True])
def test_a_burst_waits_outside_the_daemon(serve, listen, closing, tmp_path, embedded):
    # This broker hands over all that it has, as fast as it is taken.
    lavish = ["allow_anonymous true", "max_inflight_messages 0", "max_queued_messages 0"]
    broker = None if embedded else closing(Mosquitto(tmp_path / "mosquitto", *lavish)).start()
    daemon = serve(broker, "--log-level", "info")

    def prepare(client):
        client.max_inflight_messages_set(0)
        client.manual_ack_set(True)

    sender = listen(daemon.port, "sfc/status", prepare=prepare)
    unlimited = resource.RLIM_INFINITY
    resource.prlimit(daemon.child.pid, resource.RLIMIT_FSIZE, (20_000, unlimited))
    for number in range(3000):
        sender.publish(departure(f"c{number}"))
    # The broker finds the acknowledgement of its retained message only behind the burst.
    sender.acknowledge(wait_for(lambda: sender.messages)[0])
    daemon.wait_until(lambda: daemon.metric("sfc_store_errors_total") >= 4)
    assert 100 < daemon.metric("sfc_waiting_events") < 1500
    resource.prlimit(daemon.child.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    daemon.wait_until(lambda: daemon.metric("sfc_decision_duration_seconds_count") == 3000)


def test_the_export_of_a_running_daemon_replays_its_timer_too(serve, listen, trace, tmp_path):
    daemon = serve(None, "--consolidate-every", 0.5, "--cool-down", 0)
    listener = listen(daemon.port, "sfc/decisions")
    lines = [json.dumps(json.loads(line) | {"time": None}) + "\n" for line in trace]
    play(daemon.url, lines[:-40])
    wait_for(lambda: any(decision.get("freed_nodes") for decision in listener.decisions), every=0.2)
    play(daemon.url, lines[-40:])
    exported = sfcd("export", "--state", tmp_path / "state").stdout
    flags = ["--topology", "internet2", "--cool-down", 0, "--decisions", "-"]
    replayed = json_lines(sfcd("replay", "-", *flags, stdin=exported).stdout)
    assert any(decision.get("freed_nodes") for decision in replayed)
    wait_for(lambda: listener.decisions[-1]["seq"] > len(replayed))
    first = listener.decisions[0]["seq"] - 1
    assert listener.distinct_decisions[: len(replayed) - first] == replayed[first:]
