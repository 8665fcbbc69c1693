"""The tutorial's commands, as they stand, on switches like those that it describes."""

import os
import re
import shlex
import sys
from contextlib import ExitStack
from pathlib import Path

from sfcd_openflow.lab.namespaces import Namespace, wait_until

from plugins.openflow.tests.forwarding_lab import NEEDS_A_LAB

pytestmark = NEEDS_A_LAB

PAGE = (Path(__file__).parents[3] / "docs" / "tutorial.md").read_text()
SWITCHES = "office", "east", "west", "cloud"
READY = {"sfcd serve": '"online"', "sfcd-openflow": "following sfcd"}


def build(cleanup, folder):
    """A cable from port 7 to port 8 stands for each firewall."""
    core = Namespace(cleanup, folder)
    core.run("ovsdb-tool", "create", folder / "db")
    core.start("ovsdb", "ovsdb-server", folder / "db", f"--remote=punix:{folder}/db.sock")
    wait_until((folder / "db.sock").exists, "Open vSwitch's database")
    core.run("ovs-vsctl", "--no-wait", "init")
    core.start("vswitchd", "ovs-vswitchd", "--disable-system")
    cables = [
        "office1 east1",
        "east2 cloud1",
        "office2 west1",
        "west2 cloud2",
        "east7 east8",
        "west7 west8",
    ]
    for near, far in map(str.split, cables):
        core.run(*f"ip link add {near} up mtu 1600 type veth peer name {far} mtu 1600".split())
        core.run("ip", "link", "set", far, "up")
    hosts = [Namespace(cleanup, folder), Namespace(cleanup, folder)]
    for number, (host, port) in enumerate(zip(hosts, ("office9", "cloud9"), strict=True), 1):
        peer = f"peer name eth0 address 02:00:00:00:00:0{number} netns {host.pid}"
        core.run(*f"ip link add {port} up type veth {peer}".split())
        host.run(
            "ip", "-batch", "-", stdin=f"address add 10.0.0.{number}/24 dev eth0\nlink set eth0 up"
        )
    for dpid, switch in enumerate(SWITCHES, 1):
        command = f"add-br {switch} -- set bridge {switch} datapath_type=netdev"
        command += f" other-config:datapath-id={dpid:016x} other-config:disable-in-band=true"
        for port in re.findall(rf"{switch}\d", " ".join([*cables, "office9 cloud9"])):
            command += (
                f" -- add-port {switch} {port} -- set interface {port} ofport_request={port[-1]}"
            )
        # Until the tutorial sets its fail mode, a switch would flood round the ring.
        core.run(
            "ovs-vsctl",
            "--timeout=30",
            *command.split(),
            "--",
            "set",
            "bridge",
            switch,
            "stp_enable=true",
        )
    return core, hosts[0]


def test_the_tutorial_leads_from_an_empty_folder_to_steered_packets(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (config,) = re.findall(r"```yaml\n(.*?)```", PAGE, re.DOTALL)
    Path("openflow.yaml").write_text(config)
    *setting_up, draining = re.findall(r"```sh\n(.*?)```", PAGE, re.DOTALL)
    path = f"PATH={Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin"

    def run(block):
        for line in block.splitlines():
            if name := next(filter(line.startswith, READY), None):
                core.start(name, "env", path, *shlex.split(line))
                wait_until(lambda name=name: READY[name] in Path(f"{name}.log").read_text(), name)
            else:
                yield core.run("env", path, "sh", "-ec", line)

    def pings_cross(site):
        def large_packets():
            counters = core.run("ovs-ofctl", "dump-ports", site, 7)
            return int(re.search(r"tx pkts=\S+ bytes=(\d+)", counters)[1]) // 1000

        before = large_packets()
        answers = office.run("ping", "-c3", "-i0.01", "-W1", "-s1000", "10.0.0.2", check=False)
        return " 3 received" in answers and large_packets() >= before + 3

    with ExitStack() as cleanup:
        core, office = build(cleanup, tmp_path)
        assert "web on east" in "".join(text for block in setting_up for text in run(block))
        for switch in SWITCHES:
            assert core.run("ovs-vsctl", "get-fail-mode", switch) == "secure\n"
            core.run("ovs-vsctl", "set", "bridge", switch, "stp_enable=false")
        wait_until(lambda: pings_cross("east"), "pings through east")
        wait_until(lambda: "is installed" in "".join(run("sfcd explain web")), "a report")
        assert "on west" in "".join(run(draining))
        wait_until(lambda: pings_cross("west"), "pings through west")
