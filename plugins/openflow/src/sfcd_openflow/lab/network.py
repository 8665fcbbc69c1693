"""Four Open vSwitch bridges and two hosts, with sfcd. A subclass brings the functions."""

import json
import subprocess
import sys
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from sfcd_openflow.flows import OWNER, OWNER_MASK
from sfcd_openflow.lab.namespaces import LabError, Namespace, wait_until

CORES = {"A": 0, "B": 1, "C": 4, "D": 0}
LINKS = {"AB": 1, "BD": 1, "AC": 2, "CD": 2, "BC": 1}  # Each link's delay in ms, as sfcd is told.
ADDRESSES = {"A": "10.0.0.1", "D": "10.0.0.2"}
BROKER = "mqtt://127.0.0.1:1883"  # It is inside the lab's namespace.
SFCD = (sys.executable, "-m", "orchestrator")

_CONTROLLER = "tcp:127.0.0.1:6653"
_STANDBY_PORT = 6654
_VSWITCHD = "ovs-vswitchd", "--disable-system"
_LINES_OF_A_LOG = 5
_MTU = 1600  # With room for the labels.


class Network(ABC):
    _vswitchd: subprocess.Popen[bytes]

    def __enter__(self) -> Self:
        self._cleanup = ExitStack()  # The namespaces add to it for as long as the lab runs.
        with ExitStack() as on_failure:
            on_failure.push(self._cleanup)
            made = tempfile.TemporaryDirectory(prefix="sfcd-lab-")
            self.folder = Path(self._cleanup.enter_context(made))
            self.core = Namespace(self._cleanup, self.folder)
            self.hosts = {node: Namespace(self._cleanup, self.folder) for node in ADDRESSES}
            self._start_daemon()
            self._wire()
            self._start_switches()
            wait_until(lambda: '"online"' in self.log("sfcd"), "sfcd, which must be installed too")
            self._start_functions()
            on_failure.pop_all()
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if isinstance(error, LabError):  # The logs go with the lab, so the error keeps their ends.
            for log in sorted(self.folder.glob("*.log")):
                last_lines = log.read_text(errors="replace").splitlines()[-_LINES_OF_A_LOG:]
                error.add_note("\n  ".join([f"{log.name} ends with:", *last_lines]))
        self._cleanup.close()

    def start_controller(self) -> subprocess.Popen[bytes]:
        seen = self.log("controller").count("switch connected")
        terms, config = self.log("controller").count('"leading"'), self.folder / "openflow.json"
        child = self.core.start("controller", sys.executable, "-m", "sfcd_openflow", config)
        wait_until(
            lambda: self.log("controller").count("switch connected") >= seen + len(CORES),
            "the switches to connect",
        )
        wait_until(lambda: self.log("controller").count('"leading"') > terms, "the lead")
        return child

    def start_standby(self) -> subprocess.Popen[bytes]:
        """Start a second controller, which logs to `standby`, and give it to every switch."""
        config = self.folder / "standby.json"
        config.write_text(json.dumps(self.config | {"listen": {"port": _STANDBY_PORT}}))
        (self.folder / "standby.log").unlink(missing_ok=True)
        child = self.core.start("standby", sys.executable, "-m", "sfcd_openflow", config)
        wait_until(lambda: "following sfcd" in self.log("standby"), "the standby to start")
        create = f'--id=@c create controller target="tcp:127.0.0.1:{_STANDBY_PORT}"'
        for node in CORES:
            command = f"-- {create} max_backoff=1000 -- add bridge {node} controller @c"
            self.core.run("ovs-vsctl", *command.split())
        wait_until(lambda: "standing by" in self.log("standby"), "the standby to see the leader")
        return child

    def send(self, *events: Mapping[str, object]) -> list[dict[str, Any]]:
        lines = "".join(f"{json.dumps(event)}\n" for event in events)
        receipts = self.core.run(
            *SFCD, "replay", "-", "--broker", BROKER, "--decisions", "-", stdin=lines
        )
        return list(map(json.loads, receipts.splitlines()))

    def log(self, name: str) -> str:
        path = self.folder / f"{name}.log"
        return path.read_text() if path.exists() else ""

    def flows(self, node: str, *, ours: bool = True) -> list[str]:
        only = [f"cookie={OWNER:#x}/{OWNER_MASK:#x}"] if ours else []
        return self.ofctl("--no-stats", "dump-flows", node, *only).splitlines()

    def ofctl(self, *arguments: str) -> str:
        return self.core.run("ovs-ofctl", "-O", "OpenFlow13", *arguments)

    def set_link(self, link: str, state: str) -> None:
        self.core.run("ip", "link", "set", f"{link[0]}-{link[1]}", state)

    def set_controller(self, node: str, *, connected: bool) -> None:
        """Connect or disconnect a switch. Open vSwitch drops its flows at either change."""
        change = _controller_of(node) if connected else ["del-controller", node]
        self.core.run("ovs-vsctl", *change)

    def restart_switches(self) -> None:
        """Restart Open vSwitch, so that the switches forget their flows and their connections."""
        self._vswitchd.kill()
        self._vswitchd.wait()
        self._vswitchd = self.core.start("vswitchd", *_VSWITCHD)

    def start_witness(self) -> None:
        self.core.start("witness", sys.executable, "-m", "sfcd_openflow.lab.witness")
        wait_until(lambda: "listening" in self.log("witness"), "a subscription")

    def heard(self, topic: str) -> list[dict[str, Any]]:
        """Return the messages on one of sfcd's topics since the witness started."""
        lines = (line.partition(" ") for line in self.log("witness").split("\n")[:-1])
        return [json.loads(text) for name, _, text in lines if name == f"sfc/{topic}"]

    @abstractmethod
    def _equip(self) -> None:
        """Add the functions to `config`, and any cables that they need."""

    @abstractmethod
    def _start_functions(self) -> None: ...

    def _port(self, node: str, interface: str) -> int:
        self._ports[node].append(interface)
        return len(self._ports[node])

    def _wire(self) -> None:
        switches: dict[str, Any] = {
            node: {"dpid": dpid, "links": {}, "vnfs": {}} for dpid, node in enumerate(CORES, 1)
        }
        self.config: dict[str, Any] = {"grace_seconds": 2, "nodes": switches}
        self._ports: dict[str, list[str]] = {node: [] for node in CORES}
        self._cables = [(f"{a}-{b}", f"{b}-{a}") for a, b in map(tuple, LINKS)]
        for near, far in (way for link in map(tuple, LINKS) for way in (link, link[::-1])):
            switches[near]["links"][far] = self._port(near, f"{near}-{far}")
        for node in ADDRESSES:
            port = self._port(node, f"{node}-host")
            switches[node]["host"] = {"port": port, "mac": self._wire_host(node)}
        self._equip()
        cables = self._cables
        script = [f"link add {a} mtu {_MTU} type veth peer name {b} mtu {_MTU}" for a, b in cables]
        script += [f"link set {interface} up" for cable in cables for interface in cable]
        self.core.run("ip", "-batch", "-", stdin="\n".join(script))
        (self.folder / "openflow.json").write_text(json.dumps(self.config, indent=1))

    def _wire_host(self, node: str) -> str:
        host, mac = self.hosts[node], f"02:00:00:00:00:0{node.lower()}"
        peer = ["peer", "name", "eth0", "address", mac, "netns", host.pid]
        self.core.run("ip", "link", "add", f"{node}-host", "up", "type", "veth", *peer)
        script = [f"address add {ADDRESSES[node]}/24 dev eth0", "link set eth0 up"]
        host.run("ip", "-batch", "-", stdin="\n".join(script))
        host.run("ethtool", "-K", "eth0", "tx", "off")  # Or TCP's checksums are never filled in.
        return mac

    def _start_switches(self) -> None:
        database, socket = self.folder / "ovs.db", self.folder / "db.sock"
        self.core.run("ovsdb-tool", "create", database)
        self.core.start("ovsdb", "ovsdb-server", database, f"--remote=punix:{socket}")
        wait_until(socket.exists, "Open vSwitch's database")
        self.core.run("ovs-vsctl", "--no-wait", "init")
        self._vswitchd = self.core.start("vswitchd", *_VSWITCHD)
        for dpid, node in enumerate(CORES, 1):
            bridge = ["datapath_type=netdev", "fail_mode=secure", "protocols=OpenFlow13"]
            bridge += [f"other-config:datapath-id={dpid:016x}", "other-config:disable-in-band=true"]
            command = ["add-br", node, "--", "set", "bridge", node, *bridge]
            for number, interface in enumerate(self._ports[node], 1):
                command += ["--", "add-port", node, interface]
                command += ["--", "set", "interface", interface, f"ofport_request={number}"]
            self.core.run("ovs-vsctl", "--timeout=30", *command, "--", *_controller_of(node))

    def _start_daemon(self, *flags: object) -> None:
        topology = {
            "name": "lab",
            "nodes": [{"id": node, "cores": cores} for node, cores in CORES.items()],
            "links": [
                {"source": ends[0], "target": ends[1], "latency_ms": ms}
                for ends, ms in LINKS.items()
            ],
        }
        (self.folder / "topology.json").write_text(json.dumps(topology))
        files = ["--topology", self.folder / "topology.json", "--state", self.folder / "state"]
        self.daemon = self.core.start("sfcd", *SFCD, "serve", "--policy", "hca", *files, *flags)


def _controller_of(node: str) -> list[str]:
    return [
        "set-controller",
        node,
        _CONTROLLER,
        "--",
        "set",
        "controller",
        node,
        "max_backoff=1000",
    ]
