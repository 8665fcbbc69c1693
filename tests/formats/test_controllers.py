"""os-ken is the real one. The replies of ONOS and OpenDaylight follow their documentation."""

import json
import os
import signal
import ssl
import subprocess
import sys
import threading
from base64 import b64encode
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
import trustme

from orchestrator.errors import SfcdError
from orchestrator.formats.topology import Assumptions, load_topology
from orchestrator.protocol import limits
from orchestrator.settings.daemon import Settings
from tests.formats.helpers import both_ways, hops
from tests.support.networks import voip
from tests.support.processes import Process, free_port, is_listening, program


def onos_link(source, target, **more):
    figures = {"latency": "3000000", "bandwidth": "1000"}
    ends = {"src": {"port": "1", "device": source}, "dst": {"port": "1", "device": target}}
    return ends | {"type": "DIRECT", "state": "ACTIVE", "annotations": figures} | more


DEVICES = {
    "devices": [
        {"id": "of:1", "available": True, "annotations": {"name": "A"}},
        {"id": "of:2", "available": True, "annotations": {"name": "B"}},
    ]
}
ONOS = {"links": [onos_link("of:1", "of:2"), onos_link("of:2", "of:1")]}
ODL_XML = """<network-topology><topology><topology-id>flow:1</topology-id>
<node><node-id>A</node-id></node><node><node-id>B</node-id></node><link>
<source><source-node>A</source-node></source><destination><dest-node>B</dest-node></destination>
</link></topology></network-topology>"""


def ietf(name, pairs, **more):
    links = [
        {
            "source": {"source-node": source},
            "destination": {"dest-node": target},
            "ietf-l2-topology:l2-link-attributes": {"rate": "1000000", "delay": 3000},
        }
        for source, target in pairs
    ]
    nodes = [{"node-id": node} for node in sorted({*"".join(pairs)})]
    return {"network-id": name, "node": nodes, "ietf-network-topology:link": links, **more}


LAYERS = [ietf("ip", ["AB", "BC", "CA"], **{"supporting-network": [{}]}), ietf("l2", ["AB", "BA"])]
IETF = {"ietf-network:networks": {"network": LAYERS}}


class Controller(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.replies = {"/onos/v1/links": ONOS, "/onos/v1/devices": DEVICES}
        self.asked, self.may_answer = threading.Event(), threading.Event()
        self.may_answer.set()
        self.address = f"127.0.0.1:{self.server_port}"
        self.url = f"http://karaf:s3c%2Fret@{self.address}"

    def start(self):
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()
        return self

    def close(self):
        self.may_answer.set()
        self.shutdown()
        self.server_close()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.set()
        self.server.may_answer.wait()
        reply = self.server.replies.get(self.path.partition("?")[0], 404)
        if self.headers["Authorization"] != f"Basic {b64encode(b'karaf:s3c/ret').decode()}":
            reply = 401
        with suppress(ConnectionError):
            self.send_response(reply if isinstance(reply, int) else 200)
            if reply == 302:
                self.send_header("Location", "/login?s3c")
            self.end_headers()
            self.wfile.write(reply if isinstance(reply, bytes) else json.dumps(reply).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def controller(closing):
    return closing(Controller().start())


def test_saved_replies(load):
    links = [*ONOS["links"], onos_link("of:1", "of:3", state="INACTIVE")]
    topology = load(json.dumps({"links": links}), nodes=json.dumps(DEVICES))
    assert (hops(topology), len(topology.links)) == (both_ways(3, 1000), 1)
    assert load.said("left out inactive links: of:1 to of:3")
    assert load(json.dumps({"links": links[::-1]} | DEVICES)) == topology
    assert hops(load(ODL_XML, default_latency_ms=1)) == {"A>B": (1, None)}
    assert hops(load(json.dumps(IETF))) == both_ways(3, 1000)
    assert load.said("--network picks another: ip")
    assert len(load(json.dumps(IETF), network="ip").nodes) == 3


@pytest.mark.parametrize("path", ["", "/onos/v1/", "/onos/v1/links?a=1", "/onos/v1/devices"])
def test_onos_by_any_of_its_urls(controller, path):
    assert hops(load_topology(controller.url + path)) == both_ways(3, 1000)


def test_restconf_with_the_login_in_a_file(controller, tmp_path):
    controller.replies = {"/restconf/data/ietf-network:networks": IETF}
    (path := tmp_path / "login").write_text("karaf:s3c/ret\n")
    topology = load_topology(f"http://{controller.address}", Assumptions(topology_login_file=path))
    assert hops(topology) == both_ways(3, 1000)


def test_a_failed_fetch_says_why_and_never_shows_the_login(controller, monkeypatch):
    def refusal(url, **assumptions):
        with pytest.raises(SfcdError) as raised:
            load_topology(url, Assumptions(**assumptions))
        assert not any(secret in str(raised.value) for secret in ("s3c", "karaf"))
        return str(raised.value)

    monkeypatch.setattr(limits, "FILE_BYTES", 10_000)
    controller.replies |= {"/moved": 302, "/large": bytes(10_001), "/page": b"<html>"}
    url = controller.url
    assert "it needs a login" in refusal(f"http://{controller.address}")
    assert "the login was refused" in refusal(url.replace("ret", ""))
    assert "percent-encoded" in refusal(url.replace("%2F", "/"))
    assert "should be http://" in refusal(url.removeprefix("http://"))
    assert "there is nothing at /none" in refusal(f"{url}/none?token=s3c")
    assert "leads to '/login', which is not followed" in refusal(f"{url}/moved")
    assert "over the limit" in refusal(f"{url}/large")
    assert "a web page" in refusal(f"{url}/page")
    assert "cannot connect" in refusal(f"http://karaf:s3c@127.0.0.1:{free_port()}")
    controller.may_answer.clear()
    assert "no whole answer within 0.05 s" in refusal(url, topology_timeout=0.05)


def test_an_unknown_certificate_is_refused(closing):
    server, context = Controller(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    trustme.CA().issue_cert("127.0.0.1").configure_cert(context)
    server.socket = context.wrap_socket(server.socket, server_side=True)
    with pytest.raises(SfcdError, match="its certificate is not trusted"):
        load_topology(closing(server.start()).url.replace("http", "https"))
    assert not server.asked.is_set()


def test_the_daemon_decides_while_it_fetches_and_keeps_no_login(
    controller, serve, listen, tmp_path
):
    daemon = serve(None, "--topology-timeout", 100, topology=controller.url)
    listener = listen(daemon.port)
    controller.asked.clear()
    controller.may_answer.clear()
    controller.replies["/onos/v1/links"] = {"links": [*ONOS["links"], onos_link("of:2", "C")]}
    daemon.child.send_signal(signal.SIGHUP)
    assert controller.asked.wait(30)
    assert listener.ask(voip(source="A", target="B"))["status"] == "accepted"
    controller.may_answer.set()
    daemon.wait_until(lambda: daemon.logs("reloaded"))
    assert listener.ask(voip("c2", source="A", target="C"))["status"] == "accepted"
    controller.replies["/onos/v1/links"] = 500
    daemon.child.send_signal(signal.SIGHUP)
    assert "HTTP 500" in daemon.wait_until(lambda: daemon.logs("reload failed"))[0]["cause"]
    daemon.stop()
    stored = b"".join(path.read_bytes() for path in (tmp_path / "state").iterdir())
    shared = Settings(topology=controller.url, state="postgresql://db")
    for text in daemon.output, stored.decode("latin-1"), shared.source_of_files(), repr(shared):
        assert "s3c" not in text
    assert controller.address.encode() in stored


def test_os_ken_as_it_discovers_a_line_of_switches(closing, tmp_path):
    """Open vSwitch's dummy datapath needs neither root nor a network device."""
    openflow, http, database = free_port(), free_port(), tmp_path / "ovs.db"
    app = Path(__file__).with_name("os_ken_app.py")
    os_ken = closing(Process(tmp_path, [sys.executable, "-P", app, openflow, http]))
    options = {"env": os.environ | {"OVS_RUNDIR": str(tmp_path)}}

    def ovs(name, *arguments):
        return [program(name, "openvswitch-switch"), *arguments]

    subprocess.run(ovs("ovsdb-tool", "create", database), check=True, **options)
    for command in (
        ovs("ovsdb-server", database, f"--remote=punix:{tmp_path}/db.sock"),
        ovs(
            "ovs-vswitchd", "--enable-dummy=override", "--disable-system", "--disable-system-route"
        ),
    ):
        closing(Process(tmp_path, command, **options)).wait_until((tmp_path / "db.sock").exists)
    setup = [
        f"add-br s{n} -- set bridge s{n} datapath_type=dummy fail_mode=secure"
        f" other-config:datapath-id={n:016} -- set-controller s{n} tcp:127.0.0.1:{openflow}"
        for n in (1, 2, 3, 4)
    ] + [
        f"add-port s{a} p{a}{b} -- set interface p{a}{b} type=patch options:peer=p{b}{a}"
        for a, b in ("12", "21", "23", "32")
    ]
    os_ken.wait_until(lambda: is_listening(openflow) and is_listening(http))
    subprocess.run(
        ovs("ovs-vsctl", "--timeout=30", *" -- ".join(setup).split()), check=True, **options
    )

    def discovered():
        with suppress(SfcdError):  # until a switch has connected
            found = load_topology(f"http://127.0.0.1:{http}", Assumptions(default_latency_ms=1))
            return len(found.nodes) == len(found.link_at) == 4 and found

    topology = os_ken.wait_until(discovered)
    assert list(topology.nodes) == [f"{n:016}" for n in (1, 2, 3, 4)]
    assert [(int(x.source), int(x.target), x.directed) for x in topology.links] == [
        (1, 2, False),
        (2, 3, False),
    ]
