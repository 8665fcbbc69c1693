"""Mosquitto behind proxies that do what other brokers do, and a broker that forgets."""

import json

import pytest

from tests.support.networks import voip
from tests.support.processes import play, wait_for
from tests.support.proxy import LateRetained, NeedsClientIds, OverQuota


def errors_of(daemon):
    return [line for line in daemon.logs() if line["level"] == "error"]


def test_retained_messages_may_come_late(serve, listen, mosquitto, closing):
    listener = listen(mosquitto.port)
    listener.publish({"chain": "gone"}, "sfc/chains/gone", retain=True).wait_for_publish()
    daemon = serve(closing(LateRetained(mosquitto.port)))
    assert listener.ask(voip())["status"] == "accepted"
    wait_for(lambda: listener.on("sfc/chains/gone") == [{"chain": "gone"}, None])
    assert (daemon.get("/readyz")[0], errors_of(daemon)) == (200, [])


def test_commands_send_a_client_id(serve, mosquitto, closing):
    serve(mosquitto)
    strict = closing(NeedsClientIds(mosquitto.port))
    assert play(strict.url, [json.dumps(voip())])[0]["status"] == "accepted"


@pytest.mark.parametrize("hangs_up", [False, True], ids=["PUBACK", "DISCONNECT"])
def test_an_exceeded_quota_is_named_and_outlasted(serve, listen, mosquitto, closing, hangs_up):
    broker = closing(OverQuota(mosquitto.port))
    daemon, listener = serve(broker), listen(mosquitto.port, "sfc/decisions")
    for number, refusals in enumerate([1, 1, 3], 1):
        daemon.wait_until_ready()
        broker.refusals, broker.hangs_up = refusals, hangs_up
        listener.publish(voip(f"c{number}", event_id=f"e{number}"))
        wait_for(lambda number=number: len(listener.distinct_decisions) == number)
    assert not [decision for decision in listener.decisions if "truncated" in decision]
    assert daemon.output.count("Quota exceeded") == 5
    assert "another sfcd" not in daemon.output


def test_a_second_daemon_on_the_prefix_is_named(serve, mosquitto, tmp_path):
    daemons = serve(mosquitto), serve(mosquitto, state=tmp_path / "other", wait=False)
    wait_for(lambda: any("another sfcd" in daemon.output for daemon in daemons))


def test_a_session_that_the_broker_lost_is_logged(serve, listen, mosquitto):
    first = serve(mosquitto)
    listen(mosquitto.port).ask(voip())
    first.stop()
    second = serve(mosquitto)
    assert first.logs("session lost") == second.logs("session lost") == []
    mosquitto.close()
    mosquitto.start()
    assert wait_for(lambda: second.logs("session lost"))[0]["level"] == "warning"
