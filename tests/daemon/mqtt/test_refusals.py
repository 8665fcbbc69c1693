"""Messages that the broker will never take, and queries for what they would have said."""

import json

import pytest

from tests.support.networks import Bench, arrival, departure, node_event, voip
from tests.support.processes import Mosquitto, play, wait_for
from tests.support.proxy import OldBroker

EVENTS = [
    *(voip(f"c{number}", users=1, event_id=f"e{number}") for number in range(150)),
    node_event("down", "NEWY") | {"event_id": "large"},
    departure("c1", event_id="after"),
]


@pytest.fixture(params=["max_packet_size", "message_size_limit", "MQTT 3.1.1"])
def narrow(request, tmp_path, closing):
    """Takes 3,000 bytes. It says so beforehand, or afterwards, or only hangs up."""
    key = request.param.replace("MQTT 3.1.1", "max_packet_size")
    lines = "allow_anonymous true", "set_tcp_nodelay true", f"{key} 3000"
    broker = closing(Mosquitto(tmp_path / "mosquitto", *lines)).start()
    return closing(OldBroker(broker.port)) if request.param == "MQTT 3.1.1" else broker


def test_a_decision_over_the_limit_gets_a_receipt_and_can_be_had_whole(serve, listen, narrow):
    expected = list(map(Bench(policy="hca-online").send, EVENTS))
    daemon = serve(narrow)
    listener = listen(narrow.port, "sfc/decisions")
    assert play(narrow.url, [f"{json.dumps(event)}\n" for event in EVENTS]) == expected

    wait_for(lambda: listener.decisions[-1]["event_id"] == "after")
    *before, receipt, after = listener.distinct_decisions
    assert [*before, after] == [*expected[:-2], expected[-1]]
    rest = receipt.pop("truncated")
    assert receipt == expected[-2] | {"chains": [], "instances": []}
    assert rest["query"] == "sfc/queries/decision"
    assert json.loads(daemon.get(rest["http"])[1]) == expected[-2]
    assert daemon.metric("sfc_broker_refusals_total") >= 1


def test_a_chain_over_the_limit_is_marked_and_is_in_the_state(serve, listen, narrow):
    daemon = serve(narrow)
    listener = listen(narrow.port)
    # Its topic is nine times as long as its id.
    listener.publish(arrival("€" * 220, "SEAT", "NEWY", vnfs=["FW"] * 3))
    wait_for(lambda: listener.decisions)
    topic = "sfc/chains/" + "%E2%82%AC" * 220
    (chain,) = listener.fetch("state")["chains"]
    assert json.loads(daemon.get("/api/state")[1])["chains"] == [chain]
    if listener.latest(topic) != chain:  # `message_size_limit` does not count the topic.
        assert listener.latest(topic).keys() == {"chain", "state", "seq", "truncated"}


def test_the_state_is_whole_and_of_one_moment_on_the_default_queue(serve, listen, mosquitto):
    daemon = serve(mosquitto, "--cores", 64)
    names = {f"c{number}" for number in range(1100)}
    lines = [json.dumps(arrival(name, "SEAT", "NEWY", vnfs=["FW"])) + "\n" for name in names]
    play(daemon.url, lines)
    asker = listen(mosquitto.port, "sfc/answers/#", "sfc/decisions")
    leaving = iter(sorted(names))
    state = asker.fetch("state", between=lambda: asker.ask(departure(next(leaving))))
    assert ({chain["chain"] for chain in state["chains"]}, state["seq"]) == (names, 1100)
    assert (len(state["nodes"]), len(asker.decisions) > 1) == (10, True)


def test_a_bad_query_is_answered_with_the_cause(serve, listen):
    daemon = serve()
    asker = listen(daemon.port, "sfc/answers/#")
    for junk in b"", b"[]", {"id": "a/#"}:
        asker.publish(junk, "sfc/queries/state")
    assert "no decision 7" in asker.query("decision", seq=7)["error"]
    assert "not kept" in asker.query("state", seq=7, offset=5)["error"]
    assert asker.query("state", offset=-1)["error"].startswith("offset: ")
    assert "'state'" in asker.query("stat")["error"]
    codes = [daemon.get(f"/api/decision?seq={seq}")[0] for seq in (7, "x", 10**30)]
    assert codes == [404, 400, 400]
