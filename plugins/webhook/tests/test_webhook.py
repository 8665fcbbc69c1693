import hmac
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from sfcd_webhook import Webhook

from tests.support.networks import departure, voip
from tests.support.processes import wait_for

SECRET = "s3cret"


class Receiver(ThreadingHTTPServer):
    """Answers as `script` says, and then with 204. None is no answer at all."""

    def __init__(self, *script):
        super().__init__(("127.0.0.1", 0), Handler)
        self.script, self.requests, self.closed = list(script), [], threading.Event()
        self.url = f"http://127.0.0.1:{self.server_port}/t0ken"
        threading.Thread(target=self.serve_forever, args=[0.01]).start()

    def close(self):
        self.closed.set()
        self.shutdown()
        self.server_close()


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        self.server.requests.append((self.path, self.headers, body))
        status = self.server.script.pop(0) if self.server.script else 204
        if status is None:
            self.server.closed.wait()
            return
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()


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
