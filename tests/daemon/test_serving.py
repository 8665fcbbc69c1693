"""The daemon as a process, on Mosquitto and on its embedded broker."""

import json
import socket
import sqlite3
import time
from contextlib import closing as closed
from datetime import datetime

from tests.support.networks import departure, voip
from tests.support.processes import play, wait_for


def test_the_daemon_decides_as_offline_replay_does(serve, listen, broker, trace, offline_decisions):
    daemon = serve(broker)
    listener = listen(daemon.port, "sfc/decisions")
    assert play(daemon.url, trace) == offline_decisions
    wait_for(lambda: len(listener.distinct_decisions) >= len(trace))
    assert listener.distinct_decisions == offline_decisions
    assert daemon.stop() == 0
    assert {line["level"] for line in daemon.logs()} == {"info"}


def test_a_late_subscriber_learns_the_present(serve, listen, broker):
    daemon = serve(broker)
    sender = listen(daemon.port)
    (entry,) = sender.ask(voip("a/b+#é", match={"protocol": "udp"}))["chains"]
    sender.ask(voip("gone"))
    sender.ask(departure("gone"))

    wait_for(lambda: sender.latest("sfc/status"))
    late = listen(daemon.port)
    late.ask(b"")  # Its decision comes after every retained message.
    chain_topic = "sfc/chains/a%2Fb%2B%23%C3%A9"
    retained = {message.topic for message in late.messages if message.retain}
    assert {topic for topic in retained if "/nodes/" not in topic} == {chain_topic, "sfc/status"}
    assert len(retained) == 2 + 10
    assert late.latest("sfc/status") == {"state": "online"}
    wanted = {"vnfs": ["NAT", "FW", "TM", "FW", "NAT"], "users": 20, "match": {"protocol": "udp"}}
    assert late.latest(chain_topic).items() >= (entry | wanted).items()
    node = late.latest(f"sfc/nodes/{entry['nodes'][0]}")
    assert node["instances"] == {"NAT": 0.0368, "FW": 0.036, "TM": 0.266}
    assert (node["active"], node["processes"], node["free_cores"]) == (True, 3, 15.5967)
    assert {message.qos for message in late.messages} == {1}


def test_a_subscriber_gets_only_what_it_asked_for(serve, listen, broker):
    daemon = serve(broker)
    listen(daemon.port, "sfc/#")
    narrow = listen(daemon.port, "sfc/decisions")
    narrow.ask(voip())
    assert [message.topic for message in narrow.messages] == ["sfc/decisions"]


def test_the_daemon_goes_on_after_broken_events(serve, listen, broker):
    daemon = serve(broker)
    listener = listen(daemon.port, "sfc/decisions")
    broken = [b"", b"\xff", b"[" * 9000, b"x" * 200_000, voip("\ud800"), voip("\0"), voip(users=-1)]
    assert {listener.ask(event)["status"] for event in broken} == {"invalid"}
    assert listener.ask(voip("\uffff" * 256))["status"] == "accepted"
    assert daemon.logs("invalid")[-1]["message"].startswith("users: ")
    assert len(daemon.logs("online")) == 1


def test_replay_gets_receipts_for_lines_without_an_id_and_for_repeats(serve):
    repeated = json.dumps(voip("b", event_id="e"))
    lines = [f"{line}\n" for line in (json.dumps(voip("a")), "{oops", repeated, repeated)]
    receipts = play(serve().url, lines)
    assert [(receipt["seq"], receipt["status"]) for receipt in receipts] == [
        (1, "accepted"),
        (2, "invalid"),
        (3, "accepted"),
        (3, "accepted"),
    ]


def test_replay_at_a_speed_holds_each_event_until_it_is_due(serve):
    daemon = serve()
    lines = [json.dumps(voip(f"c{at}", time=at)) + "\n" for at in (1000, 1010)]
    play(daemon.url, lines, "--speed", 10)
    first, second = (datetime.fromisoformat(line["timestamp"]) for line in daemon.logs("accepted"))
    assert (second - first).total_seconds() > 0.5


def test_two_daemons_share_a_broker_by_prefix(serve, listen, mosquitto, tmp_path):
    for prefix in "east", "net/west":
        serve(mosquitto, "--prefix", prefix, state=tmp_path / prefix)
    for prefix in "east", "net/west":
        decision = listen(mosquitto.port, prefix=prefix).ask(voip())
        assert (decision["seq"], decision["status"]) == (1, "accepted")


def test_an_event_without_a_time_is_stamped_in_the_journal(serve, listen, tmp_path):
    listener = listen(serve().port)
    before = time.time()
    listener.ask(voip())
    with closed(sqlite3.connect(tmp_path / "state" / "journal.sqlite3")) as journal:
        ((stamp,),) = journal.execute("SELECT time FROM journal")
    assert before <= stamp <= time.time()


def test_a_taken_port_is_one_clear_error(serve, closing):
    taken = closing(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
    for flag in "--http", "--embedded-port":
        daemon = serve(None, flag, taken, wait=False)
        assert daemon.child.wait() == 1
        (message,) = daemon.output.splitlines()
        assert message.startswith(
            f"sfcd: cannot listen on 127.0.0.1:{taken}: Address already in use"
        )
        assert flag in message


def test_logs_are_readable_when_asked(serve):
    daemon = serve(None, "--log-format", "console", wait=False)
    daemon.wait_until(lambda: "] online" in daemon.output)
    assert "topology=internet2" in daemon.output
