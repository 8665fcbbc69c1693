"""The library against a real daemon, and the manual's example."""

import resource
import socket
import sys
from contextlib import ExitStack

import pytest

from orchestrator import client
from orchestrator.client import Broker, ClientError, Follower, NoAnswerError, Query, Sender
from tests.support.networks import departure, voip
from tests.support.processes import Process, free_port, wait_for
from tests.test_manual import blocks, follow


def test_the_manuals_example_follows_and_reports(serve, listen, mosquitto, closing, tmp_path):
    (example,) = blocks("docs/client.md", "python")
    daemon = serve(mosquitto)
    listener = listen(mosquitto.port)
    program = closing(Process(tmp_path, [sys.executable, "-c", example, mosquitto.port]))
    program.wait_until(lambda: "steer web through " in program.output)
    report = {"chain": "web", "seq": 1, "state": "installed", "by": "my-controller"}
    assert wait_for(lambda: listener.latest("sfc/reports")) == report
    first, moved, removed = "".join(blocks("docs/client.md", "text")).splitlines(keepends=True)
    for step, line in enumerate((moved, removed)):
        follow("docs/client.md", daemon, only=slice(step, step + 1))
        program.wait_until(lambda line=line: line in program.output)
    assert first in program.output


def test_a_sender_and_a_follower_outlast_the_broker(serve, mosquitto):
    def poll_until(condition):
        def holds():
            changes = follower.poll(0.02)
            chains.update(changes.chains)
            nodes.update(changes.nodes)
            return condition()

        wait_for(holds)

    serve(mosquitto)
    broker, chains, nodes = Broker(port=mosquitto.port), {}, {}
    with Sender(broker) as sender, Follower(broker) as follower:
        decisions = sender.send_all([voip("a"), voip("b"), departure("none")])
        assert [each["status"] for each in decisions] == ["accepted", "accepted", "rejected"]
        poll_until(lambda: follower.is_complete)
        messages = {client.Chain: chains["a"], client.Node: nodes["SEAT"]}
        for kind, message in (messages | {client.Decision: decisions[0]}).items():
            assert kind.__required_keys__ <= message.keys()

        mosquitto.close()
        mosquitto.start()
        assert sender.send(departure("a"))["seq"] == 4
        poll_until(lambda: chains["a"] is None)
    with Query(broker, "state") as query:
        assert [chain["chain"] for chain in query.fetch()["chains"]] == ["b"]


def test_a_daemon_that_has_answered_is_not_said_to_be_missing(mosquitto, serve):
    daemon = serve(mosquitto)
    with Sender(Broker(port=mosquitto.port), timeout=1) as sender:
        sender.send(departure("a"))
        daemon.stop()
        with pytest.raises(NoAnswerError, match="the daemon on sfc/events is busy, or has stopped"):
            sender.send(departure("a"))


def test_a_missing_broker_or_daemon_is_named(mosquitto):
    with pytest.raises(ClientError, match="Connection refused"), Sender(Broker(port=free_port())):
        pass
    with Sender(Broker(port=mosquitto.port), timeout=0.1) as sender:
        with pytest.raises(NoAnswerError, match=r"no daemon answers on sfc/events.*'mine'"):
            sender.send(departure("a", event_id="mine"))
        for unanswerable in {"event_id": 7}, {"users": float("nan")}, {"chain": "c" * 70_000}:
            with pytest.raises(ValueError, match=r"event|JSON"):
                sender.send(unanswerable)


def test_a_sender_outlasts_its_own_callback_and_many_open_files(serve, mosquitto, caplog):
    def fail(decision):
        raise ValueError("my own fault")

    serve(mosquitto)
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    with ExitStack() as stack:
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(limits[0], 2048), limits[1]))
        stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, limits)
        for _ in range(1100):
            stack.enter_context(socket.socket())
        with Sender(Broker(port=mosquitto.port), 10, on_decision=fail) as sender:
            assert [sender.send(voip(name))["seq"] for name in "ab"] == [1, 2]
    assert "my own fault" in caplog.text


@pytest.mark.parametrize("kind", [Sender, Follower, lambda broker: Query(broker, "state")])
def test_a_prefix_with_a_wildcard_is_refused(kind, mosquitto):
    with pytest.raises(client.RefusedError, match="the prefix 'sfc/#'"):
        kind(Broker(port=mosquitto.port, prefix="sfc/#"))
