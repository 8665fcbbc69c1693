"""Two daemons on one PostgreSQL."""

import json
import signal
import time
from datetime import datetime, timedelta

import psycopg
import pytest

from orchestrator.store import open_journal
from orchestrator.store.database import StoreLostError
from tests.daemon.test_learning import slow_chains
from tests.daemon.test_readings import send_until
from tests.store.test_journal import lead
from tests.support.networks import departure, voip
from tests.support.postgres import PASSWORD
from tests.support.processes import sfcd, wait_for


@pytest.fixture
def database(postgres):
    return postgres.new_database()


def standing_by(daemon):
    return daemon.wait_until(lambda: daemon.get("/readyz") == (503, "standby\n"))


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP])
def test_the_standby_takes_over_with_no_event_lost(
    serve, listen, mosquitto, database, trace, offline_decisions, how
):
    leader = serve(mosquitto, state=database)
    standby = serve(mosquitto, state=database, wait=False)
    standing_by(standby)
    assert (standby.metric("sfc_leader"), standby.metric("sfc_active_nodes")) == (0, None)
    listener = listen(mosquitto.port, "sfc/decisions", "sfc/status")
    for line in trace:
        listener.publish(line.encode())
    wait_for(lambda: listener.decisions, every=0.001)
    leader.child.send_signal(how)
    standby.wait_until_ready()
    if how == signal.SIGSTOP:
        leader.child.send_signal(signal.SIGCONT)
        standing_by(leader)

    wait_for(lambda: listener.decisions[-1]["seq"] == len(trace))
    assert listener.distinct_decisions == offline_decisions
    wait_for(lambda: listener.latest("sfc/status") == {"state": "online"})
    assert len(standby.logs("online")) == 1


def test_corrections_and_a_failed_server_outlast_a_takeover(serve, listen, mosquitto, database):
    def node_on(daemon, name):
        return json.loads(daemon.get(f"/api/node?id={name}")[1])

    leader = serve(mosquitto, "--learn", state=database)
    standby = serve(mosquitto, "--learn", state=database, wait=False)
    standing_by(standby)
    listener = listen(mosquitto.port, "sfc/decisions")
    node, readings = slow_chains(leader, listener)
    send_until(listener, readings, lambda: listener.decisions[3:])
    listener.publish({"node": "SALT", "server": "failed"}, "sfc/reports")
    wait_for(lambda: listener.decisions[4:])
    assert standby.metric("sfc_readings_total", result="taken") == 0

    leader.stop(signal.SIGKILL)
    standby.wait_until_ready()
    assert node_on(standby, node)["latency_factor"] == 3.06
    assert standby.metric("sfc_failed_servers") == 1
    assert sfcd("chains", "--http", standby.http).stdout.count("unmeasured") == 3

    # The server has slowed further, so the new leader must go on from the stored factor.
    slower = [each | {"latency_ms": 2 * each["latency_ms"]} for each in readings]
    send_until(listener, slower, lambda: listener.distinct_decisions[5:])
    assert node_on(standby, node)["latency_factor"] == pytest.approx(6.1, rel=0.02)
    listener.publish({"node": "SALT", "server": "up"}, "sfc/reports")
    wait_for(lambda: standby.metric("sfc_failed_servers") == 0)


def test_a_leader_whose_epoch_has_passed_cannot_commit(database):
    with open_journal(database, "sfc") as journal:
        lead(journal)
        with psycopg.connect(database) as usurper:
            usurper.execute("UPDATE sfcd_sfc.leader SET epoch = epoch + 1")
        with pytest.raises(StoreLostError, match="another daemon now leads"):
            journal.append([], 0)


def test_the_daemon_outlives_a_database_crash(serve, listen, mosquitto, postgres, database):
    daemon = serve(mosquitto, state=database)
    listener = listen(mosquitto.port)
    listener.ask(voip())
    postgres.stop()
    try:
        daemon.wait_until(lambda: daemon.get("/readyz") == (503, "not connected to the store\n"))
        listener.publish(departure("c1"))
    finally:
        postgres.start()
    wait_for(lambda: listener.decisions[-1]["seq"] == 2)
    assert listener.decisions[-1]["status"] == "accepted"
    assert PASSWORD not in daemon.output


def test_domains_share_a_broker_and_a_database_by_prefix(serve, listen, mosquitto, database):
    for prefix in 'east"; --%s', "west/" + "x" * 80:
        serve(mosquitto, "--prefix", prefix, state=database)
        decision = listen(mosquitto.port, prefix=prefix).ask(voip())
        assert (decision["seq"], decision["status"]) == (1, "accepted")


@pytest.mark.parametrize(
    ("password", "message"),
    [
        ("wr0ng", "password authentication failed"),
        ("wr0ng%zz", "not valid"),
        ("a@wr0ng", "not valid"),
    ],
)
def test_a_bad_login_is_an_error_without_the_password(serve, database, password, message):
    daemon = serve(state=database.replace(PASSWORD, password), wait=False)
    assert message in daemon.fails()
    assert "wr0ng" not in daemon.output


def test_a_leader_frozen_in_the_middle_of_a_statement_loses_the_lock(database):
    with open_journal(database, "sfc") as frozen, open_journal(database, "sfc") as standby:
        lead(frozen)

        def rows():
            yield "a", 1
            wait_for(standby.db.lead, every=0.2)
            yield "b", 2

        statement = "INSERT INTO cursors VALUES (%s, %s)"
        with pytest.raises(StoreLostError), frozen.db.transaction(write=True):
            frozen.db._db.cursor().executemany(statement, rows())


def test_both_daemons_wait_for_a_database_that_is_read_only(
    serve, listen, mosquitto, postgres, database
):
    leader, listener = serve(mosquitto, state=database), listen(mosquitto.port)
    with postgres.set("default_transaction_read_only", "on"):
        listener.publish(voip())
        for daemon in leader, serve(mosquitto, state=database, wait=False):
            daemon.wait_until(lambda d=daemon: d.get("/readyz")[1] == "the store is read-only\n")
        assert not listener.decisions
    (decision,) = wait_for(lambda: listener.distinct_decisions)
    assert (decision["seq"], decision["status"]) == (1, "accepted")


def test_a_commit_that_hangs_is_named_and_does_not_hold_up_a_stop(
    serve, listen, mosquitto, postgres, database
):
    daemon, listener = serve(mosquitto, state=database), listen(mosquitto.port)
    with postgres.set("synchronous_standby_names", "absent"):
        listener.publish(voip())
        daemon.wait_until(lambda: "the store has not answered for" in daemon.get("/readyz")[1])
        assert daemon.metric("sfc_not_ready", cause="store") == 1
        wait_for(lambda: listener.latest("sfc/status") == {"state": "offline"})
        assert (daemon.stop(), listener.decisions) == (0, [])
    serve(mosquitto, state=database)
    assert [decision["seq"] for decision in wait_for(lambda: listener.distinct_decisions)] == [1]


def test_a_standby_does_not_save_up_its_timers_consolidation(serve, listen, mosquitto, database):
    leader = serve(mosquitto, state=database)
    standby = serve(mosquitto, "--consolidate-every", 3, state=database, wait=False)
    standing_by(standby)
    first_tick = time.monotonic() + 3
    listener = listen(mosquitto.port, "sfc/decisions")
    wait_for(lambda: time.monotonic() > first_tick)
    leader.stop()
    standby.wait_until_ready()
    listener.ask(voip())
    (started,), online = standby.logs("started"), standby.logs("online")[0]["timestamp"]
    passes = [line for line in standby.logs("accepted") if line["type"] == "consolidate"]
    second_tick = datetime.fromisoformat(started["timestamp"]) + timedelta(seconds=5.9)
    for line in passes:
        assert line["timestamp"] > online
        assert datetime.fromisoformat(line["timestamp"]) > second_tick
