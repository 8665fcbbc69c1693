import json
import signal

from orchestrator.daemon.installations import Installations
from orchestrator.protocol.reports import Report
from tests.support.networks import Bench, arrival, layout, link_event, resize, voip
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


def test_a_change_of_latency_alone_leaves_chains_installed(serve, listen, state):
    daemon = serve(state=state)
    listener = listen(daemon.port, "sfc/decisions")
    for name in "ab":
        listener.ask(voip(name))
    assert listener.ask(link_event("update", "SEAT", "SALT", latency_ms=1))["chains"] == []
    for name, seq in ("a", 1), ("b", 2):
        report(listener, name, seq)
    wait_for(lambda: installation(daemon, "b") == "installed")
    daemon.stop()

    daemon = serve(state=state)
    update = link_event("update", "SEAT", "SALT", latency_ms=2)
    assert listen(daemon.port, "sfc/decisions").ask(update)["chains"] == []
    daemon.stop(signal.SIGKILL)
    daemon = serve(state=state)
    assert [installation(daemon, name) for name in "ab"] == ["installed", "installed"]
    report(listen(daemon.port, "sfc/decisions"), "a", 1, "failed", move=False)
    wait_for(lambda: installation(daemon, "a") == "failed")


class Reported:
    """Chains on two nodes, with reports and moves at the times that the test gives."""

    def __init__(self, chains):
        self.bench = Bench(layout({"A": 400, "B": 400}, [("A", "B", 1)]))
        self.installations = Installations()
        self.installations.expect({}, 0)
        for name in chains:
            self.installations.follow(self.bench.engine.handle(arrival(name, "A", "B")), 0)

    def say(self, chain, state, now):
        said = Report(chain=chain, seq=self.bench.engine.seq, state=state)
        self.installations.take(said, 0, now)

    def move(self, now):
        events = list(self.installations.moves_due(self.bench.engine.state, now))
        for event in events:
            self.installations.follow(self.bench.engine.handle(event), now)
        return [event["chain"] for event in events]


def test_the_back_off_ends_only_once_a_chain_has_stayed_installed():
    chain, moves = Reported(["c"]), []
    for now in [*range(70), *range(700, 704)]:
        if moves[-1:] == [now - 1]:
            chain.say("c", "installed", now)
        if now != 67:
            chain.say("c", "failed", now)
        moves += [now] * len(chain.move(now))
        if now == 69:
            chain.say("c", "installed", now)
    assert moves == [2, 7, 16, 33, 66, 702]


def test_the_back_off_and_the_waits_outlast_a_restart_and_a_step_of_the_clock():
    chain = Reported(["c"])
    chain.say("c", "failed", 0)
    assert chain.move(2) == ["c"]
    chain.say("c", "installed", 3)
    for state, wall_clock in ("installed", 1000), ("failed", 0):  # The second is set back.
        chain.say("c", state, 4)
        stored = chain.installations.encode(2, wall_clock_ahead=1000)
        chain.installations = Installations()
        chain.installations.decode(stored, 4, wall_clock_ahead=wall_clock)
    assert (chain.move(7), chain.move(8)) == ([], ["c"])


def test_moves_for_many_failed_chains_are_paced():
    names = [f"c{number}" for number in range(100)]
    chains = Reported(names)
    for name in names:
        chains.say(name, "failed", 0)
    moved = [chains.move(tick / 4) for tick in range(4 * 45)]
    assert sum(map(len, moved[: 4 * 12 + 1])) == 20 + 2 * 10  # from the second second on
    assert [name for some in moved for name in some] == names


def test_dropped_packets_are_shown_while_a_chain_is_pending_or_stranded(serve, listen):
    def explained(words):
        wait_for(lambda: words in json.dumps(json.loads(daemon.get("/api/chain?id=c1")[1])))
        return sfcd("explain", "c1", "--http", daemon.http).stdout

    daemon = serve()
    listener = listen(daemon.port, "sfc/decisions")
    listener.ask(voip())
    report(listener, "c1", 1)
    report(listener, "c1", 1, "pending", dropping=True, dropped_packets=1200, reason="it boots")
    assert "are being dropped at SEAT (1,200 so far): it boots." in explained(": 1200")
    assert installation(daemon, "c1") == "pending"
    report(listener, "c1", 1, dropped_packets=1300)
    assert "while it was not carried: 1,300." in explained(": 1300")
    report(listener, "c1", 1, "pending", by="agent:SEAT")
    listener.ask({"type": "node_down", "node": "NEWY"})
    report(listener, "c1", 2, "pending", dropping=True, dropped_packets=1400)
    assert "are being dropped at SEAT (1,400 so far)." in explained(": 1400")
    listener.ask({"type": "departure", "chain": "c1"})
    listener.ask({"type": "node_up", "node": "NEWY"})
    listener.ask(voip(fail_open=True))
    shown = explained('"fail_open": true')
    assert ("dropped" in shown, "It fails open" in shown) == (False, True)
