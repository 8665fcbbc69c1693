import json

import pytest

from orchestrator.client.replica import Replica


def chain(name, seq, node="A"):
    return {"chain": name, "state": "placed", "paths": [[node]], "seq": seq}


def text(seq, *chains):
    return json.dumps({"seq": seq, "chains": chains, "nodes": []})


def whole(seq, *chains):
    return {"seq": seq, "offset": 0, "next": None, "text": text(seq, *chains)}


def hear(replica, name, message, *, is_retained=False):
    replica.topic(("chains", name), message, is_retained=is_retained)


def changes(replica):
    return {name: message and message["seq"] for (_, name), message in replica.changes().items()}


@pytest.fixture
def fresh():
    replica = Replica()
    replica.connected(0)
    replica.status({"state": "online"}, 0)
    return replica


@pytest.fixture
def synced(fresh):
    fresh.answer(fresh.query(0)["id"], whole(5, chain("a", 5)), 0)
    fresh.decision({"seq": 6, "chains": []})
    assert (changes(fresh), fresh.is_complete) == ({"a": 5}, True)
    return fresh


def test_parts_are_asked_for_until_they_come_and_others_are_ignored(fresh):
    state, name = text(5, chain("a", 5)), fresh.query(0)["id"]
    first = {"seq": 5, "offset": 0, "next": 9, "text": state[:9]}
    last = {"seq": 5, "offset": 9, "next": None, "text": state[9:]}
    for query_id, answer in ("old", whole(1)), (name, first), (name, first), (name, whole(6)):
        fresh.answer(query_id, answer, 0)
    fresh.answer(name, last | {"seq": 6}, 0)
    second = {"id": name, "seq": 5, "offset": 9}
    assert [fresh.query(now) for now in (0, 0.5, 1)] == [second, None, second]
    assert not fresh.is_complete
    fresh.answer(name, last, 1)
    assert (changes(fresh), fresh.is_complete) == ({"a": 5}, True)


def test_an_error_starts_it_over(fresh):
    name = fresh.query(0)["id"]
    fresh.answer(name, {"seq": 5, "offset": 0, "next": 1, "text": "{"}, 0)
    fresh.answer(name, {"error": "expired"}, 0)
    assert fresh.query(0) is None
    fresh.answer(fresh.query(1)["id"], whole(7), 1)
    assert fresh.is_complete


def test_a_text_that_cannot_be_read_is_fetched_again(fresh):
    with pytest.raises(json.JSONDecodeError):
        fresh.answer(fresh.query(0)["id"], whole(5) | {"text": "{"}, 0)
    assert (fresh.is_complete, bool(fresh.query(1))) == (False, True)


def test_news_during_a_fetch_is_laid_over_it(fresh):
    name = fresh.query(0)["id"]
    hear(fresh, "stale", chain("stale", 9), is_retained=True)
    for each, seq in ("older", 4), ("newer", 6), ("new", 7):
        hear(fresh, each, chain(each, seq))
    hear(fresh, "left", None)
    fresh.answer(name, whole(5, *(chain(each, 5) for each in ("older", "newer", "left"))), 0)
    assert changes(fresh) == {"older": 5, "newer": 6, "new": 7, "left": None, "stale": None}


def test_a_restored_brokers_copies_are_ignored(synced):
    synced.connected(10)
    for name in "a", "departed":
        hear(synced, name, chain(name, 3), is_retained=True)
    assert (changes(synced), synced.is_complete, bool(synced.query(10))) == ({}, False, True)


@pytest.mark.parametrize(
    ("decision", "is_doubted"),
    [
        ({"seq": 6}, False),
        ({"seq": 7, "chains": [chain("a", 7), {"chain": "b", "state": "removed"}]}, False),
        ({"seq": 8}, True),
        ({"seq": 2}, True),
        ({"seq": 7, "truncated": {}}, True),
        ({"seq": 7, "chains": [chain("a", 7, "B")]}, True),
        ({"seq": 7, "chains": [chain("b", 7)]}, True),
        ({"seq": 7, "chains": [{"chain": "a", "state": "removed", "paths": []}]}, True),
    ],
)
def test_a_decision_that_does_not_fit_brings_the_next_fetch_forward(synced, decision, is_doubted):
    synced.decision({"chains": []} | decision)
    assert (synced.query(0.5), bool(synced.query(2))) == (None, is_doubted)
    assert synced.query(60)


def test_a_short_message_leaves_the_chain_as_it_is_until_the_fetch(synced):
    hear(synced, "a", {"chain": "a", "state": "placed", "seq": 7, "truncated": {}})
    assert (changes(synced), bool(synced.query(2))) == ({}, True)


def test_without_answers_it_goes_by_the_topics_and_asks_ever_more_rarely(fresh):
    hear(fresh, "a", chain("a", 1), is_retained=True)
    assert [now for now in range(60) if fresh.query(now)] == [0, 1, 2, 4, 8, 16, 32]
    assert (fresh.is_unanswered, fresh.is_complete, changes(fresh)) == (True, False, {"a": 1})
    fresh.connected(61)
    fresh.status({"state": "online"}, 61)
    fresh.query(70)
    assert changes(fresh) == {}


def test_silence_from_an_offline_daemon_is_no_reason_to_go_by_the_topics(fresh):
    fresh.status({"state": "offline"}, 0)
    fresh.query(30)
    assert not fresh.is_unanswered


@pytest.mark.parametrize("loses_a_topic", [False, True])
def test_half_of_a_batch_is_withheld_but_a_move_is_not(loses_a_topic):
    replica = Replica(whole_decisions=True)
    replica.connected(0)
    replica.answer(replica.query(0)["id"], whole(5, chain("old", 5), chain("moved", 5)), 0)
    replica.changes()
    hear(replica, "old", None)
    hear(replica, "moved", chain("moved", 6, "B"))
    assert changes(replica) == {"old": 5, "moved": 6}
    if not loses_a_topic:
        hear(replica, "new", chain("new", 6))
    replica.decision({"seq": 6, "chains": [{"chain": "old", "state": "removed"}, chain("new", 6)]})
    if loses_a_topic:
        assert changes(replica) == {}
        replica.answer(replica.query(1)["id"], whole(6, chain("new", 6)), 1)
    assert changes(replica).items() >= {"old": None, "new": 6}.items()
