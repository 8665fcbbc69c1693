import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orchestrator.engine import receipts
from orchestrator.protocol.events import EVENT_TYPES
from tests.support.networks import Bench, departure, link_event, node_event, resize, voip


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"users": 0}, "users: should be greater than or equal to 1, not 0"),
        ({"users": True}, "users: should be a whole number, not True"),
        ({"users": "20"}, "users: should be a whole number, not '20'"),
        ({"users": 2.5}, "users: should be a whole number, not 2.5"),
        ({"users": 10**30}, "users: should be less than or equal to 1000000000"),
        ({"max_latency_ms": float("nan")}, "max_latency_ms: should be a finite number, not nan"),
        ({"max_latency_ms": float("inf")}, "max_latency_ms: should be a finite number, not inf"),
        ({"max_latency_ms": 10**400}, "max_latency_ms: should be"),
        ({"max_latency_ms": True}, "max_latency_ms: should be a number, not True"),
        ({"max_latency_ms": -1}, "max_latency_ms: should be greater than 0, not -1"),
        (
            {"max_latency": 5},
            "unknown key 'max_latency'; the nearest known one is 'max_latency_ms'",
        ),
        ({"type": "arival"}, "type: unknown type 'arival'; the nearest known one is 'arrival'"),
        ({"type": None}, "type: is required"),
        ({"type": ["arrival"]}, "type: unknown type ['arrival']"),
        ({"source": "seat"}, "source: unknown node 'seat'; the nearest known one is 'SEAT'"),
        ({"service": "vioP"}, "service: unknown service 'vioP'; the nearest known one is 'voip'"),
        ({"service": None}, "service, vnfs: give exactly one of the two"),
        ({"vnfs": ["FW"]}, "service, vnfs: give exactly one of the two"),
        ({"service": None, "vnfs": []}, "vnfs: should not be empty"),
        ({"service": None, "vnfs": ["FW", 7]}, "vnfs[1]: should be a string, not 7"),
        ({"service": None, "vnfs": ["IDS"]}, "vnfs: unknown vnf 'IDS'; the nearest known one is"),
        ({"service": None, "vnfs": ["FW"] * 65}, "vnfs: should have at most 64 items"),
        ({"bandwidth_kbps": [1, 2]}, "bandwidth_kbps: has 2 numbers, but 5 functions make 6"),
        ({"bandwidth_kbps": -1}, "bandwidth_kbps: should be a number from 0"),
        ({"bandwidth_kbps": [True] * 6}, "bandwidth_kbps: should be a number from 0"),
        ({"chain": ""}, "chain: should not be empty"),
        ({"chain": "x" * 257}, "chain: should have at most 256 characters"),
        ({"chain": "a\0b"}, r"chain: should have no control characters, not 'a\x00b'"),
        ({"chain": "\ud800"}, r"chain: should be valid Unicode, not '\ud800'"),
        ({"\ud800": 1}, r"unknown key '\ud800'"),
        ({"match": {"\ud800": []}}, "match"),
        (
            {"match": {"dst_ip": "10.0.0.1/8"}},
            "match.dst_ip: should be an IPv4 or IPv6 address, or a prefix",
        ),
        ({"match": {"src_ip": "fd00::1/64"}}, "match.src_ip: should be an IPv4 or IPv6 address"),
        ({"match": {"src_ip": "fe80::1%eth0"}}, "match.src_ip: should be an IPv4 or IPv6 address"),
        ({"match": {"src_ip": "::1", "dst_ip": "10.0.0.1"}}, "match: src_ip and dst_ip should be"),
        (
            {"match": {"protocol": True}},
            "match.protocol: should be tcp, udp, icmp, sctp or a number",
        ),
        ({"match": {"dst_port": 80}}, "match: a port needs the protocol tcp, udp or sctp"),
        ({"match": {"protocol": 6, "src_port": 65536}}, "match.src_port: should be less than or"),
        ({"time": "yesterday"}, "time: should be a number of seconds or an ISO 8601 time"),
    ],
)
def test_a_bad_field_is_named_and_the_receipt_keeps_its_id(fields, message):
    bench = Bench()
    assert bench.refuse(voip(**fields), "invalid")["message"].startswith(message)
    assert bench.send(voip(event_id="e", **fields))["event_id"] == "e"


@pytest.mark.parametrize(
    ("payload", "message"),
    [
        (b"", "not JSON"),
        (b'{"type": "departure",}', "not JSON"),
        (b"[1]", "an event should be a JSON object"),
        (b'{"chain": "\xff"}', "not UTF-8, at byte 11"),
        (b'{"users": 1, "users": 9}', "the key 'users' is given twice"),
        (b'{"users": %s}' % (b"9" * 4301), "has a number of over 4300 digits"),
        (b'{"users": -%s}' % (b"9" * 4300), "type: is required"),
        (b"[" * 50_000, "nested over 16 levels"),
        (b'{"event_id": "e", "a": %s}' % (b"[" * 900 + b"]" * 900), "nested over 16 levels"),
        (b" " * 70_000, "is over the limit of 65536 bytes"),
        (b'{"type": "departure"}', "chain: is required"),
        (b'{"type": "departure", "chain": "c", "event_id": 7}', "event_id: should be a string"),
    ],
    ids=lambda value: repr(value[:30]),
)
def test_a_bad_message_gets_a_decision(payload, message):
    assert message in Bench().refuse(payload, "invalid")["message"]


@pytest.mark.parametrize(
    "time", [86400, "1970-01-02T00:00:00Z", "1970-01-02T01:00:00+01:00", "1970-01-02 00:00"]
)
def test_a_time_is_seconds_or_iso_8601_and_utc_unless_it_says_otherwise(time):
    bench = Bench()
    bench.accept(voip(time=time))
    assert bench.engine.time == 86400


def test_a_repeat_gets_its_first_decision_and_changes_nothing():
    bench = Bench()
    event = voip(event_id="e1")
    first = bench.accept(event)
    bench.accept(departure("c1"))
    assert bench.send(json.dumps(dict(reversed(event.items())), indent=2).encode()) == first
    assert (bench.engine.seq, bench.engine.state.chains) == (2, {})


def test_an_id_on_other_content_is_invalid_and_the_first_decision_stands():
    bench = Bench()
    first = bench.accept(voip(event_id="e1"))
    assert bench.refuse(departure("c1", event_id="e1"), "invalid") == {
        "code": "event_id_reused",
        "message": "event_id: 'e1' belongs to another event, seq 1",
    }
    assert bench.send(voip(event_id="e1")) == first


def test_only_the_latest_ids_are_remembered(monkeypatch):
    monkeypatch.setattr(receipts, "REMEMBERED", 2)
    bench = Bench()
    seqs = [bench.send(departure("c", event_id=name))["seq"] for name in "abcbca"]
    assert seqs == [1, 2, 3, 2, 3, 4]


FIELDS = sorted({field for shape in EVENT_TYPES.values() for field in shape.model_fields})
TEXT = st.text(st.characters(exclude_categories=()), max_size=8)
ANY_JSON = st.recursive(
    st.sampled_from([None, True, "SEAT", "SALT", "c1", *EVENT_TYPES])
    | st.integers()
    | st.floats()
    | TEXT,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXT, inner, max_size=3),
    max_leaves=5,
)
MUTATED = st.builds(
    lambda event, changes: event | changes,
    st.sampled_from(
        [
            voip("c2"),
            departure("c1"),
            resize("c1", 5),
            node_event("down", "SEAT"),
            link_event("update", "SEAT", "SALT", latency_ms=1),
        ]
    ),
    st.dictionaries(st.sampled_from(FIELDS) | TEXT, ANY_JSON, max_size=3),
)


@settings(max_examples=400)
@given(MUTATED | ANY_JSON | st.binary(max_size=40))
def test_anything_at_all_gets_one_decision_and_leaves_the_state_sound(message):
    bench = Bench()
    bench.accept(voip())
    decision = bench.send(message)
    assert decision["seq"] == 2
    assert (decision["status"] == "accepted") == (decision["reason"] is None)
