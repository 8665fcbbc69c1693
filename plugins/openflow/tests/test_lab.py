"""Real functions, which the agents run: an nftables firewall as a bridge, and a NAT as a router."""

import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

from sfcd_openflow.lab.network import CORES
from sfcd_openflow.lab.real import CHAINS, SERVER, SERVER_6, Lab, chain

from plugins.openflow.tests.forwarding_lab import NEEDS_A_LAB
from tests.support.processes import wait_for

pytestmark = NEEDS_A_LAB

ON_C = "running: FW on C, NAT on C"


def test_one_command_shows_it_all_and_leaves_nothing_behind(tmp_path):
    interfaces = sorted(Path("/sys/class/net").iterdir())
    bare = {"TMPDIR": tmp_path, "PATH": "/usr/bin:/bin", "PYTHONPATH": os.getenv("PYTHONPATH", "")}
    shown = subprocess.check_output(
        [sys.executable, "-m", "sfcd_openflow.lab"], text=True, env=bare
    )
    print(shown)
    seen = dict(re.findall(r"^(\w.*)\.  +(.*)", shown, re.MULTILINE))

    assert seen["No chains yet"] == "running: nothing"
    assert seen["Two chains are installed"] == "running: FW on B, NAT on B"
    assert seen["A download over IPv4"] == "200,000 bytes; the server saw 192.0.2.11"
    assert seen["A download over IPv6"] == "200,000 bytes; the server saw 2001:db8::b"
    assert re.fullmatch(r"no answer; packets blocked: [1-9]\d*", seen["Port 8080"])
    steps = "Little traffic", "Traffic rises", "Traffic falls"
    for before, busy, after in zip(*(re.findall(r"\d+", seen[s]) for s in steps), strict=True):
        assert 0 < int(before) == int(after) < int(busy)
    assert re.fullmatch(rf"{ON_C}; 0 of \d{{3,}} pings lost", seen["B is drained"])
    assert seen["The firewall is killed"] == f"{ON_C}; the server saw 192.0.2.12"
    assert seen["No node may run a firewall"] == "20 pings; dropped at the source: 20"
    before, after = map(float, re.findall(r"[\d.]+", seen["The firewall adds 50 ms"]))
    assert before < 25 < after < 75
    reason = "packets go into 'FW' on 'C', and none come out"
    assert seen["It swallows every packet"] == f"reported: {reason}"
    assert re.fullmatch(r"after \d+ s; the server saw 192.0.2.11", seen["The chains leave it"])
    on_c = "powered on: C; the server saw 192.0.2.12"
    assert seen["B has gone to sleep"] == seen["They are placed on C"] == on_c
    assert seen["Both chains depart"] == "powered on: none"
    assert seen["They return; B cannot boot"] == "reported: B: the server did not come up in 4 s"

    assert shown.endswith("The lab is removed.\n")
    assert (list(tmp_path.iterdir()), sorted(Path("/sys/class/net").iterdir())) == ([], interfaces)


def test_shared_functions_restarts_and_reports():
    with Lab() as lab:
        try:
            controller = lab.start_controller()
            chains_wait_for_the_agent_and_then_share_its_functions(lab)
            a_reply_finds_a_new_path_by_itself(lab)
            restarts_change_nothing(lab, controller)
            a_firewall_may_drop_probes(lab)
            function = lab.process_of("B", "FW")
            only_a_port_that_stays_dead_is_reported(lab)
        finally:
            for name in "controller", "agent-B", "witness":
                print(lab.log(name))
        assert not re.search("refused|Traceback|not sfcd's", lab.log("controller"))
    wait_for(lambda: not Path(f"/proc/{function}/ns/net").exists())  # It ends with the lab.


def classifiers(lab):
    return [flow for flow in lab.flows("A") if "push_mpls" in flow]


def chains_wait_for_the_agent_and_then_share_its_functions(lab):
    lab.agents["B"].terminate()
    assert lab.agents["B"].wait() == 0
    lab.hosts["A"].run("ip", "address", "add", "10.0.0.3/24", "dev", "eth0")
    # Behind the NAT, its replies look just like those of `four`.
    twin = chain("twin", "NAT", src_ip="10.0.0.3", dst_ip=SERVER, protocol="tcp", dst_port=80)
    receipts = lab.send(*CHAINS, twin)
    wait_for(lambda: sum("->reg6" in flow for flow in lab.flows("D")) == 3)
    said = wait_for(lambda: lab.last_report("twin"))
    assert (said["reason"], said["dropping"]) == ("the agent of 'B' has not confirmed 'NAT'", True)
    assert (classifiers(lab), {each["state"] for each in lab.heard("reports")}) == ([], {"pending"})

    lab.start_agent("B")
    for name in "four", "six", "twin":
        wait_for(lambda name=name: lab.last_report(name)["state"] == "installed")
        said = [r for r in lab.heard("reports") if (r["chain"], r["state"]) == (name, "installed")]
        assert [each["by"] for each in said][:2] == ["agent:B", "controller"]
    report = {"chain": "twin", "seq": receipts[-1]["seq"], "state": "installed", "by": "controller"}
    assert report | {"dropping": False, "dropped_packets": 0} in lab.heard("reports")

    assert lab.download(SERVER, own="10.0.0.3") == "192.0.2.11"
    assert lab.counted("B", "replies") == 0
    assert lab.answers()
    assert lab.counted("B", "replies") == 2  # one for each visit
    assert (lab.download(SERVER), lab.download(SERVER_6)) == ("192.0.2.11", "2001:db8::b")


def a_reply_finds_a_new_path_by_itself(lab):
    """The server speaks first, once the path on which the connection was made has gone."""
    server = """
import pathlib, socket, sys, time
server = socket.create_server(("", 81)); print("listening", flush=True)
client = server.accept()[0]; print("accepted", flush=True)
pathlib.Path(sys.argv[1]).read_text(); client.sendall(b"still here"); time.sleep(60)
"""
    client = f"import socket; print(socket.create_connection(('{SERVER}', 81)).recv(99))"
    lab.send(chain("idle", "NAT", dst_ip=SERVER, protocol="tcp", dst_port=81))
    os.mkfifo(lab.folder / "speak")
    lab.hosts["D"].start("speaker", sys.executable, "-c", server, lab.folder / "speak")
    wait_for(lambda: "controller" in lab.latest_reports("idle") and lab.log("speaker"))
    lab.hosts["A"].start("hearer", sys.executable, "-c", client)
    wait_for(lambda: "accepted" in lab.log("speaker"))
    lab.set_link("BD", "down")
    wait_for(lambda: "D-B" not in lab.ofctl("--names", "dump-flows", "D"))
    (lab.folder / "speak").write_text("")
    wait_for(lambda: "still here" in lab.log("hearer"))


def restarts_change_nothing(lab, controller):
    def now():
        flows = {node: sorted(lab.flows(node)) for node in CORES}
        return flows, lab.process_of("B", "FW"), lab.process_of("B", "NAT")

    wait_for(lambda: "B-D" not in lab.ofctl("--names", "dump-flows", "B"))
    for child in controller, lab.agents["B"]:
        child.terminate()
        child.wait()
    before, heard, started = now(), len(lab.heard("reports")), time.monotonic()
    lab.start_agent("B")
    wait_for(lambda: len(lab.heard("reports")) >= heard + 4)
    # This switch loses its flows, and the controller has missed what the agent said.
    lab.ofctl("del-flows", "A")
    lab.start_controller()
    wait_for(lambda: now() == before, seconds=20)
    assert lab.download(SERVER) == "192.0.2.11"
    since = time.monotonic() - started
    ages = re.findall(r"duration=([\d.]+)s", lab.ofctl("dump-flows", "D"))
    assert min(map(float, ages)) > since  # None was removed and put back.


def a_firewall_may_drop_probes(lab):
    """Only `four` has traffic, and that speaks for the firewall of `six` too."""
    readings = {name: len(lab.readings(name)) for name in ("four", "six")}
    # A reading of the earlier controller may still have been on its way.
    wait_for(lambda: all(len(lab.readings(name)) > n + 1 for name, n in readings.items()))
    with lab.pinging(size=56, interval=0.05):
        lab.add_rule("B", "udp dport 24525 drop")
        wait_for(lambda: lab.log("controller").count("but other packets pass") == 2)
    assert "chain failed" not in lab.log("controller")


def only_a_port_that_stays_dead_is_reported(lab):
    def failures():
        return [each for each in lab.heard("reports") if each["state"] == "failed"]

    killed = lab.process_of("B", "NAT")
    os.kill(killed, signal.SIGKILL)
    wait_for(lambda: lab.process_of("B", "NAT") not in (None, killed) and lab.answers())
    assert failures() == []

    lab.core.run("ip", "link", "set", "B-FW-back", "down")
    report = wait_for(failures)[0]
    assert report.pop("chain") in ("four", "six")
    assert report.pop("seq") > 0
    assert (report.pop("dropping"), report.pop("dropped_packets") >= 0) == (True, True)
    reason = "a port of 'FW' on 'B' is down"
    assert report == {"state": "failed", "reason": reason, "node": "B", "by": "controller"}
