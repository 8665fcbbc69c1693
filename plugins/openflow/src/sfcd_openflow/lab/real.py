r"""The lab: sfcd, the controller and two agents, over four Open vSwitch bridges.

                     B: FW NAT
                    / | \
    10.0.0.1       A  |  D       10.0.0.2
    fd00::1         \ | /        fd00::2
                     C: FW NAT
"""

import json
import os
import re
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sfcd_openflow.lab import function, slow_link, web
from sfcd_openflow.lab.namespaces import wait_until
from sfcd_openflow.lab.network import ADDRESSES, Network

SERVER, SERVER_6 = ADDRESSES["D"], "fd00::2"
OPEN_PORT, BLOCKED_PORT = 80, 8080
LEAST_USERS = 2

_ADDRESSES_6 = {"A": "fd00::1", "D": SERVER_6}
_FIRST_FUNCTION_PORT = 10
_IMPATIENT = {"interval_seconds": 0.6, "grow_after_seconds": 1, "shrink_after_seconds": 2}


def chain(name: str, vnfs: str, **match: object) -> dict[str, object]:
    size = {"users": LEAST_USERS, "bandwidth_kbps": 1000}
    way = {"source": "A", "target": "D", "vnfs": vnfs.split(), "match": match}
    return {"type": "arrival", "chain": name, **way, **size}


CHAINS = chain("four", "FW NAT FW", dst_ip=SERVER), chain("six", "FW NAT", dst_ip=SERVER_6)


class Lab(Network):
    def start_agent(self, node: str) -> None:
        command = sys.executable, "-m", "sfcd_agent", self.folder / f"agent-{node}.json"
        self.agents[node] = self.core.start(f"agent-{node}", *command)

    def process_of(self, node: str, vnf: str) -> int | None:
        return function.process_of(self.folder, node, vnf)

    def kill(self, node: str, vnf: str) -> None:
        process = wait_until(lambda: self.process_of(node, vnf) or 0, f"{vnf} to run on {node}")
        os.kill(process, signal.SIGKILL)
        wait_until(lambda: self.process_of(node, vnf) != process, f"{vnf} to end")

    def inside(self, node: str, vnf: str, *command: str) -> str:
        return self.core.run("nsenter", f"--net={self.folder}/{node}-{vnf}.net", *command)

    def limit_mbps(self, node: str, vnf: str) -> float:
        shown = self.inside(node, vnf, "tc", "-json", "qdisc", "show", "dev", "to")
        return float(json.loads(shown)[0]["options"].get("rate", 0) * 8 / 1e6)

    def counted(self, node: str, counter: str) -> int:
        """Return a packet counter of the firewall on `node`: `replies` or `blocked`."""
        shown = self.inside(
            node, "FW", "nft", "--json", "list", "counter", "bridge", "lab", counter
        )
        return int(json.loads(shown)["nftables"][-1]["counter"]["packets"])

    def latest_reports(self, name: str) -> dict[str, str]:
        return {
            each["by"]: each["state"] for each in self.heard("reports") if each.get("chain") == name
        }

    def last_report(self, name: str) -> dict[str, Any]:
        """Return the last that the controller has said of a chain."""
        said = (each for each in self.heard("reports")[::-1] if each["by"] == "controller")
        return next((each for each in said if each["chain"] == name), {})

    def readings(self, name: str) -> list[dict[str, Any]]:
        messages = self.heard("measurements")
        return [
            each for message in messages for each in message["readings"] if each["chain"] == name
        ]

    def add_rule(self, node: str, rule: str) -> None:
        """Put an nftables rule before all others of the firewall on `node`."""
        self.inside(node, "FW", "nft", f"insert rule bridge lab forward {rule}")

    @contextmanager
    def slowed(self, node: str, seconds: float) -> Iterator[None]:
        """During the block, the firewall on `node` holds each frame back."""

        def rewire(*lines: str) -> None:
            self.core.run(*entering, "ip", "-batch", "-", stdin="\n".join(lines))

        entering = "nsenter", f"--net={self.folder}/{node}-FW.net"
        rewire("link add near up type veth peer name far", "link set far up master wire")
        command = sys.executable, "-I", slow_link.__file__, "to", "near", seconds
        rewire("link set to nomaster")
        delay = self.core.start("delay", *entering, *command)
        yield
        delay.kill()
        rewire("link delete near", "link set to master wire")

    def download(
        self, address: str, port: int = OPEN_PORT, seconds: float = 10, own: str = ""
    ) -> str:
        """Return the address that the server saw, or nothing unless the file came whole."""
        command = sys.executable, web.__file__, "fetch", address, port, seconds, own
        return self.hosts["A"].run(*command).strip()

    def answers(self) -> bool:
        return " 1 received" in self.hosts["A"].run("ping", "-c1", "-W0.3", SERVER, check=False)

    @contextmanager
    def pinging(self, size: int, interval: float) -> Iterator[list[bool]]:
        """Ping during the block. Afterwards the list says of each ping whether it was answered."""
        answered: list[bool] = []
        (self.folder / "ping.log").unlink(missing_ok=True)
        ping = self.hosts["A"].start("ping", "ping", "-n", "-s", size, "-i", interval, SERVER)
        wait_until(lambda: "icmp_seq" in self.log("ping"), "an answer to a ping")
        yield answered
        ping.send_signal(signal.SIGINT)
        ping.wait()
        numbers = set(map(int, re.findall(r"icmp_seq=(\d+) ttl", self.log("ping"))))
        answered += (number in numbers for number in range(1, max(numbers) + 1))

    def _equip(self) -> None:
        # Or the switches' own ends of the cables would talk to the functions.
        self.core.run("sysctl", "net.ipv6.conf.default.disable_ipv6=1")
        scaling = _IMPATIENT | {"min_users": LEAST_USERS}
        self.config |= {
            "fail_closed": True,
            "grace_seconds": 5,
            "replies": True,
            "scaling": scaling,
        }
        self.config |= {"discover_links": True, "probe_seconds": 0.3, "probe_chains": True}
        for node, switch in self.config["nodes"].items():
            del switch["links"]
            if node in self.hosts:
                switch["host"]["answer_for"] = ["0.0.0.0/0", "::/0"]
                script = f"address add {_ADDRESSES_6[node]}/64 dev eth0 nodad\n"
                script += "route add 0.0.0.0/0 dev eth0\nroute add ::/0 dev eth0"
                self.hosts[node].run("ip", "-batch", "-", stdin=script)
                continue
            switch["agent"] = True
            for index, (vnf, kind) in enumerate(function.KINDS.items()):
                port = _FIRST_FUNCTION_PORT + 2 * index
                switch["vnfs"][vnf] = {"kind": kind, "to": port, "back": port + 1}
                if kind == "router":
                    switch["vnfs"][vnf] |= {f"{end}_mac": mac for end, mac in function.MACS.items()}

    def _start_functions(self) -> None:
        os.mkfifo(self.folder / "lifeline")
        self._cleanup.callback(os.close, os.open(self.folder / "lifeline", os.O_RDWR))
        self.hosts["D"].start(
            "server", sys.executable, web.__file__, "serve", OPEN_PORT, BLOCKED_PORT
        )
        self.agents: dict[str, subprocess.Popen[bytes]] = {}
        for node in function.PUBLIC:
            functions = {vnf: self._commands(node, vnf) for vnf in function.KINDS}
            config = {
                "node": node,
                "check_seconds": 0.3,
                "drain_seconds": 1,
                "fail_closed": True,
                "functions": functions,
                **self._more_for_agent(node),
            }
            (self.folder / f"agent-{node}.json").write_text(json.dumps(config, indent=1))
            self.start_agent(node)
        self.start_witness()
        wait_until(lambda: "listening" in self.log("server"), "the server")
        for node in self.agents:
            self._await_agent(node)

    def _more_for_agent(self, node: str) -> dict[str, object]:
        """Return further keys for an agent's file."""
        return {}

    def _await_agent(self, node: str) -> None:
        what = "sfcd-agent, which must be installed too"
        wait_until(lambda: "following sfcd" in self.log(f"agent-{node}"), what)

    def _commands(self, node: str, vnf: str) -> dict[str, list[str]]:
        program, which = [sys.executable, "-I", function.__file__], [str(self.folder), node, vnf]
        return {
            "start": [*program, "start", *which],
            "resize": [*program, "resize", *which, "{millicores}"],
            "check": function.check_command(self.folder, node, vnf),
            "stop": [*program, "stop", *which],
        }
