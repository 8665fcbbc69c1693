"""A backlog of any size is worked off, and no new event is taken for an old one."""

import json
import shutil
import signal

from orchestrator.daemon.mqtt.redeliveries import RedeliveryFilter
from orchestrator.transport.mqtt import Message
from tests.support.networks import departure, node_event
from tests.support.processes import Mosquitto, wait_for


def message(packet_id, payload=b"x", again=True):
    return Message("sfc/events", payload, False, 1, packet_id, again)


def test_a_repeat_has_the_flag_the_packet_id_and_the_content():
    def is_repeat(*arguments, **keywords):
        return RedeliveryFilter([(1, b"x")]).is_repeat(message(*arguments, **keywords))

    assert is_repeat(1)
    assert not any([is_repeat(2), is_repeat(1, b"y"), is_repeat(1, again=False)])


def test_old_packet_ids_count_only_until_a_new_message_and_new_ones_at_once():
    deliveries = RedeliveryFilter([(1, b"x"), (3, b"x")])
    found = [deliveries.is_repeat(message(packet_id)) for packet_id in (1, 2, 3, 2)]
    assert found == [True, False, False, True]


def test_a_backlog_that_comes_before_the_subscription_is_confirmed_is_worked_off(
    serve, listen, closing, tmp_path
):
    lavish = ["allow_anonymous true", "max_inflight_messages 0", "max_queued_messages 0"]
    broker = closing(Mosquitto(tmp_path / "mosquitto", *lavish)).start()
    serve(broker).stop(signal.SIGKILL)
    sender = listen(broker.port, "sfc/decisions")
    ids = [f"e{number}" for number in range(2500)]
    for event_id in ids:
        sent = sender.publish(departure("none", event_id=event_id))
    sent.wait_for_publish()
    daemon = serve(broker)
    wait_for(lambda: len(sender.messages) >= len(ids))
    assert [decision["event_id"] for decision in sender.decisions] == ids
    assert not daemon.logs("broker away")


def test_a_broker_restored_from_its_autosave_loses_no_new_event(serve, listen, closing, tmp_path):
    lines = ["allow_anonymous true", "persistence true", f"persistence_location {tmp_path}/"]
    broker = closing(Mosquitto(tmp_path / "mosquitto", *lines)).start()
    daemon, down = serve(broker), node_event("down", "HOUS")
    broker.process.child.send_signal(signal.SIGUSR1)
    wait_for((tmp_path / "mosquitto.db").exists)
    saved = shutil.copy(tmp_path / "mosquitto.db", tmp_path / "saved")
    sender = listen(broker.port, "sfc/decisions")
    sender.ask(down)
    sender.ask(node_event("up", "HOUS"))
    broker.process.stop(signal.SIGKILL)
    shutil.copy(saved, tmp_path / "mosquitto.db")
    broker.start()
    daemon.wait_until(lambda: len(daemon.logs("online")) == 2)

    daemon.child.send_signal(signal.SIGSTOP)
    sender = listen(broker.port, "sfc/nodes/HOUS")
    sender.publish(down).wait_for_publish()  # It gets the packet id that the first one had.
    daemon.stop(signal.SIGKILL)
    daemon = serve(broker)
    wait_for(lambda: sender.latest("sfc/nodes/HOUS")["state"] == "down")
    assert json.loads(daemon.get("/api/status")[1])["seq"] == 3
