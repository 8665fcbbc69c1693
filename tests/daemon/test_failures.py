"""A bug in one part of the daemon is logged and counted, and the daemon goes on."""

import json
import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.daemon.test_reports import installation, report
from tests.support.networks import departure, voip
from tests.support.processes import wait_for

# Python imports this at its start. The function then fails whenever its arguments mention "bomb".
BUG = """
import functools, pkgutil
from orchestrator.errors import SfcdError
owner, name = pkgutil.resolve_name({owner!r}), {name!r}
sound = getattr(owner, name)

@functools.wraps(sound)
def faulty(*arguments, **keywords):
    if {always} or "bomb" in repr(arguments):
        raise {error}("a planted bug")
    return sound(*arguments, **keywords)

setattr(owner, name, faulty)
"""


@pytest.fixture
def with_bug(serve, listen, mosquitto, tmp_path):
    def start(function, *, always=False, error="SfcdError"):
        owner, _, name = f"orchestrator.{function}".rpartition(".")
        (tmp_path / "sitecustomize.py").write_text(BUG.format(**locals()))
        daemon = serve(mosquitto, env=os.environ | {"PYTHONPATH": str(tmp_path)})
        return daemon, listen(mosquitto.port)

    return start


def assert_contained(daemon, part):
    daemon.wait_until(lambda: daemon.metric("sfc_internal_errors_total", part=part))
    line = daemon.logs("internal error")[0]
    assert line["part"] == part
    assert "Traceback" in line["exception"]
    assert "a planted bug" in line["exception"]
    daemon.wait_until_ready()


@pytest.mark.parametrize(
    ("function", "part"),
    [
        ("engine.chain_events.arrive", "engine"),
        ("protocol.parsing.fingerprint", "pipeline"),
        ("store.records.records_of", "pipeline"),
    ],
)
def test_an_event_that_cannot_be_decided_or_stored_is_rejected_alone(
    with_bug, serve, mosquitto, function, part
):
    daemon, listener = with_bug(function)
    daemon.child.send_signal(signal.SIGSTOP)  # so that the three share a commit
    for name in "before", "bomb", "after":
        listener.publish(voip(name, event_id=name)).wait_for_publish()
    daemon.child.send_signal(signal.SIGCONT)
    daemon.wait_until(lambda: listener.decisions[2:])
    codes = [(d["seq"], d["reason"] and d["reason"]["code"]) for d in listener.decisions]
    assert codes == [(1, None), (2, "internal_error"), (3, None)]
    assert_contained(daemon, part)
    assert daemon.metric("sfc_events_total", type="arrival", status="accepted") == 2
    state = json.loads(daemon.get("/api/state")[1])
    assert [chain["chain"] for chain in state["chains"]] == ["before", "after"]
    daemon.stop()
    assert json.loads(serve(mosquitto).get("/api/state")[1]) == state


@pytest.mark.parametrize(
    ("function", "part"),
    [
        ("daemon.metrics.counters.Metrics.count", "metrics"),
        ("daemon.mqtt.retained.chain_view", "topics"),
        ("daemon.views.recent.Recent.add", "views"),
        ("daemon.installations.Installations.follow", "reports"),
    ],
)
def test_a_decision_is_published_whatever_fails_beside_it(with_bug, function, part):
    daemon, listener = with_bug(function)
    assert [listener.ask(voip(name))["status"] for name in ("bomb", "next")] == ["accepted"] * 2
    assert listener.latest("sfc/chains/next")["seq"] == 2
    assert_contained(daemon, part)


def test_a_report_on_which_the_daemon_fails_does_not_stop_the_next(with_bug):
    daemon, listener = with_bug("daemon.installations.Installations.take")
    for seq, name in enumerate(["bomb", "next"], 1):
        listener.ask(voip(name))
        report(listener, name, seq)
    wait_for(lambda: installation(daemon, "next") == "installed")
    assert_contained(daemon, "reports")


def test_a_query_or_request_on_which_the_daemon_fails_gets_an_error(with_bug):
    daemon, listener = with_bug("daemon.lookups.chain_view", error="ZeroDivisionError")
    listener.ask(voip("bomb"))
    assert "sfcd failed" in listener.query("state")["error"]
    assert_contained(daemon, "queries")
    status, body = daemon.get("/api/state")
    assert (status, "sfcd failed" in json.loads(body)["error"]) == (500, True)
    assert daemon.metric("sfc_internal_errors_total", part="http") == 1
    listener.ask(departure("bomb"))
    assert listener.fetch("state")["chains"] == []


def test_a_configuration_on_which_the_daemon_fails_is_refused(with_bug):
    daemon, listener = with_bug("planning.preview._parts", always=True)
    for count in 1, 2:
        daemon.child.send_signal(signal.SIGHUP)
        wait_for(lambda n=count: daemon.metric("sfc_reloads_total", result="failed") == n)
    assert_contained(daemon, "configuration")
    assert listener.ask(voip())["seq"] == 1


SLOW_READER = """
import time
from orchestrator.daemon.installations import Installations

def longest_wait(self, now):
    return sum(time.sleep(0.02) or 0 for _ in self._uninstalled)

Installations.longest_wait = longest_wait
"""


def test_reports_do_not_change_what_a_scrape_is_reading(serve, listen, mosquitto, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(SLOW_READER)
    daemon = serve(mosquitto, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    listener = listen(mosquitto.port, "sfc/decisions")
    for number in range(12):
        listener.ask(voip(f"c{number}"))
    with ThreadPoolExecutor(1) as pool:
        for number in range(6):
            scrape = pool.submit(daemon.get, "/metrics")
            daemon.get("/healthz")
            report(listener, f"c{number}", 12)
            assert scrape.result()[0] == 200
    assert daemon.logs("internal error") == []


def test_half_an_emoji_in_a_report_and_a_very_long_query_are_harmless(serve, listen, mosquitto):
    daemon, listener = serve(mosquitto), listen(mosquitto.port, "sfc/decisions", "sfc/answers/#")
    listener.ask(voip())
    listener.query("versions")
    listener.publish({"id": "i" * 64}, f"sfc/queries/{'k' * 65_500}")
    report(listener, "c1", 1, "failed", reason="full \ud83d", move=False)
    wait_for(lambda: installation(daemon, "c1") == "failed")
    assert "unknown query" in listener.query("stat")["error"]
    assert (daemon.stop(), daemon.logs("internal error")) == (0, [])
    chain = json.loads(serve(mosquitto).get("/api/chain?id=c1")[1])
    assert chain["installation_reason"] == "controller: full ?"
