import json

from orchestrator.daemon.installations import Installations
from orchestrator.protocol.reports import Report
from tests.support.networks import Bench, arrival, layout, resize, voip
from tests.support.processes import json_lines, sfcd, wait_for


def report(listener, chain, seq, state="installed", **fields):
    listener.publish({"chain": chain, "seq": seq, "state": state, **fields}, "sfc/reports")


def installation(daemon, chain):
    return json.loads(daemon.get(f"/api/chain?id={chain}")[1])["installation"]


def test_reports_count_for_the_present_placement_and_outlast_a_restart(serve, listen, state):
    daemon = serve(state=state)
    listener = listen(daemon.port, "sfc/decisions")
    for event in voip("a"), voip("b"), resize("a", 5):
        listener.ask(event)
    assert installation(daemon, "a") is None
    listener.publish(b"{", "sfc/reports")
    for chain, seq in ("a", 1), ("a", 99), ("nobody", 1), ("b", 2):
        report(listener, chain, seq)
    wait_for(lambda: installation(daemon, "b") == "installed")
    assert installation(daemon, "a") == "pending"
    assert daemon.metric("sfc_chain_installations", state="pending") == 1
    assert "No controller has confirmed" in sfcd("explain", "a", "--http", daemon.http).stdout
    listener.ask(resize("b", 5))
    report(listener, "b", 4)
    report(listener, "b", 2, "failed")
    report(listener, "a", 3)
    wait_for(lambda: installation(daemon, "a") == "installed")
    listener.ask(voip("c"))
    assert len(listener.decisions) == 5
    daemon.stop()
    daemon = serve(state=state)
    assert [installation(daemon, name) for name in "abc"] == ["installed", "installed", "pending"]


def test_a_chain_that_fails_is_placed_elsewhere_through_the_journal(serve, listen, tmp_path):
    daemon = serve(state=(state := tmp_path / "own"))
    listener = listen(daemon.port, "sfc/decisions")
    (node,) = set(listener.ask(voip())["chains"][0]["nodes"])
    report(listener, "c1", 1, "failed", reason="no image", node=node)
    (moved,) = wait_for(lambda: listener.decisions[1:])
    assert node not in moved["chains"][0]["nodes"]
    assert installation(daemon, "c1") == "pending"
    trace = sfcd("export", "--state", state).stdout
    replayed = sfcd("replay", "-", "--topology", "internet2", "--decisions", "-", stdin=trace)
    assert json_lines(replayed.stdout) == listener.decisions


def test_moves_back_off_and_an_agent_cannot_confirm_for_a_controller():
    bench, installations = Bench(layout({"A": 4, "B": 4}, [("A", "B", 1)])), Installations()
    installations.expect({}, 0)
    installations.follow(bench.engine.handle(arrival("c", "A", "B")), 0)
    state, moves = bench.engine.state, []

    def say(what, now, **fields):
        return installations.take(
            Report(chain="c", seq=bench.engine.seq, state=what, **fields), 0, now
        )

    for now in range(40):
        say("failed", now)
        for event in list(installations.moves_due(state, now)):
            installations.follow(outcome := bench.engine.handle(event), now)
            moves.append((now, event["avoid"], outcome.decision["status"]))
    assert moves == [
        (2, ["A"], "accepted"),
        (7, ["B", "A"], "rejected"),
        (15, ["B"], "accepted"),
        (32, ["A", "B"], "rejected"),
    ]
    say("failed", 40, by="agent:A", reason="it crashed")
    assert say("installed", 41) is None
    assert (
        installations.view_of(state.chains["c"], 41)["installation_reason"] == "agent:A: it crashed"
    )
    assert say("installed", 42, by="agent:A") == 42 - 15
    installations.follow(bench.engine.handle(resize("c", 2)), 50)
    assert say("installed", 51, by="agent:A") is None
    say("failed", 52, move=False)
    assert not list(installations.moves_due(state, 9000))


def test_consolidation_does_not_bring_a_chain_back_but_a_repair_may():
    bench = Bench(layout({"A": 4, "B": 4}, [("A", "B", 1)]))
    for name in "cd":
        bench.place(name, "A", "A", pinned=name == "d")
    bench.accept({"type": "relocate", "chain": "c", "avoid": ["A"]})
    assert bench.accept({"type": "consolidate"})["chains"] == []
    assert bench.accept({"type": "node_down", "node": "B"})["chains"][0]["nodes"] == ["A"]
