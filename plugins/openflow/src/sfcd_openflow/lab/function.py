"""The commands that the lab's agents run. A function is nftables in a namespace of its own.

usage: function.py start|resize|stop FOLDER NODE VNF [MILLICORES]
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

KINDS = {"FW": "bridge", "NAT": "router"}
MACS = {"to": "02:00:00:00:01:01", "back": "02:00:00:00:01:02"}
PUBLIC = {"B": ("192.0.2.11", "2001:db8::b"), "C": ("192.0.2.12", "2001:db8::c")}
KBITS_PER_MILLICORE = 2000

_RULES_SECONDS = 0.1
_FIREWALL = """
table bridge lab {
    counter replies {}
    counter blocked {}
    chain forward {
        type filter hook forward priority filter
        iifname "back" counter name replies accept
        tcp dport 80 accept
        udp sport { 7000, 7002 } accept
        udp dport 24525 accept
        meta l4proto { icmp, ipv6-icmp } accept
        counter name blocked drop
    }
}"""
_NAT = """
table inet lab {
    chain postrouting {
        type nat hook postrouting priority 100
        oifname "back" snat ip to %s
        oifname "back" snat ip6 to %s
    }
}"""


def check_command(folder: Path, node: str, vnf: str) -> list[str]:
    family = "bridge" if KINDS[vnf] == "bridge" else "inet"
    nft = shutil.which("nft") or "/usr/sbin/nft"
    return [*_entering(folder / f"{node}-{vnf}.net"), nft, "list", "table", family, "lab"]


def process_of(folder: Path, node: str, vnf: str) -> int | None:
    """Return the id of the process that holds the function's namespace, if it runs."""
    if subprocess.run(check_command(folder, node, vnf), capture_output=True).returncode:
        return None
    try:
        return int((folder / f"{node}-{vnf}.net").readlink().parts[2])
    except FileNotFoundError:  # The agent has stopped it since the check.
        return None


def start(folder: Path, node: str, vnf: str) -> None:
    # The function reads a pipe that the lab holds open, so it outlives an agent but not the lab.
    of_server = folder / f"{node}.lifeline"  # A stand-in for the server may hold one too.
    pipe = of_server if of_server.exists() else folder / "lifeline"
    lifeline = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    os.set_blocking(lifeline, True)
    # Linux takes a dying namespace's rules away before its bridge, so the bridge must go first.
    script = "sh -c 'echo $$ && exec cat'; ip link delete wire 2>/dev/null"
    hold = ["unshare", "--net", "sh", "-c", script]
    holder = subprocess.Popen(hold, stdin=lifeline, stdout=subprocess.PIPE)
    # Until the holder is ready, it is still in the switches' namespace.
    if holder.stdout is None or not (line := holder.stdout.readline()):
        sys.exit("cannot make a network namespace")
    namespace = Path(f"/proc/{int(line)}/ns/net")
    inside = _entering(namespace)
    ports = json.loads((folder / "openflow.json").read_text())["nodes"][node]["vnfs"][vnf]
    plug = ["ovs-vsctl", "--timeout=30"]
    for end, mac in MACS.items():
        name = f"{node}-{vnf}-{end}"
        _run(["ovs-vsctl", "--if-exists", "del-port", name])
        subprocess.run(["ip", "link", "delete", name], capture_output=True)  # It may be gone.
        peer = f"peer name {end} address {mac} netns {holder.pid}"
        _run(["ip", "-batch", "-"], f"link add {name} up type veth {peer}")
        plug += ["--", "add-port", node, name]
        plug += ["--", "set", "interface", name, f"ofport_request={ports[end]}"]
    if KINDS[vnf] == "bridge":
        _be_a_bridge(inside)
    else:
        _be_a_nat(inside, node)
    _run(plug)
    if KINDS[vnf] == "bridge":  # As on a real box, the ports are up before the rules are loaded.
        time.sleep(_RULES_SECONDS)
        _run([*inside, "nft", "-f", "-"], _FIREWALL)
    (folder / f"{node}-{vnf}.net").unlink(missing_ok=True)
    (folder / f"{node}-{vnf}.net").symlink_to(namespace)


def resize(folder: Path, node: str, vnf: str, millicores: str) -> None:
    limit = f"tbf rate {int(millicores) * KBITS_PER_MILLICORE}kbit burst 64k latency 200ms"
    script = "\n".join(f"qdisc replace dev {end} root {limit}" for end in MACS)
    _run([*_entering(folder / f"{node}-{vnf}.net"), "tc", "-batch", "-"], script)


def stop(folder: Path, node: str, vnf: str) -> None:
    if process := process_of(folder, node, vnf):
        os.kill(process, signal.SIGTERM)
    (folder / f"{node}-{vnf}.net").unlink(missing_ok=True)


def _be_a_bridge(inside: list[str]) -> None:
    script = ["link add wire up type bridge", *(f"link set {end} up master wire" for end in MACS)]
    _run([*inside, "ip", "-batch", "-"], "\n".join(script))


def _be_a_nat(inside: list[str], node: str) -> None:
    _run([*inside, "nft", "-f", "-"], _NAT % PUBLIC[node])
    settings = ["net.ipv4.ip_forward=1", "net.ipv6.conf.all.forwarding=1"]
    settings += [f"net.ipv4.conf.{name}.rp_filter=0" for name in ("all", *MACS)]
    _run([*inside, "sysctl", "-q", *settings])
    # What comes in on one side leaves on the other, for a next hop that the controller plays.
    for version, own, next_hop in (
        ("-4", "169.254.0.2/24", "169.254.0.1"),
        ("-6", "fe80::2/64 nodad", "fe80::1"),
    ):
        script = []
        for table, (near, far) in enumerate([("to", "back"), ("back", "to")], 1):
            script += [f"link set {far} up", f"address add {own} dev {far}"]
            script += [f"route add default via {next_hop} dev {far} table {table}"]
            script += [f"rule add iif {near} table {table}"]
        _run([*inside, "ip", version, "-batch", "-"], "\n".join(script))


def _entering(namespace: Path) -> list[str]:
    return ["nsenter", f"--net={namespace}"]


def _run(command: list[str], script: str = "") -> None:
    if subprocess.run(command, input=script, text=True).returncode:
        sys.exit(f"{' '.join(command)} failed")


if __name__ == "__main__":
    match sys.argv[1:]:
        case "start", folder, node, vnf:
            start(Path(folder), node, vnf)
        case "resize", folder, node, vnf, millicores:
            resize(Path(folder), node, vnf, millicores)
        case "stop", folder, node, vnf:
            stop(Path(folder), node, vnf)
        case _:
            sys.exit(__doc__)
