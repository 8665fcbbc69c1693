import json

from tests.support.networks import arrival, departure
from tests.support.processes import sfcd, wait_for


def split_over_two_nodes(listener, prefix=""):
    """Leaves a small chain alone on a second node."""
    for name, users in ("filler", 1100), ("a", 40), ("b", 40):
        listener.publish(arrival(prefix + name, "KANS", "KANS", users, ["TM"]))
    listener.publish(departure(prefix + "filler", event_id=f"{prefix}last"))
    wait_for(lambda: [d for d in listener.decisions if d["event_id"] == f"{prefix}last"])


def test_the_timer_consolidates_and_its_budget_outlives_a_restart(serve, listen):
    first = serve(None, "--consolidate-every", 0.05, "--moves-per-hour", 1, "--cool-down", 0)
    listener = listen(first.port, "sfc/decisions")
    split_over_two_nodes(listener)
    (tick,) = wait_for(lambda: [d for d in listener.decisions if d.get("freed_nodes")])
    assert (tick["event_id"], tick["active_nodes"]) == (None, 1)
    assert first.metric("sfc_moves_total", type="consolidate") == 1
    first.stop()

    second = serve(None, "--moves-per-hour", 1, "--cool-down", 0)
    listener = listen(second.port, "sfc/decisions")
    for name in "ab":
        listener.ask(departure(name))
    split_over_two_nodes(listener, "again ")
    assert second.metric("sfc_events_total", type="consolidate", status="accepted") == 0
    assert listener.ask({"type": "consolidate"})["active_nodes"] == 2


def test_the_budget_goes_by_the_daemons_clock_and_an_export_replays_alike(serve, listen, tmp_path):
    state = tmp_path / "own"
    listener = listen(serve(None, "--moves-per-hour", 1, state=state).port, "sfc/decisions")
    split_over_two_nodes(listener)
    assert listener.ask({"type": "consolidate", "time": 0})["freed_nodes"]
    for name in "ab":
        listener.ask(departure(name))
    split_over_two_nodes(listener, "again ")
    assert not listener.ask({"type": "consolidate", "time": 9000, "decided_at": 5})["freed_nodes"]
    trace = sfcd("export", "--state", state).stdout
    flags = "--topology", "internet2", "--moves-per-hour", 1, "--decisions", "-"
    replayed = sfcd("replay", "-", *flags, stdin=trace).stdout
    assert list(map(json.loads, replayed.splitlines())) == listener.decisions
