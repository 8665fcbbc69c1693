"""Against a scripted broker, for what Mosquitto cannot be made to do."""

import socketserver
import threading
from contextlib import suppress

import pytest
from sfcd_openflow.common.broker import BrokerLink, Heard
from sfcd_openflow.common.config import Broker

from tests.support.processes import wait_for

CONNECT, PUBLISH, SUBSCRIBE = 1, 3, 8


class Session(socketserver.StreamRequestHandler):
    def handle(self):
        with suppress(IndexError, OSError):
            while self._serve(self.server):
                pass

    def _serve(self, broker):
        kind, size, shift = self.rfile.read(1)[0] >> 4, 0, 0
        while (byte := self.rfile.read(1)[0]) > 127:
            size, shift = size | (byte & 127) << shift, shift + 7
        body = self.rfile.read(size | byte << shift)
        broker.got.append((kind, body))
        if kind == CONNECT:
            self.wfile.write(bytes([0x20, 2, 0, broker.code]))
        elif kind == SUBSCRIBE and b"status" in body:
            is_refused = any(text in body for text in broker.forbidden)
            self.wfile.write(b"\x90\x06" + body[:2] + bytes([128 if is_refused else 1] * 4))
            for topic in broker.topics:
                self.wfile.write(bytes([0x31, len(topic) + 4, 0, len(topic)]) + topic + b"{}")
        return kind != PUBLISH  # It drops whoever publishes.


@pytest.fixture
def connect():
    broker = socketserver.ThreadingTCPServer(("127.0.0.1", 0), Session)
    broker.daemon_threads, broker.got, links = True, [], []
    threading.Thread(target=broker.serve_forever, args=[0.02], daemon=True).start()

    def connect(code=0, forbidden=(), topics=(), prefix="sfc"):
        broker.code, broker.forbidden, broker.topics, heard = code, forbidden, topics, []
        links.append(BrokerLink(Broker(port=broker.server_address[1], prefix=prefix), heard.append))
        return broker, links[0], heard

    yield connect
    for client in links[0]._client, links[0]._asker:
        client.disconnect()
        client.loop_stop()
    broker.shutdown()
    broker.server_close()


def count(broker, wanted):
    return sum(kind == wanted for kind, _ in broker.got)


def test_server_unavailable_is_tried_again(connect):
    broker, _, heard = connect(code=3)
    wait_for(lambda: count(broker, CONNECT) > 2)
    broker.code = 0
    assert wait_for(lambda: heard) == [Heard("connected")]


@pytest.mark.parametrize("refusal", [{"code": 4}, {"code": 5}, {"forbidden": [b"chains"]}])
def test_a_refused_login_or_subscription_ends_it(connect, refusal):
    _, _, heard = connect(**refusal)
    assert wait_for(lambda: "refused" in [each.kind for each in heard])


def test_an_acl_that_allows_only_one_level_will_do(connect):
    broker, _, heard = connect(forbidden=[b"#"], topics=[b"sfc/status"])
    wait_for(lambda: [each.kind for each in heard].count("status") == 2)
    assert [body for _, body in broker.got if b"sfc/chains/+" in body]
    assert "refused" not in [each.kind for each in heard]


def test_levels_in_an_id_or_the_prefix_are_dots(connect):
    _, _, heard = connect(prefix="x.y", topics=[b"x/y/chains/a/b%2Fc"])
    assert wait_for(lambda: heard[1:]) == [Heard("chains", "a.b/c", {}, True)]


def test_a_forbidden_query_is_not_repeated_and_costs_the_topics_nothing(connect):
    broker, link, heard = connect()
    link.ask({"id": "first"})
    wait_for(lambda: count(broker, CONNECT) == 3)
    link.ask({"id": "second"})
    wait_for(lambda: count(broker, PUBLISH) == 2)
    assert [b"second" in body for kind, body in broker.got if kind == PUBLISH] == [False, True]
    assert heard == [Heard("connected")]
