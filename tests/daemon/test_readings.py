import json
import math

import pytest

from orchestrator.client import Broker, Follower
from orchestrator.daemon.measuring.readings import Readings
from orchestrator.protocol.readings import reading_of
from tests.support.networks import Bench, arrival, layout, resize, voip
from tests.support.processes import wait_for


def reading(chain, seq, latency_ms, sent=5, lost=0):
    return {"chain": chain, "seq": seq, "latency_ms": latency_ms, "sent": sent, "lost": lost}


def chain(daemon, name):
    return json.loads(daemon.get(f"/api/chain?id={name}")[1])


def send_until(listener, readings, condition):
    """The daemon subscribes to readings a moment after it is ready, and none is kept for it."""

    def holds():
        listener.publish({"readings": readings}, "sfc/measurements")
        return condition()

    wait_for(holds, every=0.1)


class Watched:
    """One chain with a bound of 50 ms, its readings, and the changes of its verdict."""

    def __init__(self):
        self.engine = Bench(layout({"A": 4, "B": 4}, [("A", "B", 1)])).engine
        self.readings, self.changes = Readings(max_age=60), []
        self.readings.watchers.append(lambda name, verdict: self.changes.append(verdict))
        self.readings.begin({}, self.engine.state)
        self.decide(arrival("c", "A", "B") | {"max_latency_ms": 50})

    def decide(self, event):
        outcome = self.engine.handle(event)
        assert outcome.decision["status"] == "accepted"
        self.readings.follow(outcome, self.engine.state)
        return outcome.decision

    def read(self, *latencies, lost=0, seq=None, now=0):
        for latency in latencies:
            one = ("c", seq or self.engine.seq, latency, 10, 10 if latency is None else lost)
            result = self.readings.take(one, self.engine.state, self.engine.seq, now)
        return result


def test_a_verdict_ignores_outliers_and_does_not_flap_at_the_bound():
    watched = Watched()
    watched.read(40, 900, 40, 900, 40, 50.4, 50.4, 50.4, 50.4)
    assert watched.changes == ["fine"]
    watched.read(51, 51, 51, 50.1, 50.1, 50.1, 50.1)
    assert watched.changes == ["fine", "late"]
    watched.read(49, 49, 49)
    watched.read(49, lost=1)
    assert watched.changes == ["fine", "late", "fine"]
    watched.read(49, 49, lost=1)
    assert watched.changes[3:] == ["lossy"]
    watched.read(*[None] * 5)
    view = watched.readings.view_of(watched.engine.state.chains["c"], 3)
    assert (view["measured_latency_ms"], view["reading_age_seconds"]) == (None, 3)
    assert view["measured_loss"] > 0.4


def test_one_lost_probe_after_the_first_reading_is_no_loss_yet():
    watched = Watched()
    watched.read(40)
    watched.readings.take(("c", 1, None, 1, 1), watched.engine.state, 1, 0)
    assert watched.changes == ["fine"]
    assert watched.readings.measured["c"].latency_ms == 40


def test_readings_last_as_long_as_the_placement_and_then_leave_nothing_behind():
    watched = Watched()
    watched.read(40)
    (host,) = set(watched.decide(resize("c", 2))["chains"][0]["nodes"])
    assert [watched.read(40, seq=seq) for seq in (1, 3)] == ["other_placement"] * 2
    watched.decide({"type": "update", "chain": "c", "max_latency_ms": 30})
    assert watched.changes == ["fine", "late"]
    watched.decide({"type": "node_drain", "node": host})
    assert watched.read(20, seq=3) == "other_placement"
    watched.read(20, now=10)
    watched.readings.expire(69)
    assert watched.changes[2:] == ["unmeasured", "fine"]
    watched.readings.expire(70)
    watched.read(20)
    watched.decide({"type": "departure", "chain": "c"})
    assert watched.changes[4:] == ["unmeasured", "fine", "unmeasured"]
    assert watched.read(20) == "unknown_chain"
    assert not watched.readings.measured
    assert not watched.readings._placed_at


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"latency_ms": math.nan}, "latency_ms: should be a finite number"),
        ({"latency_ms": -1}, "latency_ms: should be greater"),
        ({"latency_ms": "4"}, "latency_ms: should be a number"),
        ({"latency_ms": None}, "latency_ms: should be null if"),
        ({"lost": 5}, "latency_ms: should be null if"),
        ({"lost": 6}, "lost: should be at most the 5"),
        ({"lost": -1}, "lost: should be greater"),
        ({"sent": 0}, "sent: should be greater"),
        ({"sent": 10**400}, "sent: should be less"),
        ({"seq": True}, "seq: should be a whole number"),
        ({"chain": ["c"]}, "chain: should be a string"),
    ],
)
def test_a_bad_reading_names_its_cause(fields, cause):
    with pytest.raises(ValueError, match=cause):
        reading_of(reading("c", 1, 4.5) | fields)


def test_a_daemon_shows_readings_counts_bad_ones_and_stores_none(serve, listen, broker, state):
    daemon = serve(broker, state=state)
    listener = listen(daemon.port, "sfc/decisions")
    for event in voip("a"), voip("b"), voip("c"), voip("d"), resize("a", 5):
        listener.ask(event)
    daemon.stop()  # The next daemon must find the seq of each placement in the journal.
    daemon = serve(broker, state=state)
    listener = listen(daemon.port, "sfc/decisions")
    assert chain(daemon, "a")["measured"] == "unmeasured"
    send_until(listener, [reading("a", 5, 61)], lambda: chain(daemon, "a")["measured"] == "fine")
    for payload in b"{", b"[]", b'{"readings": [7, {"chain": "d", "seq": 4, "latency_ms": NaN}]}':
        listener.publish(payload, "sfc/measurements")
    wait_for(lambda: daemon.metric("sfc_readings_total", result="invalid") == 4)
    with Follower(Broker("127.0.0.1", daemon.port)) as follower:
        strangers = [reading(f"x{number}", 1, 5) for number in range(600)]
        others = [reading("a", 1, 500), reading("b", 2, 150), reading("c", 3, 50, 50, 5)]
        follower.send_readings(strangers + others)
        wait_for(lambda: chain(daemon, "c")["measured"] == "lossy")
    assert daemon.metric("sfc_readings_total", result="unknown_chain") == 600
    assert daemon.metric("sfc_readings_total", result="other_placement") == 1
    for name, verdict in zip("abcd", ("fine", "late", "lossy", "unmeasured"), strict=True):
        assert daemon.metric("sfc_chains_measured", verdict=verdict, service="voip") == 1
        (found,) = json.loads(daemon.get(f"/api/chains?q={verdict}")[1])["chains"]
        assert (found["chain"], found["measured"]) == (name, verdict)
    assert json.loads(daemon.get("/api/chains?q=red")[1])["total"] == 0
    mean = "sfc_measured_latency_mean_seconds"
    assert daemon.metric(mean, service="voip", by="readings") == pytest.approx(0.087)
    modelled = chain(daemon, "a")["latency_ms"] / 1000
    assert daemon.metric(mean, service="voip", by="model") == pytest.approx(modelled)
    assert daemon.metric("sfc_measured_latency_max_seconds", service="voip") == 0.15
    assert daemon.metric("sfc_measured_loss_max_ratio", service="voip") == 0.1
    assert listener.ask(voip("e"))["seq"] == 6


def test_a_flood_is_dropped_and_readings_expire(serve, listen, mosquitto):
    daemon = serve(mosquitto, "--reading-max-age", 1)
    listener = listen(daemon.port, "sfc/decisions")
    listener.ask(voip("a"))
    send_until(listener, [reading("a", 1, 61)], lambda: chain(daemon, "a")["measured"] == "fine")
    flood = json.dumps({"readings": [reading("a", 1, 500)] * 160_000}).encode()
    listener.publish(flood, "sfc/measurements")
    wait_for(lambda: daemon.metric("sfc_readings_total", result="flood") == 160_000)
    assert listener.ask(voip("b"))["status"] == "accepted"
    wait_for(lambda: chain(daemon, "a")["measured"] == "unmeasured")
    assert "send fewer readings" in daemon.logs("readings are dropped")[0]["cause"]
    send_until(listener, [reading("a", 1, 200)], lambda: chain(daemon, "a")["measured"] == "late")
