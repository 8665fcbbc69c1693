"""The same promises on each broker, and the manual's table of where they differ."""

import re
import signal
import uuid
from pathlib import Path

import pytest

from tests.support.networks import departure, node_event, voip
from tests.support.processes import wait_for
from tests.support.proxy import DeafToAcknowledgements
from tests.support.rabbitmq import RabbitMq

MANUAL = (Path(__file__).parents[3] / "docs" / "reliability.md").read_text()
BROKERS = ("Mosquitto", "RabbitMQ", "embedded")


@pytest.fixture(params=BROKERS)
def broker(request, tmp_path, closing):
    if request.param == "RabbitMQ":
        return closing(RabbitMq(tmp_path)).wait_until_up()
    return request.getfixturevalue("mosquitto") if request.param == "Mosquitto" else None


def promised(name):
    rows = re.findall(r"^\| (.*?) \| (yes|no) \| (yes|no) \| (yes|no) \|$", MANUAL, re.MULTILINE)
    return {row[0]: row[1 + BROKERS.index(name)] == "yes" for row in rows}


@pytest.mark.timeout(240)
def test_a_broker_does_what_the_manual_says(request, serve, listen, closing, broker):
    seen = {}
    daemon = serve(broker)
    sender = listen(daemon.port, "sfc/decisions", "sfc/chains/#")
    names = ["a.b", "a/b", "é" * 256, *(f"c{number}" for number in range(200))]
    for name in names:
        sender.publish(voip(name, users=1, event_id=uuid.uuid4().hex))
    wait_for(lambda: len(sender.distinct_decisions) == len(names))
    decided = [decision["chains"][0]["chain"] for decision in sender.distinct_decisions]
    seen["Every event is decided, in order."] = decided == names
    topics = {message.topic for message in sender.messages}
    seen["A dot in an id stays a dot in the topic that a subscriber sees."] = (
        "sfc/chains/a.b" in topics
    )

    daemon.wait_until_ready()
    late = listen(daemon.port, "sfc/chains/+", "sfc/answers/#")
    state = late.fetch("state")
    seen["A query gives the whole state."] = {c["chain"] for c in state["chains"]} == set(names)
    seen["A wildcard subscription gets retained messages."] = any(m.retain for m in late.messages)

    def decided_after_a_kill(daemon):
        """Returns the next daemon, and how many decisions there have been."""
        daemon.stop(signal.SIGKILL)
        daemon, mark = serve(broker), uuid.uuid4().hex
        listener = listen(daemon.port, "sfc/decisions")
        listener.publish(departure("none", event_id=mark))
        marks = wait_for(lambda: [d for d in listener.decisions if d["event_id"] == mark])
        return daemon, marks[0]["seq"] - 1

    daemon.stop()
    daemon = serve(broker and closing(DeafToAcknowledgements(broker.port)))
    last = listen(broker.port if broker else daemon.port, "sfc/decisions").ask(departure("c0"))
    daemon, count = decided_after_a_kill(daemon)
    seen["A kill does not make an event without an `event_id` run twice."] = count == last["seq"]

    listen(daemon.port).publish({"stale": True}, "sfc/chains/c0", retain=True).wait_for_publish()
    # The same event twice, each the first of a connection once the second is delivered again.
    daemon.stop()
    daemon, down = serve(broker), node_event("down", "HOUS")
    late = listen(daemon.port, "sfc/chains/c0", "sfc/decisions")
    late.ask(down)
    seen["A departed chain's stale topic is cleared at a restart."] = not late.on("sfc/chains/c0")
    last = late.ask(node_event("up", "HOUS"))
    daemon.child.send_signal(signal.SIGSTOP)
    sent = late.publish(down)
    if broker:  # The embedded one is frozen too.
        sent.wait_for_publish()
    daemon, count = decided_after_a_kill(daemon)
    seen["An event outlasts a kill of the daemon."] = count > last["seq"]

    assert seen == promised(request.node.callspec.params["broker"])
