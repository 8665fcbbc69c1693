"""The lab's switches with functions that pass MPLS on, and a file with no key newer than 0.1."""

import sys
from itertools import product
from pathlib import Path

import pytest
from sfcd_openflow.lab.namespaces import wait_until, what_is_missing
from sfcd_openflow.lab.network import ADDRESSES, Network

MISSING = what_is_missing()
NEEDS_A_LAB = [pytest.mark.ovs, pytest.mark.skipif(bool(MISSING), reason=f"needs {MISSING}")]
FORWARDER = sys.executable, Path(__file__).with_name("forwarder.py")
FUNCTIONS = list(product("BC", ("NAT", "FW", "TM")))


class ForwardingLab(Network):
    def flows(self, node, *, ours=True):
        """Without those for LLDP, which are there whatever the chains."""
        return [flow for flow in super().flows(node, ours=ours) if "0x88cc" not in flow]

    def ping(self):
        """The functions that a ping from A to D and its answer crossed; None if none came."""
        before = len(self.log("functions"))
        if " 1 received" not in self.hosts["A"].run(
            "ping", "-c1", "-W0.3", ADDRESSES["D"], check=False
        ):
            return None
        return [line.split()[0] for line in self.log("functions")[before:].splitlines()]

    def _equip(self):
        for node, function in FUNCTIONS:
            name = f"{node}-{function}"
            self._cables += [(f"{name}-to", f"{name}-in"), (f"{name}-back", f"{name}-out")]
            ports = {end: self._port(node, f"{name}-{end}") for end in ("to", "back")}
            self.config["nodes"][node]["vnfs"][function] = ports
        for host, address in product(self.hosts.values(), ADDRESSES.values()):
            host.run(*f"ip neighbour add {address} lladdr 02:00:00:00:00:ff dev eth0".split())

    def _start_functions(self):
        self.core.start("functions", *FORWARDER, *map("-".join, FUNCTIONS))
        wait_until(lambda: "ready" in self.log("functions"), "the functions")


def there_and_back(users: int = 10, **match: object) -> list[dict[str, object]]:
    """VoIP from A to D, and a firewall on the way back: a chain carries one direction."""

    def chain(name: str, source: str, target: str, **fields: object) -> dict[str, object]:
        ends = {"source": source, "target": target}
        return {"type": "arrival", "chain": name, **ends, **fields}

    return [
        chain(
            "there",
            "A",
            "D",
            service="voip",
            users=users,
            match={"dst_ip": ADDRESSES["D"], **match},
        ),
        chain("back", "D", "A", vnfs=["FW"], users=1, match={"dst_ip": ADDRESSES["A"]}),
    ]
