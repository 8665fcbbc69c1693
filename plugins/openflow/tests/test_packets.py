"""Real packets, through real Open vSwitch."""

import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from sfcd_openflow.lab.namespaces import what_is_missing
from sfcd_openflow.lab.network import CORES, Lab, there_and_back

from tests.support.networks import arrival, departure, node_event
from tests.support.processes import wait_for

pytestmark = pytest.mark.ovs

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


@pytest.fixture(autouse=True)
def can_run():
    if missing := what_is_missing():
        pytest.skip(f"needs {missing}")


@pytest.fixture
def lab():
    with Lab() as lab:
        yield lab
        print(lab.log("controller"))
        assert not re.search("refused|Traceback", lab.log("controller"))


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
    wait_for(lambda: '"node_up"' in lab.log("controller"))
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


def test_one_command_runs_the_lab_and_leaves_nothing_behind(tmp_path):
    interfaces = sorted(Path("/sys/class/net").iterdir())
    command = [sys.executable, "-m", "sfcd_openflow.lab"]
    shown = subprocess.check_output(
        command, text=True, env={"TMPDIR": tmp_path, "PATH": "/usr/bin:/bin"}
    )
    assert " ".join(ON_B) in shown
    assert shown.count(" ".join(ON_C)) == 2
    assert shown.endswith("The lab is removed.\n")
    assert (list(tmp_path.iterdir()), sorted(Path("/sys/class/net").iterdir())) == ([], interfaces)
