"""Links that fail in each way, and fragments without replies, in one shared lab."""

import re
import signal
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from sfcd_openflow.lab import slow_link
from sfcd_openflow.lab.network import ADDRESSES

from plugins.openflow.tests.forwarding_lab import NEEDS_A_LAB, ForwardingLab, there_and_back
from tests.support.networks import arrival, departure
from tests.support.processes import json_lines, wait_for

DATAGRAMS = sys.executable, Path(__file__).with_name("datagrams.py")
ON_B = ["B-NAT", "B-FW", "B-TM", "B-FW", "B-NAT", "B-FW"]

pytestmark = NEEDS_A_LAB


class ProtectedLab(ForwardingLab):
    """The links from B and from C to D pass through a box that can drop all their frames."""

    def _equip(self):
        super()._equip()
        self.config |= {"fast_failover": True, "probe_seconds": 0.2}
        self.config["nodes"]["D"]["fragments"] = "drop"
        for near in "BC":
            self._cables.remove((f"{near}-D", f"D-{near}"))
            self._cables += [(f"{near}-D", f"box-{near}1"), (f"D-{near}", f"box-{near}2")]

    def _start_functions(self):
        super()._start_functions()
        wire = slow_link.__file__
        self.boxes = {
            near: self.core.start("box", sys.executable, wire, f"box-{near}1", f"box-{near}2", 0)
            for near in "BC"
        }
        wait_for(lambda: self.log("box").count("ready") == 2)
        self.hosts["D"].start("udp", *DATAGRAMS, "serve", 53, 54)
        self.controller = self.start_controller()

    def told(self, source, target):
        """What the controller has told sfcd of one way of a link."""
        lines = json_lines(self.log("controller").rpartition("\n")[0])
        ends = {"source": source, "target": target}.items()
        return [line["type"] for line in lines if ends <= line.items()]

    def uses(self, near, far):
        group = 0x5FCD0000 + self.config["nodes"][near]["links"][far]
        return any(f"group:{group}" in flow for flow in self.flows(near))

    def has_bypass(self, node):
        groups = self.ofctl("dump-groups", node).splitlines()[1:]
        return len(groups) == len(self.config["nodes"][node]["links"]) and all(
            "push_mpls" in group for group in groups
        )


@contextmanager
def frozen(process):
    process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        process.send_signal(signal.SIGCONT)


def test_faults(subtests):
    with ProtectedLab() as lab:
        lab.send(*there_and_back())
        assert wait_for(lab.ping) == ON_B
        for case in (
            fragments_follow_their_chain_or_are_dropped,
            switches_lead_traffic_round_a_cut_by_themselves,
            a_link_that_fails_again_is_held_down,
            a_link_that_drops_every_frame_is_left,
            bfd_takes_a_link_down,
            a_higher_priority_is_mended_first,
        ):
            with subtests.test(case.__name__):
                case(lab)
        print(lab.log("controller"))
        assert not re.search("refused|lacks|Traceback", lab.log("controller"))


def fragments_follow_their_chain_or_are_dropped(lab):
    def crossed(port, size):
        functions, arrived = len(lab.log("functions")), len(lab.log("udp"))
        echoed = lab.hosts["A"].run(*DATAGRAMS, "send", ADDRESSES["D"], port, size).split()
        assert lab.log("udp")[arrived:] == f"{port}:{size}\n"
        return set(re.findall(r"B-\w+", lab.log("functions")[functions:])), bool(echoed)

    lab.send(
        arrival(
            "dns",
            "A",
            "D",
            1,
            ["TM"],
            match={"dst_ip": ADDRESSES["D"], "protocol": "udp", "dst_port": 53},
        )
    )
    wait_for(lambda: crossed(53, 100) == ({"B-TM", "B-FW"}, True))
    # The echo would cross the firewall, but D is set to drop fragments.
    assert crossed(53, 4000) == ({"B-TM"}, False)
    assert crossed(54, 4000) == ({"B-NAT", "B-FW", "B-TM"}, False)
    lab.send(departure("dns"))


def switches_lead_traffic_round_a_cut_by_themselves(lab):
    wait_for(lambda: all(map(lab.has_bypass, "ABCD")))
    assert lab.uses("A", "B")
    with frozen(lab.controller):
        lab.set_link("AB", "down")
        assert wait_for(lab.ping, seconds=2) == ON_B
        assert lab.told("A", "B") == ["link_up"]
    wait_for(lambda: not lab.uses("A", "B"))
    assert wait_for(lab.ping) == ON_B
    lab.set_link("AB", "up")
    wait_for(lambda: lab.told("A", "B") == ["link_up", "link_down", "link_up"])


def a_link_that_fails_again_is_held_down(lab):
    lab.set_link("AB", "down")
    wait_for(lambda: lab.told("A", "B")[-1] == "link_down")
    mended_at = time.monotonic()
    lab.set_link("AB", "up")
    wait_for(lambda: lab.told("A", "B")[-1] == "link_up")
    assert time.monotonic() - mended_at >= 2


def a_link_that_drops_every_frame_is_left(lab):
    assert lab.uses("B", "D")
    with frozen(lab.boxes["B"]):
        wait_for(lambda: lab.told("B", "D") == ["link_up", "link_down"])
        assert wait_for(lab.ping) == ON_B
    wait_for(lambda: lab.told("B", "D") == ["link_up", "link_down", "link_up"])


def bfd_takes_a_link_down(lab):
    def bfd(end):
        return lab.core.run("ovs-vsctl", "get", "interface", end, "bfd_status:state").strip()

    wait_for(lambda: lab.uses("C", "D"))
    settings = "bfd:enable=true", "bfd:min_rx=100", "bfd:min_tx=100"
    with frozen(lab.controller):  # Or it would see the link down until BFD is up.
        for end in "C-D", "D-C":
            lab.core.run("ovs-vsctl", "set", "interface", end, *settings)
        wait_for(lambda: bfd("C-D") == bfd("D-C") == "up")
        with frozen(lab.boxes["C"]):
            wait_for(lambda: bfd("C-D") == bfd("D-C") == "down")
            assert wait_for(lab.ping, seconds=2) == ON_B


def a_higher_priority_is_mended_first(lab):
    def classifiers():
        """The age and the group of each chain's, by its number."""
        flows = lab.ofctl("dump-flows", "A", "ip,nw_dst=10.1.0.0/24")
        found = re.findall(r"duration=([\d.]+)s.*nw_dst=10.1.0.(\d+) .*group:(\d+)", flows)
        return {int(number): (float(age), group) for age, number, group in found}

    matches = [{"dst_ip": f"10.1.0.{number}"} for number in range(120)]
    events = [arrival(f"c{n:03}", "A", "D", 1, ["FW"], match=m) for n, m in enumerate(matches)]
    events[-1]["priority"] = 1
    first_hop = lab.send(*events)[-1]["chains"][0]["paths"][0][:2]
    wait_for(lambda: len(classifiers()) == len(events))
    _, old_group = classifiers()[119]
    with frozen(lab.controller):  # So that it hears of all the moves at once.
        lab.send({"type": "link_down", "source": first_hop[0], "target": first_hop[1]})
    wait_for(lambda: old_group not in {group for _, group in classifiers().values()})
    ages = {number: age for number, (age, _) in classifiers().items()}
    assert all(ages[119] > ages[number] for number in range(100, 119))
