"""Against a scripted broker, for what Mosquitto cannot be made to do."""

import socketserver
import threading
from contextlib import suppress

import pytest

from orchestrator.client import Broker, Follower, RefusedError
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
                text = b'{"state": "online"}'
                size = len(topic) + len(text) + 2
                self.wfile.write(bytes([0x31, size, 0, len(topic)]) + topic + text)
        elif kind == SUBSCRIBE:
            self.wfile.write(b"\x90\x03" + body[:2] + b"\1")
        return kind != PUBLISH  # It drops whoever publishes.


@pytest.fixture
def connect():
    broker = socketserver.ThreadingTCPServer(("127.0.0.1", 0), Session)
    broker.daemon_threads, broker.got, links = True, [], []
    threading.Thread(target=broker.serve_forever, args=[0.02], daemon=True).start()

    def connect(code=0, forbidden=(), topics=(), prefix="sfc"):
        broker.code, broker.forbidden, broker.topics = code, forbidden, topics
        links.append(Follower(Broker(port=broker.server_address[1], prefix=prefix)))
        return broker, links[0]

    yield connect
    links[0].close()
    broker.shutdown()
    broker.server_close()


def bodies(broker, wanted):
    return [body for kind, body in broker.got if kind == wanted]


def poll_until(follower, condition):
    wait_for(lambda: follower.poll(0.01) and condition())


def test_server_unavailable_is_tried_again(connect):
    broker, follower = connect(code=3)
    poll_until(follower, lambda: len(bodies(broker, CONNECT)) > 2)
    broker.code = 0
    poll_until(follower, lambda: bodies(broker, SUBSCRIBE))


@pytest.mark.parametrize("refusal", [{"code": 4}, {"code": 5}, {"forbidden": [b"chains"]}])
def test_a_refused_login_or_subscription_ends_it(connect, refusal):
    _, follower = connect(**refusal)
    with pytest.raises(RefusedError, match="refused"):
        poll_until(follower, lambda: False)


def test_an_acl_that_allows_only_one_level_will_do(connect):
    broker, follower = connect(forbidden=[b"#"])
    poll_until(follower, lambda: bodies(broker, PUBLISH))
    assert [body for body in bodies(broker, SUBSCRIBE) if b"sfc/chains/+" in body]


def test_a_forbidden_query_costs_the_topics_nothing_and_levels_are_dots(connect):
    broker, follower = connect(prefix="x.y", topics=[b"x/y/status", b"x/y/chains/a/b%2Fc"])
    assert list(wait_for(lambda: follower.poll().chains)) == ["a.b/c"]
    assert not follower.is_complete
    assert 1 < len(bodies(broker, PUBLISH)) < 6  # One a second, not one for each reconnection.
    assert sum(b"status" in body for body in bodies(broker, SUBSCRIBE)) == 1
