"""Real packets, through real Open vSwitch."""

import json
import re
import signal
import sys
import time

import pytest
import trustme
from sfcd_openflow.lab import network, slow_link
from sfcd_openflow.lab.network import CORES

from plugins.openflow.tests.forwarding_lab import NEEDS_A_LAB, ForwardingLab, there_and_back
from tests.support.networks import arrival, departure, node_event
from tests.support.processes import json_lines, program, wait_for

pytestmark = NEEDS_A_LAB

VOIP_AND_BACK = ["NAT", "FW", "TM", "FW", "NAT", "FW"]
ON_B, ON_C = ([f"{node}-{function}" for function in VOIP_AND_BACK] for node in "BC")
SERVER = """
import hashlib, socket
server = socket.create_server(("", 5000))
print("listening", flush=True)
while True:
    with server.accept()[0] as client:
        client.sendall(hashlib.sha256(client.makefile("rb").read()).digest())
"""
CLIENT = """
import hashlib, os, socket
data = os.urandom(200_000)
with socket.create_connection(("10.0.0.2", 5000), 20) as server:
    server.sendall(data)
    server.shutdown(socket.SHUT_WR)
    print(server.makefile("rb").read() == hashlib.sha256(data).digest())
"""


@pytest.fixture
def lab():
    with ForwardingLab() as lab:
        yield lab
        print(lab.log("controller"))
        assert not re.search("refused|Traceback", lab.log("controller"))


def move_to_mosquitto(lab, monkeypatch, *configuration):
    """Starts another daemon in the lab, on a Mosquitto, and points the controller there."""
    lines = ["listener 1884 127.0.0.1", "user root", "allow_anonymous true", *configuration]
    (lab.folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
    lab.core.start("broker", program("mosquitto", "mosquitto"), "-c", lab.folder / "mosquitto.conf")
    monkeypatch.setattr(network, "BROKER", "mqtt://127.0.0.1:1884")
    files = ["--topology", lab.folder / "topology.json", "--state", lab.folder / "other-state"]
    addresses = ["--broker", network.BROKER, "--http", "127.0.0.1:0"]
    lab.core.start("other", *network.SFCD, "serve", "--policy", "hca", *files, *addresses)
    file = lab.folder / "openflow.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | {"broker": {"port": 1884}}))
    wait_for(lambda: '"online"' in lab.log("other"))


def all_flows(lab):
    return {node: sorted(lab.flows(node)) for node in CORES}


def test_packets_cross_the_functions_in_order_and_stop_after_the_departure(lab):
    lab.start_controller()
    assert lab.ping() is None
    # Too many users for TM to fit on B, so the chain leaves B for C and comes back.
    there, _ = lab.send(*there_and_back(users=70))
    assert there["chains"][0]["nodes"] == list("BBCBB")
    assert wait_for(lab.ping) == ["B-NAT", "B-FW", "C-TM", "B-FW", "B-NAT", "B-FW"]

    lab.send(departure("there"), departure("back"))
    wait_for(lambda: not any(all_flows(lab).values()))
    assert lab.ping() is None


def test_tcp_works_and_the_narrower_match_wins(lab):
    lab.start_controller()
    match = {"src_ip": "10.0.0.0/24", "dst_ip": "10.0.0.2", "protocol": "tcp", "dst_port": 5000}
    lab.send(arrival("web", "A", "D", 1, ["TM", "TM"], match=match), *there_and_back())
    assert wait_for(lab.ping) == ON_B
    lab.hosts["D"].start("server", sys.executable, "-c", SERVER)
    wait_for(lambda: "listening" in lab.log("server"))

    before = len(lab.log("functions"))
    assert lab.hosts["A"].run(sys.executable, "-c", CLIENT) == "True\n"
    crossed = [line.split() for line in lab.log("functions")[before:].splitlines()]
    assert {name for name, _ in crossed} == {"B-TM", "B-FW"}
    assert ["B-TM", "1518"] in crossed  # a full frame, and its label


def test_packets_take_a_new_path_after_a_real_cut_and_a_lost_switch(lab):
    lab.start_controller()
    lab.send(*there_and_back())
    assert wait_for(lab.ping) == ON_B
    lab.set_link("AB", "down")
    wait_for(lambda: re.search(r'"link_down".*"reported"', lab.log("controller")))
    assert wait_for(lab.ping) == ON_B
    assert lab.flows("C")

    lab.set_controller("B", connected=False)
    wait_for(lambda: lab.ping() == ON_C)
    lab.set_controller("B", connected=True)
    lab.set_link("AB", "up")
    # Both ways of the link must be up again before the next cut, or sfcd has no route for a while.
    mended = r'"node_up"(?s:.*)("link_up", "source": "[AB]", "target": "[AB]"(?s:.*)){2}'
    wait_for(lambda: re.search(mended, lab.log("controller")))
    lab.set_link("AC", "down")  # so that only the mended link and switch are left
    wait_for(lambda: lab.flows("B") and lab.ping() == ON_C)


def test_moves_under_a_running_ping_lose_none(lab):
    lab.start_controller()
    lab.send(*there_and_back())
    assert wait_for(lab.ping) == ON_B
    ping = lab.hosts["A"].start("ping", "ping", "-i", "0.004", "-w", 60, "10.0.0.2")
    for old, new in "BC", "CB":
        seen = len(lab.log("functions"))
        lab.send(node_event("up", new), node_event("drain", old))
        wait_for(lambda seen=seen, new=new: f"{new}-TM" in lab.log("functions")[seen:])
        wait_for(lambda old=old: not re.search("-to", lab.ofctl("--names", "dump-flows", old)))
    ping.send_signal(signal.SIGINT)
    ping.wait()
    answered = sorted(map(int, re.findall(r"icmp_seq=(\d+)", lab.log("ping"))))
    assert len(answered) > 100
    assert answered == list(range(1, len(answered) + 1))


def test_a_late_controller_converges_and_touches_only_its_own_flows(lab):
    lab.ofctl("add-flow", "B", "cookie=0x1234,priority=7,arp,actions=drop")
    lab.send(arrival("leaves", "A", "A", 1, ["FW"], match={"protocol": "udp"}), *there_and_back())
    first = lab.start_controller()
    assert wait_for(lab.ping) == ON_B
    wait_for(lambda: len(lab.flows("A")) == 4)
    before = all_flows(lab)
    first.terminate()
    assert first.wait() == 0
    assert lab.ping() == ON_B

    lab.send(departure("leaves"))
    lab.ofctl("del-flows", "D")
    lab.start_controller()
    wait_for(lambda: len(lab.flows("A")) == 2 and lab.ping() == ON_B)
    assert all(set(flows) <= set(before[node]) for node, flows in all_flows(lab).items())
    assert [flow for flow in lab.flows("B", ours=False) if "cookie=0x1234" in flow]


def test_a_refused_path_carries_nothing_until_the_switch_takes_it():
    def limit_flows(number):
        table = [
            "--id=@t",
            "create",
            "Flow_Table",
            f"flow_limit={number}",
            "overflow_policy=refuse",
        ]
        lab.core.run("ovs-vsctl", "--", *table, "--", "set", "bridge", "C", "flow_tables:0=@t")

    def refusals():
        lines = lab.log("controller").splitlines()
        return [json.loads(line) for line in lines if "refused a flow" in line and "there" in line]

    with ForwardingLab() as lab:
        lab.start_witness()
        first = lab.start_controller()
        lab.send(*there_and_back())
        assert wait_for(lab.ping) == ON_B
        limit_flows(1)
        lab.send(node_event("drain", "B"))
        wait_for(lambda: len(refusals()) >= 3)
        assert [line["retry_s"] for line in refusals()[:3]] == [0.5, 1, 2]
        assert (refusals()[0]["node"], "TABLE_FULL" in refusals()[0]["cause"]) == ("C", True)
        refusal = [each for each in lab.heard("reports") if each["chain"] == "there"][-1]
        assert (refusal["state"], "node" in refusal) == ("failed", False)
        assert re.match("the switch of 'C' refuses a flow: .*TABLE_FULL", refusal["reason"])
        assert wait_for(lab.ping) == ON_B

        first.terminate()
        first.wait()
        seen = len(refusals())
        lab.start_controller()
        wait_for(lambda: len(refusals()) >= seen + 3)  # longer than an old path drains
        assert wait_for(lab.ping) == ON_B

        limit_flows(100)
        wait_for(lambda: lab.ping() == ON_C)
        wait_for(lambda: "-to" not in lab.ofctl("--names", "dump-flows", "B"))


def test_a_restart_cuts_no_chain_that_overflowed_the_brokers_queue(lab, monkeypatch):
    move_to_mosquitto(lab, monkeypatch, "max_queued_messages 50")
    ports = range(150)

    def count(node):
        return sum("nw_frag" not in flow for flow in lab.flows(node))

    for start in ports[::25]:  # no faster than this broker can take them
        matches = {port: {"protocol": "udp", "dst_port": port} for port in ports[start:][:25]}
        lab.send(*(arrival(f"c{n}", "A", "D", 1, ["FW"], match=m) for n, m in matches.items()))
    first = lab.start_controller()
    wait_for(lambda: count("A") == len(ports) == count("D"))
    wait_for(lambda: sum("ct_mark=" in flow for flow in lab.flows("A")) == len(ports))
    before = all_flows(lab)
    first.terminate()
    first.wait()

    lab.send(departure("c0"))
    started = time.monotonic()
    lab.start_controller()
    wait_for(lambda: len(lab.flows("D")) < len(ports))
    assert [count(node) for node in "AD"] == [len(ports) - 1] * 2
    assert all(set(flows) <= set(before[node]) for node, flows in all_flows(lab).items())
    since = time.monotonic() - started
    ages = re.findall(r"duration=([\d.]+)s", lab.ofctl("dump-flows", "A"))
    assert min(map(float, ages)) > since  # None was removed and put back.


def test_without_leave_to_query_it_steers_but_keeps_unknown_flows(lab, monkeypatch):
    topics = "events", "decisions", "status", "chains/#", "nodes/#"
    (lab.folder / "acl").write_text("".join(f"topic readwrite sfc/{each}\n" for each in topics))
    move_to_mosquitto(lab, monkeypatch, f"acl_file {lab.folder / 'acl'}")
    lab.ofctl("add-flow", "A", "cookie=0x5fcd000000000001,mpls,mpls_label=99,actions=drop")
    unknown = all_flows(lab)
    lab.send(*there_and_back())
    lab.start_controller()
    assert wait_for(lab.ping) == ON_B
    lab.send(node_event("drain", "B"))
    wait_for(lambda: lab.ping() == ON_C)
    lab.send(departure("there"), departure("back"))
    wait_for(lambda: all_flows(lab) == unknown)
    assert lab.log("controller").count("`topic write sfc/queries/state`") == 1


class SlowLab(ForwardingLab):
    """No link is typed, and the one from A to B takes 30 ms each way."""

    def _equip(self):
        super()._equip()
        self._cables.remove(("A-B", "B-A"))
        self._cables += [("A-B", "slow-a"), ("B-A", "slow-b")]
        self.config |= {"discover_links": True, "probe_delays": True, "probe_seconds": 0.1}
        for switch in self.config["nodes"].values():
            del switch["links"]
        authority = trustme.CA()
        authority.cert_pem.write_to_path(self.folder / "ca.pem")
        for name, signer in ("ours", authority), ("switch", authority), ("stranger", trustme.CA()):
            pem = signer.issue_cert(name).private_key_and_cert_chain_pem
            pem.write_to_path(self.folder / f"{name}.pem")
        files = {"cert": "ours.pem", "key": "ours.pem", "ca": "ca.pem"}
        self.config["listen"] = {key: str(self.folder / name) for key, name in files.items()}

    def _start_functions(self):
        super()._start_functions()
        delay = slow_link.__file__
        self.core.start("slow", sys.executable, delay, "slow-a", "slow-b", 0.03)
        wait_for(lambda: "ready" in self.log("slow"))

    def show_certificate(self, name):
        pem = self.folder / f"{name}.pem"
        self.core.run("ovs-vsctl", "set-ssl", pem, pem, self.folder / "ca.pem")


def test_over_tls_links_are_found_and_a_slow_one_is_measured_and_left():
    def delays():
        events = json_lines(lab.log("controller").rpartition("\n")[0])
        told = (
            e for e in events if (e.get("type"), e.get("status")) == ("link_update", "accepted")
        )
        return {event["source"] + event["target"]: event["latency_ms"] for event in told}

    with SlowLab() as lab:
        lab.show_certificate("stranger")
        for node in CORES:
            lab.core.run("ovs-vsctl", "set", "controller", node, 'target="ssl:127.0.0.1:6653"')
        lab.core.start(
            "controller", sys.executable, "-m", "sfcd_openflow", lab.folder / "openflow.json"
        )
        wait_for(lambda: "CERTIFICATE_VERIFY_FAILED" in lab.log("controller"))
        assert "switch connected" not in lab.log("controller")

        lab.show_certificate("switch")
        wait_for(lambda: len(delays()) == 2 * len(network.LINKS))
        wait_for(lambda: 25 < delays()["AB"] == delays()["BA"] < 40 and delays()["AC"] < 5)
        there, _ = lab.send(*there_and_back())
        assert there["chains"][0]["paths"][0][:2] == ["A", "C"]
        assert wait_for(lab.ping) in (ON_B, ON_C)
        assert "Traceback" not in lab.log("controller")
