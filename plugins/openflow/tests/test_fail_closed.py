"""No packet gets round its chain, and no reply to another site, on Open vSwitch."""

import re
import sys

from sfcd_openflow.lab.leaks import LeakLab
from sfcd_openflow.lab.namespaces import Namespace
from sfcd_openflow.lab.real import SERVER, chain

from plugins.openflow.tests.forwarding_lab import NEEDS_A_LAB
from tests.support.processes import wait_for

pytestmark = NEEDS_A_LAB

# `python -m sfcd_openflow.lab.bench leaks` draws a long series from these steps and the others.
SERIES = [
    "kill_the_firewall",
    "lose_a_table",
    "fill_a_table",
    "take_over",
    "restart_switches",
    "cut",
]
VICTIM, PORT = "10.0.0.1", 6000
SPEAKER = f"""
import socket, time
server = socket.socket(socket.AF_INET, socket.SOCK_DGRAM); server.bind(("", {PORT}))
print("listening", flush=True)
client = server.recvfrom(99)[1]; server.setblocking(False)
while True:
    server.sendto(b"reply", client); time.sleep(0.02)
    try: print(server.recv(99).decode(), flush=True)
    except BlockingIOError: pass
"""
CLIENT = f"""
import socket, sys, time
client = socket.socket(socket.AF_INET, socket.SOCK_DGRAM); client.bind(("{VICTIM}", 7002))
client.settimeout(0.05)
while True:
    client.sendto(sys.argv[1].encode(), ("{SERVER}", {PORT}))
    try:
        for _ in range(5): print(client.recv(99).decode(), flush=True)
    except TimeoutError: pass
"""
FORGER = f"""
import socket
from os_ken.lib.packet import ethernet, ipv4, packet, udp
addresses = ipv4.ipv4(src="{SERVER}", dst="{VICTIM}", proto=17)
link = ethernet.ethernet("02:5f:cd:ff:ff:ff", "02:00:00:00:00:0c")
frame = packet.Packet(protocols=[link, addresses, udp.udp({PORT}, 7002), b"forged"])
frame.serialize()
socket.socket(socket.AF_PACKET, socket.SOCK_RAW).sendto(frame.data, ("eth0", 0))
"""


class ThreeSiteLab(LeakLab):
    """A third host, on C, has the same address as the one on A."""

    def _equip(self):
        super()._equip()
        del self.config["scaling"]
        self.other, mac = Namespace(self._cleanup, self.folder), "02:00:00:00:00:0c"
        peer = f"peer name eth0 address {mac} netns {self.other.pid}"
        self.core.run(*f"ip link add C-host up type veth {peer}".split())
        self.other.run(
            "ip", "-batch", "-", stdin=f"address add {VICTIM}/24 dev eth0\nlink set eth0 up"
        )
        self.other.run("ethtool", "-K", "eth0", "tx", "off")
        host = {"port": self._port("C", "C-host"), "mac": mac, "answer_for": ["0.0.0.0/0"]}
        self.config["nodes"]["C"]["host"] = host

    def install(self, *events):
        for decision in self.send(*events):
            for name in (each["chain"] for each in decision["chains"] if each["nodes"]):
                wanted = {"seq": decision["seq"], "state": "installed"}.items()
                wait_for(lambda n=name, wanted=wanted: wanted <= self.last_report(n).items())

    def hears_more(self, log, word):
        before = self.log(log).count(word)
        wait_for(lambda: self.log(log).count(word) > before + 3)


def test_fail_closed(subtests):
    with ThreeSiteLab() as lab:
        assert list(lab.run(1, SERIES)) == ["arrive", *SERIES]
        for case in a_connection_stays_at_its_site, a_reroute_waits_for_no_agent:
            with subtests.test(case.__name__):
                case(lab)
        print(lab.log("controller"))
        assert "forbidden" not in lab.log("heard")
        assert "Traceback" not in lab.log("controller") + lab.log("agent-B")


def a_connection_stays_at_its_site(lab):
    def udp(name, **fields):
        return chain(name, "FW", dst_ip=SERVER, protocol="udp", dst_port=PORT) | fields

    back = chain("back", "FW", dst_ip=VICTIM) | {"source": "C", "target": "A"}
    lab.hosts["D"].start("speaker", sys.executable, "-c", SPEAKER)
    lab.install(
        {"type": "batch", "events": [udp("own"), udp("spare"), udp("far", source="C"), back]}
    )
    victim = lab.hosts["A"].start("victim", sys.executable, "-c", CLIENT, "victim")
    lab.hears_more("victim", "reply")
    lab.other.start("other", sys.executable, "-c", CLIENT, "other")
    lab.hears_more("speaker", "other")

    # A packet in the server's name must not make the victim's requests into replies to it.
    lab.add_rule(lab.heard("decisions")[-1]["chains"][-1]["nodes"][0], f"udp sport {PORT} accept")
    lab.other.run(sys.executable, "-c", FORGER)
    wait_for(lambda: "forged" in lab.log("victim"))
    lab.hears_more("speaker", "victim")

    departures = [{"type": "departure", "chain": name} for name in ("own", "back")]
    lab.install({"type": "batch", "events": departures})
    wait_for(lambda: sum("ct_mark=" in flow for flow in lab.flows("D")) == 6)  # Its path has gone.
    lab.hears_more("victim", "reply")
    assert lab.log("other") == ""

    # The connection follows its own chain, even to another source.
    victim.kill()
    moved = {"type": "update", "chain": "spare", "source": "C"}
    lab.install({"type": "batch", "events": [{"type": "departure", "chain": "far"}, moved]})
    lab.hears_more("other", "reply")


def a_reroute_waits_for_no_agent(lab):
    for process in *lab.agents.values(), lab.controller:
        process.kill()
    flows = lab.ofctl("--names", "dump-flows", "D", "mpls")
    lab.set_link(re.search(r'in_port="D-(\w)"', flows)[1] + "D", "down")
    lab.controller = lab.start_controller()
    lab.check("cut")
