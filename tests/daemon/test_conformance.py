"""The same promises on each broker, and the manual's table of where they differ."""

import json
import re
import signal
import uuid
from pathlib import Path

import pytest

from tests.support.networks import departure, node_event, voip
from tests.support.processes import wait_for
from tests.support.rabbitmq import RabbitMq

MANUAL = (Path(__file__).parents[2] / "docs" / "reliability.md").read_text()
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
def test_a_broker_does_what_the_manual_says(request, serve, listen, broker):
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

    # The same event, at the same place after a connection; the second is delivered but not stored.
    down = node_event("down", "HOUS")
    daemon.stop()
    daemon = serve(broker)
    sender = listen(daemon.port, "sfc/decisions")
    sender.ask(down)
    last = sender.ask(node_event("up", "HOUS"))["seq"]
    daemon.child.send_signal(signal.SIGSTOP)
    if broker:
        sender.publish(down).wait_for_publish()
    daemon.stop(signal.SIGKILL)
    daemon = serve(broker)
    sender = listen(daemon.port, "sfc/decisions")
    sender.publish(departure("none", event_id="end"))
    wait_for(lambda: "end" in [decision["event_id"] for decision in sender.decisions])
    seen["An event outlasts a kill of the daemon."] = daemon.metric("sfc_nodes", state="down") == 1
    assert sender.decisions[-1]["seq"] >= last + 1 + bool(broker)
    seen["An event without an `event_id` runs once, though delivered twice."] = bool(
        broker and daemon.logs("online")[0]["knows_repeats"]
    )

    assert seen == promised(request.node.callspec.params["broker"]), json.dumps(seen, indent=1)
