"""Ready means that events are answered; and a stop is obeyed whatever hangs."""

import os
import signal
import socket
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.networks import voip
from tests.support.processes import Mosquitto, wait_for

OPEN = "topic readwrite sfc/#\n"


@pytest.fixture
def acl(tmp_path, closing):
    """Mosquitto, with `allow` to change its ACL while it runs."""
    file = tmp_path / "acl"
    file.write_text(OPEN)
    lines = "allow_anonymous true", "set_tcp_nodelay true", f"acl_file {file}"
    broker = closing(Mosquitto(tmp_path / "mosquitto", *lines)).start()

    def allow(rules):
        file.write_text(rules)
        reloads = broker.process.output.count("Reloading")
        broker.process.child.send_signal(signal.SIGHUP)
        wait_for(lambda: broker.process.output.count("Reloading") > reloads)

    broker.allow = allow
    return broker


def problem(daemon, words):
    daemon.wait_until(lambda: words in daemon.get("/readyz")[1])
    assert (daemon.get("/readyz")[0], daemon.metric("sfc_ready")) == (503, 0)


def test_an_acl_that_blocks_all_is_named_and_starves_the_watchdog(
    serve, acl, closing, tmp_path, monkeypatch
):
    systemd = closing(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    systemd.bind(f"\0sfcd-test-{os.getpid()}")
    systemd.settimeout(30)
    monkeypatch.setenv("NOTIFY_SOCKET", f"@sfcd-test-{os.getpid()}")
    monkeypatch.setenv("WATCHDOG_USEC", "300000")

    def told(words):
        while words not in (message := systemd.recv(1000).decode()):
            pass
        return message.splitlines()

    acl.allow("topic readwrite other/#\n")
    daemon = serve(acl, wait=False)
    assert told("STATUS")[0] == "READY=1"
    problem(daemon, "the broker refuses sfc/status: Not authorized")
    assert (daemon.metric("sfc_not_ready", cause="broker"), daemon.logs("online")) == (1, [])
    assert "WATCHDOG=1" not in told("refuses")
    acl.allow(OPEN)
    assert told("STATUS=ready") == ["STATUS=ready", "WATCHDOG=1"]
    acl.allow("topic write sfc/#\n")
    assert "WATCHDOG=1" not in told("does not give back sfc/status")


def test_decisions_that_the_acl_blocks_are_kept_until_it_lets_them(serve, listen, acl):
    daemon = serve(acl)
    listener = listen(acl.port)
    acl.allow(f"topic deny sfc/decisions\n{OPEN}")
    listener.publish(voip())
    problem(daemon, "the broker refuses sfc/decisions: Not authorized")
    wait_for(lambda: listener.latest("sfc/status") == {"state": "offline"})
    acl.allow(OPEN)
    (decision,) = wait_for(lambda: listener.distinct_decisions)
    assert (decision["seq"], len(decision["chains"])) == (1, 1)
    daemon.wait_until_ready()


def test_a_status_that_another_has_overwritten_is_put_right(serve, listen, mosquitto):
    serve(mosquitto)
    listener = listen(mosquitto.port, "sfc/status")
    listener.publish({"state": "offline"}, "sfc/status", retain=True)
    states = ["online", "offline", "online"]
    wait_for(lambda: [status["state"] for status in listener.on("sfc/status")] == states)


def test_a_frozen_broker_is_named_and_does_not_hold_up_a_stop(serve, mosquitto):
    daemon = serve(mosquitto)
    mosquitto.process.child.send_signal(signal.SIGSTOP)
    problem(daemon, "the broker has not answered for")
    assert daemon.stop() == 0
    assert daemon.logs("stopped by force")


def test_a_stop_is_obeyed_while_the_loop_itself_hangs(serve, tmp_path):
    os.mkfifo(never := tmp_path / "network.yaml")
    daemon = serve(topology=never, wait=False)

    def open_for_writing():
        with suppress(OSError):
            return os.open(never, os.O_WRONLY | os.O_NONBLOCK)

    writer = daemon.wait_until(open_for_writing)
    assert daemon.stop() == 0
    os.close(writer)


def test_a_sighup_during_the_start_is_harmless(serve):
    daemon = serve(wait=False, env=os.environ)
    maps = Path(f"/proc/{daemon.child.pid}/maps")
    if sys.platform != "linux":
        pytest.skip("needs /proc")
    wait_for(lambda: "pydantic_core" in maps.read_text(), every=0.001)
    daemon.wait_until(lambda: daemon.child.send_signal(signal.SIGHUP) or "started" in daemon.output)
    daemon.wait_until_ready()
