import hmac
import json
import os
import ssl
import threading
import time
from contextlib import nullcontext, suppress
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import trustme
from sfcd_webhook import Webhook
from sfcd_webhook.transport import open_pool
from urllib3.util import parse_url

from tests.support.networks import departure, voip
from tests.support.processes import wait_for

SECRET = "s3cret"


class Receiver(ThreadingHTTPServer):
    """Answers as `script` says, and then with 204. None is no answer at all, and a function
    writes its own. A body over `limit` gets 413, unread.
    """

    def __init__(self, *script, limit=10**9, tls=None):
        super().__init__(("127.0.0.1", 0), Handler)
        self.limit, self.clients = limit, set()
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.script, self.requests, self.closed = list(script), [], threading.Event()
        self.url = f"http{'s' if tls else ''}://127.0.0.1:{self.server_port}/t0ken"
        threading.Thread(target=self.serve_forever, args=[0.01]).start()

    def close(self):
        self.closed.set()
        self.shutdown()
        self.server_close()


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.clients.add(self.client_address)
        if (length := int(self.headers["Content-Length"])) > self.server.limit:
            self.send_error(413)
            return
        body = self.rfile.read(length)
        self.server.requests.append((self.path, self.headers, body))
        status = self.server.script.pop(0) if self.server.script else 204
        if status is None:
            self.server.closed.wait()
            return
        if callable(status):
            with suppress(OSError):
                status(self)
            return
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()

    def do_CONNECT(self):
        with suppress(OSError):
            self.server.script.pop(0)(self)


@pytest.fixture(autouse=True)
def no_proxy_from_outside(monkeypatch):
    for name in list(os.environ):
        if name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)


def webhook(receiver, **options):
    return Webhook({"url": receiver.url, "secret": SECRET} | options)


def certified(name, folder):
    ca, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    ca.issue_cert(name).configure_cert(tls)
    ca.cert_pem.write_to_path(folder / "ca.pem")
    return tls


def busy(retry_after):
    reply = f"HTTP/1.0 429 Busy\r\nRetry-After: {retry_after}\r\n\r\n"
    return lambda handler: handler.wfile.write(reply.encode())


def reassembled(receiver):
    """As the manual says."""
    body = ""
    for message in (json.loads(body) for _, _, body in receiver.requests):
        if message["type"] != "part":
            yield message
        elif len(body := body[: message["offset"]] + message["text"]) == message["length"]:
            yield json.loads(body)


def test_decisions_come_in_order_and_signed_through_errors_and_time_outs(serve, listen, closing):
    receiver = closing(Receiver(500, None, 204, 307))
    daemon = serve(None, "--sinks", f"webhook url={receiver.url} secret={SECRET} timeout=0.5")
    listener = listen(daemon.port)
    decisions = [listener.ask(event) for event in (voip(), voip("c2"), departure("c1"))]
    wait_for(lambda: daemon.metric("sfc_sink_lag_decisions", sink="webhook") == 0)

    posted = [json.loads(body) for _, _, body in receiver.requests]
    assert posted == [{"type": "decision", **decisions[index]} for index in (0, 0, 0, 1, 1, 2)]
    for path, headers, body in receiver.requests:
        signed = headers["Sfcd-Timestamp"].encode() + b"." + body
        assert (
            headers["Sfcd-Signature"] == "sha256=" + hmac.digest(b"s3cret", signed, "sha256").hex()
        )
        assert path == "/t0ken"
    assert daemon.metric("sfc_sink_errors_total", sink="webhook") == 3
    assert SECRET not in daemon.output
    assert "t0ken" not in daemon.output


def test_a_snapshot_is_marked_as_one(closing):
    receiver = closing(Receiver())
    Webhook({"url": receiver.url, "secret": SECRET}).resync({"seq": 7})
    assert json.loads(receiver.requests[0][2]) == {"type": "snapshot", "seq": 7}


def test_a_short_retry_after_is_waited_out(closing):
    times = []
    hook = webhook(closing(Receiver(lambda h: times.append(time.monotonic()) or busy(1)(h))))
    with pytest.raises(ConnectionError, match="answered 429"):
        hook.send({"seq": 1})
    hook.send({"seq": 1})
    assert time.monotonic() - times[0] >= 1


@pytest.mark.parametrize(
    ("retry_after", "outcome"),
    [
        (lambda: 100, r"pause; (9\d|100) s"),
        (lambda: formatdate(time.time() + 100, usegmt=True), r"pause; (9\d|100) s"),
        (lambda: 10**30, r"pause; (29\d|300) s"),
        (lambda: formatdate(0, usegmt=True), "answered 500"),
        (lambda: "soon", "answered 500"),
        (lambda: "9" * 5000, "answered 500"),
    ],
)
def test_a_long_retry_after_is_bounded_and_a_bad_one_ignored(closing, retry_after, outcome):
    hook = webhook(closing(Receiver(busy(retry_after()), 500)))
    for message in "answered 429", outcome:
        with pytest.raises(ConnectionError, match=message):
            hook.send({"seq": 1})


@pytest.mark.parametrize(
    ("start", "piece", "pause", "timeout", "is_taken"),
    [
        (b"HTTP/1.0 200 OK\r\n\r\n", b"x" * 4096, 0.001, "600", True),
        (b"HTTP/1.1 200 OK\r\nContent-Length: 60000\r\n\r\n", b"x", 0.02, "0.5", True),
        (b"HTTP/1.1 500 No\r\nSlow: ", b"x", 0.02, "0.5", False),
        (b"", b"HTTP/1.1 100 Continue\r\n\r\n", 0.02, "0.5", False),
    ],
    ids=["flood", "slow body", "slow head", "no end of heads"],
)
def test_an_endless_reply_is_cut_off(closing, start, piece, pause, timeout, is_taken):
    def endless(handler):
        handler.wfile.write(start)
        while not handler.server.closed.wait(pause):
            handler.wfile.write(piece)

    hook = webhook(closing(Receiver(endless)), timeout=timeout)
    with nullcontext() if is_taken else pytest.raises(ConnectionError):
        hook.send({"seq": 1})
    hook.send({"seq": 2})


def test_tls_is_verified_and_one_connection_serves_for_short_replies(closing, tmp_path):
    def ok(handler):
        handler.close_connection = False
        handler.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok")

    receiver = closing(Receiver(ok, ok, tls=certified("127.0.0.1", tmp_path)))
    with pytest.raises(ConnectionError, match="unable to get local issuer"):
        webhook(receiver).send({"seq": 1})
    hook = webhook(receiver, ca=str(tmp_path / "ca.pem"))
    for seq in 1, 2, 3:
        hook.send({"seq": seq})
    assert (len(receiver.requests), len(receiver.clients)) == (3, 1)


def test_requests_go_through_the_proxy_but_not_to_loopback(closing, monkeypatch):
    proxy, receiver = closing(Receiver()), closing(Receiver())
    monkeypatch.setenv("HTTP_PROXY", f"http://me:p%40ss@127.0.0.1:{proxy.server_port}")
    webhook(receiver, url="http://receiver.invalid/hook").send({"seq": 1})
    webhook(receiver).send({"seq": 2})
    ((path, headers, _),) = proxy.requests
    assert path == "http://receiver.invalid/hook"
    assert headers["Proxy-Authorization"] == "Basic bWU6cEBzcw=="
    assert list(reassembled(receiver)) == [{"type": "decision", "seq": 2}]


def test_https_goes_through_a_tunnel_and_a_slow_proxy_is_cut_off(closing, monkeypatch, tmp_path):
    def trickle(handler):
        handler.wfile.write(b"HTTP/1.0 200 OK\r\nSlow: ")
        while not handler.server.closed.wait(0.02):
            handler.wfile.write(b"x")

    def tunnel(handler):
        handler.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n")
        with tls.wrap_socket(handler.connection.dup(), server_side=True) as inner:
            Handler(inner, handler.client_address, handler.server)

    tls, proxy = certified("receiver.invalid", tmp_path), closing(Receiver(trickle, tunnel))
    monkeypatch.setenv("https_proxy", f"127.0.0.1:{proxy.server_port}")
    ca = str(tmp_path / "ca.pem")
    hook = webhook(proxy, url="https://receiver.invalid/hook", ca=ca, timeout="1")
    with pytest.raises(ConnectionError, match="no answer from the receiver or its proxy"):
        hook.send({"seq": 1})
    hook.send({"seq": 1})
    assert [path for path, _, _ in proxy.requests] == ["/hook"]


@pytest.mark.parametrize(
    ("url", "is_proxied"),
    [
        ("https://a.invalid", True),
        ("https://198.51.100.1", True),
        ("https://a.inner.invalid:8443", False),
        ("https://192.0.2.7", False),
        ("https://localhost:8443", False),
        ("https://[::1]:8443", False),
        ("http://a.invalid", False),
    ],
)
def test_no_proxy_takes_domains_and_ranges(monkeypatch, url, is_proxied):
    monkeypatch.setenv("https_proxy", "127.0.0.1:3128")
    monkeypatch.setenv("http_proxy", "socks5://127.0.0.1:1080")
    monkeypatch.setenv("no_proxy", ".inner.invalid, 192.0.2.0/24")
    assert bool(open_pool(parse_url(url), 1, None).proxy) == is_proxied


def test_a_decision_too_large_for_the_receiver_comes_in_parts(serve, listen, closing):
    receiver = closing(Receiver(limit=400))
    daemon = serve(None, "--sinks", f"webhook url={receiver.url} secret={SECRET}")
    listener = listen(daemon.port)
    decisions = [listener.ask(event) for event in (voip('é"'), departure("none"))]
    wait_for(lambda: daemon.metric("sfc_sink_lag_decisions", sink="webhook") == 0)
    assert list(reassembled(receiver)) == [{"type": "decision", **each} for each in decisions]
    assert json.loads(receiver.requests[-1][2])["type"] == "decision"
    assert "the decision of seq 1 is too large" in daemon.output


def test_parts_go_on_after_a_failure_and_start_over_after_a_conflict(closing):
    receiver = closing(Receiver(204, 500, 409, limit=1_000_000))
    hook, snapshot = webhook(receiver), {"seq": 7, "chains": ["x" * 100] * 50_000}
    for status in "500", "409":
        with pytest.raises(ConnectionError, match=status):
            hook.resync(snapshot)
    hook.resync(snapshot)
    offsets = [json.loads(body)["offset"] for _, _, body in receiver.requests]
    assert offsets[0] == offsets[3] == 0 < offsets[1] == offsets[2]
    assert list(reassembled(receiver)) == [{"type": "snapshot", **snapshot}]


def test_nothing_is_skipped_for_a_receiver_that_takes_no_size(closing):
    receiver = closing(Receiver(limit=0))
    hook = webhook(receiver)
    with pytest.raises(ConnectionError, match="answered 413"):
        hook.send({"seq": 1})
    receiver.limit = 100
    hook.send({"seq": 1})
    assert receiver.requests[0][2] == b'{"type": "decision", "seq": 1}'


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"url": "file:///x"}, "needs `url`"),
        ({"secret": ""}, "not empty"),
        ({"secret_file": "x"}, "either `secret` or `secret_file`"),
        ({"timeout": "soon"}, "needs `timeout` in seconds"),
        ({"uri": "x"}, "has no option 'uri'"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        Webhook({"url": "http://127.0.0.1/", "secret": SECRET} | options)
