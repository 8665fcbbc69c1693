"""No client can make the daemon hoard memory, or keep it from serving the others."""

import asyncio
import json
import socket
import threading
from contextlib import ExitStack

import pytest

from orchestrator.daemon.mqtt import queries
from orchestrator.daemon.mqtt.uploads import Uploads
from orchestrator.daemon.web import trials
from orchestrator.engine import Engine
from orchestrator.errors import SfcdError
from orchestrator.protocol import limits
from orchestrator.research.bench.large import write_mesh
from orchestrator.transport.mqtt import Message
from tests.daemon.web.test_questions import leading
from tests.support.networks import Bench, node_event, voip
from tests.support.processes import sfcd, wait_for


def test_an_apply_is_answered_ahead_of_a_flood_of_state_queries(serve, listen, mosquitto):
    daemon, listener = serve(mosquitto), listen(mosquitto.port, "sfc/decisions", "sfc/answers/#")
    listener.query("versions")
    for number in range(900):  # Mosquitto's queue takes them all.
        sent = listener.publish({"id": f"q{number}"}, "sfc/queries/state")
    sent.wait_for_publish()
    assert "1 stays" in sfcd("apply", "--topology", "internet2", "--broker", daemon.url).stdout
    wait_for(lambda: listener.on("sfc/answers/state/q899"))


def test_only_the_newest_queries_of_a_kind_wait():
    queue = queries.QueryQueue()
    for size, count in (10, 5000), (60_000, 500):
        for number in range(count):
            queue.put(Message("topic", b"%*d" % (size, number), False, 1, number, False))
        held = [asyncio.run(queue.get()) for _ in range(len(queue))]
        assert int(held[-1].payload) == count - 1
        assert len(held) <= 256
        assert sum(len(message.payload) for message in held) < 2_100_000


def test_all_uploads_together_take_no_more_than_the_largest_one(monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 100)
    uploads = Uploads()
    assert uploads.receive("old", 0, "\N{ROCKET}" * 15) == 15  # 60 bytes
    assert uploads.receive("new", 0, "é" * 30) == 30
    with pytest.raises(SfcdError, match="not kept"):
        uploads.receive("old", 15, "x")
    assert uploads.receive("new", 2, "!") == 3
    assert uploads.take("new") == "éé!".encode()
    with pytest.raises(SfcdError, match="over the limit of 100 bytes"):
        uploads.receive("large", 0, "\N{ROCKET}" * 26)


def test_metrics_are_served_while_requests_wait_for_a_commit_that_hangs(
    serve, listen, mosquitto, postgres
):
    daemon = serve(mosquitto, state=postgres.new_database())
    listen(mosquitto.port).ask(voip())
    address = daemon.http.removeprefix("http://").split(":")
    hung = "SELECT pid FROM pg_stat_activity WHERE wait_event = 'SyncRep'"
    with postgres.set("synchronous_standby_names", "absent"), ExitStack() as clients:
        wait_for(lambda: postgres.ask(hung), every=0.1)
        for number in range(1, 141):
            client = clients.enter_context(socket.create_connection(tuple(address)))
            client.sendall(b"GET /api/decision?seq=1 HTTP/1.1\r\nHost: x\r\n\r\n")
            if number <= 40:  # A request that is given up must not leave a thread waiting.
                assert daemon.get("/healthz")[0] == 200
                client.close()
        wait_for(lambda: "too many requests" in daemon.get("/api/status")[1])
        assert daemon.metric("sfc_active_nodes") == 1
        clients.close()
        wait_for(lambda: daemon.get("/api/status")[0] == 200, seconds=5)
    wait_for(lambda: daemon.get("/api/decision?seq=1")[0] == 200)


def test_a_large_answer_comes_whole_while_other_clients_do_not_read(serve, tmp_path):
    daemon = serve(topology=write_mesh(1600, tmp_path / "mesh.json"))
    address = tuple(daemon.http.removeprefix("http://").split(":"))
    with ExitStack() as clients:
        for _ in range(30):
            client = clients.enter_context(socket.create_connection(address))
            client.sendall(b"GET /metrics HTTP/1.1\r\nHost: x\r\n\r\n")
        status, scrape = daemon.get("/metrics")
        assert (status, scrape.count("\nsfc_node_cores{")) == (200, 1600)
        for route in "/api/state", "/api/network":
            assert len(json.loads(daemon.get(route)[1])["nodes"]) == 1600
    assert daemon.logs("internal error") == []


def test_events_do_not_wait_for_the_trial_of_a_large_failure(monkeypatch):
    bench = Bench(policy="hca-online")
    for number in range(20):
        bench.accept(voip(f"c{number}"))
    started, may_end, try_out = threading.Event(), threading.Event(), Engine.try_out

    def slowly(engine, *arguments):
        started.set()
        assert may_end.wait(30)
        return try_out(engine, *arguments)

    async def scenario():
        leadership, event = leading(bench.engine), node_event("down", "KANS")
        in_place = await trials.Trials().failure(leadership, event)
        monkeypatch.setattr(trials, "MOST_REPAIRS_IN_PLACE", 5)
        monkeypatch.setattr(Engine, "try_out", slowly)
        trial = asyncio.create_task(trials.Trials().failure(leadership, event))
        await asyncio.to_thread(started.wait, 30)
        async with asyncio.timeout(10), leadership.state_lock:
            await leadership.context.ask_engine(lambda: bench.accept(voip("meanwhile")))
        may_end.set()
        assert json.dumps(await trial) == json.dumps(in_place)
        assert len(in_place["rerouted"] + in_place["moved"]) == 20

    asyncio.run(scenario())
