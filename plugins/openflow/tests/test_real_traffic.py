"""What real traffic meets: fragments, VLANs, updates, restarts and a shared NAT.

The tests share one lab, since building it takes longer than most of them. Each leaves it with a
running controller and no chains.
"""

import os
import re
import signal
import sys
import time
from pathlib import Path

from sfcd_openflow.lab.real import SERVER, SERVER_6, Lab, chain

from plugins.openflow.tests.forwarding_lab import NEEDS_A_LAB
from tests.support.networks import departure
from tests.support.processes import wait_for

DATAGRAMS = sys.executable, Path(__file__).with_name("datagrams.py")
BLOCKED, ALLOWED = 5353, 5354
SIZES = "1400", "1473", "9000"

pytestmark = NEEDS_A_LAB


class TaggedLab(Lab):
    """Each host is behind an ordinary switch, which puts it in a VLAN of its own."""

    def _equip(self):
        super()._equip()
        del self.config["scaling"], self.config["fail_closed"]
        for vlan, node in enumerate(self.hosts, 7):
            host = self.config["nodes"][node]["host"]
            host |= {"vlan": vlan, "answer_for": ["10.0.0.0/24", "192.0.2.0/24", "::/0"]}
            self._ports[node][host["port"] - 1] = f"{node}-trunk"
            self._cables.append((f"{node}-trunk", f"{node}-uplink"))

    def _start_functions(self):
        for vlan, node in enumerate(self.hosts, 7):
            command = f"add-br edge{node} -- set bridge edge{node} datapath_type=netdev"
            command += f" -- add-port edge{node} {node}-host tag={vlan}"
            self.core.run("ovs-vsctl", *f"{command} -- add-port edge{node} {node}-uplink".split())
        super()._start_functions()
        self.hosts["D"].start("udp", *DATAGRAMS, "serve", BLOCKED, ALLOWED)
        self.controller = self.start_controller()

    def install(self, *events):
        """Send the events, and wait until the controller has installed what they changed."""
        decisions = self.send(*events)
        assert {decision["status"] for decision in decisions} == {"accepted"}
        for decision in decisions:
            for entry in decision["chains"]:
                wait_for(lambda e=entry, d=decision: self.is_installed(e["chain"], d["seq"]))
        return decisions

    def is_installed(self, name, seq):
        said = [r for r in self.heard("reports") if (r["chain"], r["by"]) == (name, "controller")]
        return said and said[-1]["seq"] >= seq and said[-1]["state"] == "installed"

    def echoed(self, address, port, *sizes):
        return self.hosts["A"].run(*DATAGRAMS, "send", address, port, *sizes).split()

    def stop_controller(self):
        self.controller.terminate()
        self.controller.wait()

    def live_chains(self):
        states = {c["chain"]: c["state"] for d in self.heard("decisions") for c in d["chains"]}
        return [name for name, state in states.items() if state != "removed"]


def test_real_traffic(subtests):
    with TaggedLab() as lab:
        for case in (
            fragments_follow_their_own_chain,
            updates_lose_no_packet,
            chains_outlive_the_controller,
            a_download_survives_a_restart_of_the_switches,
            a_shared_nat_keeps_its_chains_and_their_dscps,
            a_second_controller_stands_by_and_takes_over,
            a_flood_is_kept_from_the_controller,
        ):
            with subtests.test(case.__name__):
                case(lab)
            if names := lab.live_chains():
                lab.send(*map(departure, names))
        print(lab.log("controller"))
        assert "set `fail_closed: true`" in lab.log("controller")
        assert not re.search("refused|lacks|Traceback|not sfcd's", lab.log("controller"))


def fragments_follow_their_own_chain(lab):
    chains = [
        chain(f"{name}-{address}", vnfs, dst_ip=address, **match)
        for address in (SERVER, SERVER_6)
        for name, vnfs, match in (
            ("blocked", "FW", {"protocol": "udp", "dst_port": BLOCKED}),
            ("allowed", "NAT", {"protocol": "udp", "dst_port": ALLOWED}),
            ("rest", "NAT", {}),
        )
    ]
    lab.install(*chains)
    for address in SERVER, SERVER_6:
        wait_for(lambda address=address: lab.echoed(address, ALLOWED, 1))
        assert lab.echoed(address, BLOCKED, *SIZES) == []
    assert lab.counted("B", "blocked") == 2 * (1 + 2 + 7)  # Every fragment met the firewall.

    # Fragments shorter than Open vSwitch will reassemble are dropped, not let round.
    lab.hosts["A"].run("ip", "route", "add", SERVER, "dev", "eth0", "mtu", "lock", 600)
    assert lab.echoed(SERVER, BLOCKED, 1000) == []
    lab.hosts["A"].run("ip", "route", "delete", SERVER)

    lab.send(departure(f"rest-{SERVER}"), departure(f"rest-{SERVER_6}"))
    wait_for(lambda: not lab.answers())
    for address in SERVER, SERVER_6:
        assert lab.echoed(address, ALLOWED, *SIZES) == list(SIZES)
    assert f"{BLOCKED}:" not in lab.log("udp")


def updates_lose_no_packet(lab):
    def update(**fields):
        lab.install({"type": "update", "chain": "edited", **fields})

    lab.install(chain("edited", "NAT", dst_ip=SERVER))
    wait_for(lambda: not lab.process_of("B", "FW"))
    with lab.pinging(size=56, interval=0.005) as answered:
        update(match={"dst_ip": "10.0.0.0/24", "protocol": "icmp"}, priority=3)
        update(vnfs=["FW", "NAT"], max_latency_ms=100)  # The agent must start the firewall first.
        wait_for(lambda: lab.counted("B", "replies"))
        update(vnfs=["NAT"], match={"dst_ip": SERVER})
        wait_for(lambda: not lab.process_of("B", "FW"))
        pings = len(lab.log("ping"))
        wait_for(lambda: " ttl=" in lab.log("ping")[pings:])
    assert (len(answered) > 100, answered.count(False)) == (True, 0)

    # Turned round, it takes the server's packets, and its old classifier goes.
    update(source="D", target="A", vnfs=["FW"], match={"dst_ip": "10.0.0.1"})
    assert " 1 received" in lab.hosts["D"].run("ping", "-c1", "-W5", "10.0.0.1")
    assert not [flow for flow in lab.flows("A") if f"nw_dst={SERVER} " in flow]


def chains_outlive_the_controller(lab):
    lab.install(chain("four", "FW NAT", dst_ip=SERVER), chain("six", "FW NAT", dst_ip=SERVER_6))
    lab.stop_controller()
    try:
        for host in lab.hosts.values():
            host.run("ip", "neighbour", "flush", "all")
        lab.inside("B", "NAT", "ip", "neighbour", "flush", "all")
        assert (lab.download(SERVER), lab.download(SERVER_6)) == ("192.0.2.11", "2001:db8::b")
        # The switch answers for the whole prefix, but not a host that announces its own address.
        for wanted, is_answered in ("10.0.0.129", True), ("10.0.0.1", False):
            assert lab.hosts["A"].run(sys.executable, "-c", ASK, wanted) == f"{is_answered}\n"
    finally:
        lab.controller = lab.start_controller()


ASK = """
import select, socket, sys
wire = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
wire.bind(("eth0", 0x806))
start = "ffffffffffff 02000000000a 0806 0001 0800 0604 0001 02000000000a 0a000001 000000000000"
wire.send(bytes.fromhex(start) + socket.inet_aton(sys.argv[1]))
print(bool(select.select([wire], [], [], 0.5)[0]))
"""
SPEAKER = """
import pathlib, socket, sys, time
server = socket.create_server(("", 81)); print("listening", flush=True)
client = server.accept()[0]; print("accepted", flush=True)
pathlib.Path(sys.argv[1]).read_text(); client.sendall(b"still here"); time.sleep(60)
"""


def a_download_survives_a_restart_of_the_switches(lab):
    lab.install(chain("idle", "NAT", src_ip="10.0.0.1", dst_ip=SERVER, protocol="tcp", dst_port=81))
    os.mkfifo(lab.folder / "speak")
    lab.hosts["D"].start("speaker", sys.executable, "-c", SPEAKER, lab.folder / "speak")
    wait_for(lambda: lab.log("speaker"))
    client = f"import socket; print(socket.create_connection(('{SERVER}', 81)).recv(99))"
    lab.hosts["A"].start("hearer", sys.executable, "-c", client)
    wait_for(lambda: "accepted" in lab.log("speaker"))
    lab.restart_switches()
    wait_for(lambda: lab.log("controller").count("come back without its flows") == 4)
    (lab.folder / "speak").write_text("")
    wait_for(lambda: "still here" in lab.log("hearer"))


def a_shared_nat_keeps_its_chains_and_their_dscps(lab):
    def dscps():
        """The label of the visit that each DSCP stands for, on both of the NAT's ports."""
        flows = "\n".join(lab.flows("B"))
        return set(re.findall(r"in_port=(\d+),nw_tos=(\d+) actions=set_field:(\S+)->eth_s", flows))

    def replies_to_b():
        flows = lab.ofctl("--names", "dump-flows", "D", "ip").splitlines()
        return [flow for flow in flows if flow.endswith('output:"D-B"')]

    def crosses(link):
        return f'"{link}"' in lab.ofctl("--names", "dump-flows", "B", "ip")

    wait_for(lambda: not dscps())
    light = {"users": 1, "bandwidth_kbps": 100}
    chains = [chain(f"n{n}", "NAT", protocol="udp", dst_port=ALLOWED + n) for n in range(40)]
    placed = lab.install(*(each | light for each in chains))
    assert {decision["chains"][0]["nodes"][0] for decision in placed} == {"B"}
    before, heard = dscps(), len(lab.heard("reports"))
    assert (len(before), len(replies_to_b())) == (80, 80)

    lab.set_link("BD", "down")
    # Once the chains' new paths take replies, none stays on the dead path for it to drain.
    (flows,) = wait_for(lambda: [f for f in [replies_to_b()] if all("ct_mark" in x for x in f)])
    assert flows == []
    wait_for(lambda: not crosses("B-D"))
    wait_for(lambda: lab.echoed(SERVER, ALLOWED, 1))
    assert dscps() == before

    # This time the chains are rerouted while no controller runs.
    lab.stop_controller()
    lab.set_link("BD", "up")
    lab.send({"type": "link_up", "source": "B", "target": "D"})
    lab.set_link("CD", "down")
    lab.send({"type": "link_down", "source": "C", "target": "D"})
    lab.controller = lab.start_controller()
    wait_for(lambda: not crosses("B-C"))
    wait_for(lambda: lab.echoed(SERVER, ALLOWED, 1))
    assert dscps() == before
    assert {report["state"] for report in lab.heard("reports")[heard:]} == {"installed"}
    lab.set_link("CD", "up")


def a_second_controller_stands_by_and_takes_over(lab):
    standby = lab.start_standby()
    lab.install(chain("first", "NAT", dst_ip=SERVER))
    assert "leading" not in lab.log("standby")
    assert "reported" not in lab.log("standby")

    with lab.pinging(size=56, interval=0.01) as answered:
        lab.controller.send_signal(signal.SIGSTOP)
        lab.install(chain("second", "NAT", dst_ip=SERVER_6))
        assert lab.download(SERVER_6) == "2001:db8::b"
        stood_by = lab.log("controller").count("standing by")
        lab.controller.send_signal(signal.SIGCONT)
        wait_for(lambda: lab.log("controller").count("standing by") > stood_by)
    assert all(answered)
    assert lab.log("standby").count('"leading"') == 1
    lab.stop_controller()
    lab.controller = standby


def a_flood_is_kept_from_the_controller(lab):
    def counted(field):
        shown = lab.ofctl("meter-stats", "A")
        return int(re.search(field, shown)[1])

    started = time.monotonic()
    lab.hosts["A"].run(*DATAGRAMS, "flood", 3000)
    wait_for(lambda: counted(r"packet_in_count:(\d+)") > 1000)
    passed = counted(r"packet_in_count:(\d+)") - counted(r"0: packet_count:(\d+)")
    assert passed <= 200 + 200 * (time.monotonic() - started)
