import json

from tests.support.eventful import eventful_trace
from tests.support.networks import Bench, arrival, entries
from tests.support.processes import play, sfcd

TIGHT = arrival("tight", "SEAT", "SALT", 1, ["FW"], 16, event_id="tight")
EVENTS = [json.dumps(TIGHT).encode(), *eventful_trace(arrivals=110)]
LINES = [f"{event.decode()}\n" for event in EVENTS]


def faults_of(*arguments, stdin=""):
    return json.loads(sfcd("survive", *arguments, "--json", stdin=stdin).stdout)["faults"]


def test_each_fault_is_what_the_real_event_would_do_and_a_daemon_gives_the_same(serve):
    faults = faults_of("-", "--topology", "internet2", "--policy", "hca", stdin="".join(LINES))
    harm = [(len(fault["stranded"]), len(fault["degraded"]), fault["moved"]) for fault in faults]
    assert (harm, len(faults) >= 20) == (sorted(harm, reverse=True), True)
    assert all(map(any, zip(*harm, strict=True)))

    for fault in faults[::4]:
        bench = Bench()
        for event in EVENTS:
            bench.engine.handle(event)
        before = dict(bench.engine.state.chains)
        changed = entries(bench.accept(fault["event"]))
        for state in "degraded", "stranded":
            now = [name for name, entry in changed.items() if entry["state"] == state]
            assert fault[state] == sorted(name for name in now if before[name].state != state)
        assert fault["moved"] == sum(
            entry["state"] == before[name].state and (*entry["nodes"],) != before[name].placement[0]
            for name, entry in changed.items()
        )

    daemon = serve(None, "--policy", "hca")
    play(daemon.url, LINES)
    assert faults_of("--http", daemon.http) == faults
    assert json.loads(daemon.get("/api/status")[1])["seq"] == len(EVENTS)


def test_until_stops_before_a_later_event():
    lines = [
        {"type": "arrival", "chain": "c", "source": "SEAT", "target": "SALT", "time": 1},
        {"type": "node_down", "node": "SEAT", "time": 9},
    ]
    lines[0] |= {"service": "web", "users": 1}
    trace = "\n".join(map(json.dumps, lines))
    table = sfcd("survive", "-", "--topology", "internet2", "--until", 2, stdin=trace).stdout
    assert "2 of 25 single failures" in table
