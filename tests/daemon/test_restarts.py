"""The daemon or its broker goes away and comes back."""

import signal

import pytest

from tests.support.networks import departure, voip
from tests.support.processes import Mosquitto, play, wait_for


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_a_restart_goes_on_as_an_unbroken_run_would(serve, broker, trace, offline_decisions, how):
    first = serve(broker)
    play(first.url, trace[:250])
    first.stop(how)
    # The overlap is answered from the journal.
    assert play(serve(broker).url, trace[200:]) == offline_decisions[200:]


def test_a_restart_publishes_the_same_chains_in_the_same_places(serve, listen):
    first = serve()
    listener = listen(first.port)
    listener.ask(voip(match={"protocol": "udp"}))
    before = listener.latest("sfc/chains/c1")
    first.stop()
    after = listen(serve().port)
    assert wait_for(lambda: after.latest("sfc/chains/c1")) == before


@pytest.mark.parametrize(("how", "code"), [(signal.SIGTERM, 0), (signal.SIGKILL, -signal.SIGKILL)])
def test_the_status_turns_offline_however_the_daemon_ends(serve, listen, mosquitto, how, code):
    daemon = serve(mosquitto)
    listener = listen(mosquitto.port, "sfc/status")
    wait_for(lambda: listener.messages)
    assert daemon.stop(how) == code
    wait_for(lambda: listener.on("sfc/status") == [{"state": "online"}, {"state": "offline"}])
    late = listen(mosquitto.port, "sfc/status")
    assert wait_for(lambda: late.on("sfc/status")) == [{"state": "offline"}]


def test_sigterm_in_a_burst_loses_and_doubles_nothing(
    serve, listen, mosquitto, trace, offline_decisions
):
    daemon = serve(mosquitto)
    listener = listen(mosquitto.port, "sfc/decisions")
    for line in trace:
        listener.publish(line.encode())
    wait_for(lambda: listener.messages)
    assert daemon.stop() == 0
    serve(mosquitto)
    wait_for(lambda: len(listener.messages) >= len(trace))
    assert listener.decisions == offline_decisions


def test_the_daemon_waits_for_a_broker_and_refills_one_that_lost_its_data(
    serve, listen, closing, tmp_path
):
    mosquitto = closing(Mosquitto(tmp_path / "mosquitto"))
    daemon = serve(mosquitto, wait=False)
    daemon.wait_until(lambda: len(daemon.logs("broker away")) >= 4)
    delays = [line["retry_s"] for line in daemon.logs("broker away")]
    assert delays[3] > delays[0]
    assert daemon.get("/healthz")[0] == 200
    assert daemon.get("/readyz") == (503, "not connected to the broker\n")

    mosquitto.start()
    daemon.wait_until_ready()
    listen(mosquitto.port).ask(voip())
    mosquitto.process.stop(signal.SIGKILL)
    daemon.wait_until(lambda: daemon.metric("sfc_broker_connected") == 0)
    mosquitto.start()
    daemon.wait_until_ready()
    listener = listen(mosquitto.port)
    assert wait_for(lambda: listener.latest("sfc/chains/c1"))["state"] == "placed"
    assert listener.ask(departure("c1"))["seq"] == 2


def test_topics_left_by_another_run_are_cleared(serve, listen, mosquitto):
    listener = listen(mosquitto.port)
    stale = ["sfc/chains/old", "sfc/nodes/old"]
    for topic in stale:
        listener.publish({"seq": 9}, topic, retain=True).wait_for_publish()
    serve(mosquitto)
    wait_for(lambda: listener.latest("sfc/status"))
    assert [listener.on(topic) for topic in stale] == [[{"seq": 9}, None]] * 2


def test_a_retained_event_does_not_run_again(serve, listen, mosquitto):
    first = serve(mosquitto)
    listener = listen(mosquitto.port, "sfc/decisions")
    listener.publish(voip(), retain=True)
    wait_for(lambda: listener.decisions)
    first.stop()
    serve(mosquitto)
    assert listener.ask(departure("c1"))["status"] == "accepted"
    assert [decision["seq"] for decision in listener.decisions] == [1, 2]


def test_a_second_daemon_on_the_same_state_is_refused(serve):
    first = serve()
    second = serve(wait=False)
    assert second.child.wait() == 1
    assert second.output.startswith("sfcd: another sfcd is running on the state in ")
    assert first.get("/readyz")[0] == 200


def test_two_stores_on_one_prefix_are_pointed_out(serve, mosquitto, tmp_path):
    daemons = [serve(mosquitto, state=tmp_path / name, wait=False) for name in "ab"]
    wait_for(lambda: any("is another sfcd using this prefix" in each.output for each in daemons))
