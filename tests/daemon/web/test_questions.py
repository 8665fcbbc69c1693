"""The routes about one chain, node or link."""

import asyncio
import json
from types import SimpleNamespace
from urllib.parse import urlencode

import pytest

from orchestrator.daemon.context import Context
from orchestrator.daemon.web import trials
from orchestrator.model.sleep import AwakeNodes
from orchestrator.planning.impact import impact_of
from orchestrator.settings.engine import EngineSettings
from tests.support.networks import (
    Bench,
    arrival,
    departure,
    layout,
    link_event,
    node_event,
    resize,
    voip,
)

NAME = 'zürich/"1"%'
# Two ways from a to z, over the hosts near and far.
DIAMOND = layout(
    {"a": 0, "near": 4, "far": 4, "z": 0},
    [("a", "near", 1), ("near", "z", 1), ("a", "far", 5), ("far", "z", 5)],
)


def ask(daemon, route, status=200, **query):
    code, body = daemon.get(f"/api/{route}?{urlencode(query)}")
    assert code == status, body
    return json.loads(body)


def leading(engine):
    """As much of a leader as trials need."""
    context = Context(engine.configuration)
    context.awake = AwakeNodes(engine.state, 0)
    return SimpleNamespace(
        settings=EngineSettings(policy="hca-online"),
        engine=engine,
        context=context,
        state_lock=asyncio.Lock(),
    )


def story(page):
    return [(each["seq"], each.get("change", each["status"])) for each in page["entries"]]


@pytest.fixture
def diamond(tmp_path):
    (tmp_path / "diamond.json").write_text(json.dumps(DIAMOND))
    return tmp_path / "diamond.json"


def test_a_history_outlasts_a_restart(serve, listen, state, diamond):
    daemon = serve(None, "--policy", "hca", state=state, topology=diamond)
    listener = listen(daemon.port, "sfc/decisions")
    chain = arrival(NAME, "a", "z", 1, ["FW"], bound=20)
    for event in (
        chain | {"max_latency_ms": 1},
        chain | {"dry_run": True, "max_latency_ms": 1},
        chain,
        resize(NAME, 2),
        resize(NAME, 10**6),
        link_event("update", "near", "a", latency_ms=2),
        node_event("down", "near"),
        node_event("down", "z"),
        node_event("up", "z"),
        chain,
        departure(NAME),
        chain | {"chain": "tight", "max_latency_ms": 3},
        chain | {"chain": "lost", "target": "tight"},
    ):
        listener.ask(event)
    daemon.stop()
    daemon = serve(None, "--policy", "hca", state=state, topology=diamond)

    whole = ask(daemon, "history", id=NAME)
    assert story(whole)[::-1] == [
        *[(1, "rejected"), (3, "admitted"), (4, "resized"), (5, "rejected"), (6, "slowed")],
        *[(7, "moved"), (8, "stranded"), (9, "restored"), (10, "rejected"), (11, "departed")],
    ]
    assert (whole["state"], whole["older"]) == ("departed", None)
    moved = whole["entries"][4]
    assert (moved["about"], moved["result"]) == ({"node": "near"}, "on far, 10.0 ms")
    first = ask(daemon, "history", id=NAME, limit=6)
    rest = ask(daemon, "history", id=NAME, before=first["older"])
    assert first["entries"] + rest["entries"] == whole["entries"]

    assert story(ask(daemon, "history", id="tight")) == [(12, "rejected")]
    assert [each["change"] for each in ask(daemon, "remedies", id="tight")["remedies"]] == [
        {"max_latency_ms": 10}
    ]
    assert ask(daemon, "remedies", id="lost")["reason"]["code"] == "unknown_node"
    ask(daemon, "remedies", 404, id=NAME)
    assert ask(daemon, "history", id="☃")["state"] is None
    assert story(ask(daemon, "history", node="z")) == [(9, "accepted"), (8, "accepted")]
    assert story(ask(daemon, "history", source="a", target="near")) == [(6, "accepted")]
    older = ask(daemon, "decisions", before=13, limit=2)
    assert story(older) == [
        (12, "rejected"),
        (11, "accepted"),
    ]
    assert ask(daemon, "status")["seq"] == 13


def test_a_history_says_where_the_journal_begins(serve, listen):
    daemon = serve(None, "--history", 2)
    listener = listen(daemon.port, "sfc/decisions")
    for event in voip(), *(resize("c1", users) for users in range(1, 9)):
        listener.ask(event)
    page = ask(daemon, "history", id="c1")
    assert story(page)[0] == (9, "resized")
    assert story(page)[-1] == (page["kept_from"] - 1, "placed")


def test_what_is_on_a_node_or_link_and_what_its_failure_would_do(serve, listen, diamond):
    daemon = serve(None, "--policy", "hca", topology=diamond)
    listener = listen(daemon.port, "sfc/decisions")
    for name, target, bound in ("c10", "z", 3), ("c1", "z", 20), ("c11", "near", 30):
        listener.ask(arrival(name, "a", target, 1, ["FW"], bound=bound))

    def found(**query):
        return [row["chain"] for row in ask(daemon, "chains", **query)["chains"]]

    assert found() == found(node="near") == found(through="a") == ["c10", "c1", "c11"]
    assert found(q="c1") == ["c1", "c10", "c11"]
    assert found(offset=1, limit=1) == ["c1"]
    assert found(source="z", target="near") == ["c10", "c1"]
    assert found(node="far") == found(through="near") == []
    assert [link["target"] for link in ask(daemon, "node", id="near")["links"]] == ["near", "z"]

    failure = ask(daemon, "failure", node="near")
    fates = [failure[key] for key in ("stranded", "degraded", "moved", "ending_there")]
    assert fates == [["c11"], ["c10"], ["c1"], 1]
    assert ask(daemon, "failure", source="a", target="far")["moved"] == []
    real = listener.ask(node_event("down", "near"))
    assert (real["seq"], len(real["chains"])) == (4, 3)
    assert ask(daemon, "link", source="near", target="a")["ends_down"] == ["near"]
    assert ask(daemon, "network")["seq"] == 4
    assert "held_by" in ask(daemon, "chain", id="c11")
    assert "held_by" not in ask(daemon, "chain", id="c11", brief=1)

    ask(daemon, "node", 404, id="nowhere")
    ask(daemon, "failure", 404, source="a", target="z")
    for route, query in ("failure", {}), ("history", {"id": "\0"}), ("decisions", {"limit": 201}):
        ask(daemon, route, 400, **query)


def test_a_trial_leaves_no_mark_and_a_large_one_is_refused(monkeypatch):
    tried, plain = Bench(policy="hca-online"), Bench(policy="hca-online")
    for event in *(voip(f"c{n}") for n in range(30)), node_event("down", "KANS"), voip("last"):
        for trial in node_event("down", "SALT"), voip("trial", time=99):
            plan = tried.engine.try_out(trial)
        assert plan["plan"]["chains"] or plan["reason"]
        assert tried.send(event) == plain.send(event)
        assert tried.engine.time == 0
    failure = node_event("down", "SEAT")
    plan = tried.engine.try_out(failure)["plan"]["chains"]
    assert len(impact_of(plan, tried.engine.state)["stranded"]) == len(tried.engine.state.chains)
    monkeypatch.setattr(trials, "MOST_REPAIRS", 5)
    with pytest.raises(trials.TooLargeError, match="sfcd survive"):
        asyncio.run(trials.Trials().failure(leading(tried.engine), failure))
