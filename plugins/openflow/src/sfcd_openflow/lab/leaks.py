"""A seeded series of changes and faults, through which no packet may get round its firewall.

For each IP version, a firewall's chain takes one UDP port, and a NAT's chain takes all the rest.
Steady streams cross both, and the firewall forbids some of them. After each step, every allowed
stream must be back, and no forbidden packet may have arrived.
"""

import random
import signal
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from itertools import count

from sfcd_openflow.lab import streams
from sfcd_openflow.lab.function import KINDS, PUBLIC
from sfcd_openflow.lab.namespaces import LabError, wait_until
from sfcd_openflow.lab.network import CORES
from sfcd_openflow.lab.real import SERVER, SERVER_6, chain
from sfcd_openflow.lab.sleep import SleepingLab

_PREFIXES = {SERVER: ["0.0.0.0/0", "10.0.0.0/8", SERVER], SERVER_6: ["::/0", "fd00::/8", SERVER_6]}
_FAULT_SECONDS = 0.5  # How long the streams run against a fault before it is mended.

_Event = Mapping[str, object]


class LeakLab(SleepingLab):
    def run(self, seed: int, steps: list[str]) -> Iterator[str]:
        """Take the named steps, and yield the name of each that has passed."""
        self._draw, self._numbers = random.Random(seed), count()
        self._walls: dict[str, _Event] = {}  # The arrival of each firewall's chain, by its server.
        self.controller = self.start_controller()
        self.hosts["D"].start("heard", sys.executable, streams.__file__, "judge")
        self.hosts["A"].start("sent", sys.executable, streams.__file__, "mix", *_PREFIXES)
        for step in "arrive", *steps:
            STEPS[step](self)
            self.check(step)
            yield step

    def check(self, step: str) -> None:
        """Wait for every allowed stream, and raise if a forbidden packet has ever arrived."""
        self._firewalls_node()  # One that was killed passes packets for a moment longer.
        started = time.monotonic()

        def are_back() -> bool:
            *lines, _ = self.log("heard").split("\n")
            if leaks := lines.count("forbidden"):
                raise LabError(f"{leaks} forbidden packets had arrived after the step {step!r}")
            return bool(lines) and float(lines[-1]) > started

        wait_until(are_back, f"the allowed streams after the step {step!r}", 60)

    def _apply(self, *events: _Event) -> None:
        for decision in self.send(*events):
            if decision["status"] != "accepted":
                raise LabError(f"sfcd refused an event: {decision['reason']['message']}")

    def _match(self, server: str) -> dict[str, object]:
        prefix = self._draw.choice(_PREFIXES[server])
        return {"dst_ip": prefix, "protocol": "udp", "dst_port": streams.GUARDED_PORT}

    def _new_walls(self) -> list[_Event]:
        """Return the events that replace the firewalls' chains, departures first."""
        gone = [{"type": "departure", "chain": wall["chain"]} for wall in self._walls.values()]
        for server in _PREFIXES:
            self._walls[server] = chain(f"wall{next(self._numbers)}", "FW", **self._match(server))
        return [*gone, *self._walls.values()]

    def _update_walls(self, fields: Callable[[str], _Event]) -> None:
        walls = self._walls.items()
        self._apply(*({"type": "update", "chain": w["chain"], **fields(at)} for at, w in walls))

    def _firewalls_node(self) -> str:
        return wait_until(
            lambda: next((node for node in PUBLIC if self.process_of(node, "FW")), ""), "a firewall"
        )

    def arrive(self) -> None:
        """All chains depart in one batch, and others arrive in one, the wider first."""
        rest = [chain(f"rest-{server}", "NAT", dst_ip=_PREFIXES[server][0]) for server in _PREFIXES]
        if self._walls:
            old = *self._walls.values(), *rest
            self._apply(_batch(*({"type": "departure", "chain": each["chain"]} for each in old)))
            self._walls.clear()
        self._apply(_batch(*rest, *self._new_walls()))

    def replace(self) -> None:
        self._apply(_batch(*self._new_walls()))

    def update(self) -> None:
        vnfs = self._draw.choice([["FW"], ["FW", "NAT"], ["FW", "FW"]])
        self._update_walls(lambda server: {"match": self._match(server), "vnfs": vnfs})

    def move(self) -> None:
        node = self._firewalls_node()
        self._apply({"type": "node_drain", "node": node})
        wait_until(lambda: not self.process_of(node, "FW"), "the firewall to leave")
        self._apply({"type": "node_up", "node": node})

    def strand(self) -> None:
        for vnfs in ["NAT"], KINDS:
            update = {"type": "node_update", "functions": {vnf: {} for vnf in vnfs}}
            self._apply(*(update | {"node": node} for node in PUBLIC))
            time.sleep(_FAULT_SECONDS)

    def cut(self) -> None:
        link = self._draw.choice(["A{}", "{}D"]).format(self._firewalls_node())
        self.set_link(link, "down")
        self.check("cut")
        self.set_link(link, "up")

    def fill_a_table(self) -> None:
        """A switch takes no more flows while new chains take the place of the firewalls'."""
        node = self._draw.choice(["A", "A", "D", self._firewalls_node()])
        limit = f"flow_limit={len(self.flows(node, ours=False)) // 2} overflow_policy=refuse"
        table = f"-- --id=@t create flow_table {limit} -- set bridge {node} flow_tables:0=@t"
        self.core.run("ovs-vsctl", *table.split())
        self.replace()
        time.sleep(_FAULT_SECONDS)
        self.core.run("ovs-vsctl", "clear", "bridge", node, "flow_tables")

    def lose_a_table(self) -> None:
        node = self._draw.choice(["A", *CORES])
        self.set_controller(node, connected=False)
        self.set_controller(node, connected=True)

    def kill_the_firewall(self) -> None:
        self.kill(self._firewalls_node(), "FW")

    def restart_the_controller(self) -> None:
        self.controller.kill()
        if meanwhile := self._draw.choice(["", "replace", "kill_the_firewall", "restart_an_agent"]):
            STEPS[meanwhile](self)
        self.controller = self.start_controller()

    def take_over(self) -> None:
        """The controller freezes amid a change. It wakes as a standby, and then leads again."""
        standby, stood_by = self.start_standby(), self.log("controller").count("standing by")
        self.controller.send_signal(signal.SIGSTOP)
        STEPS[self._draw.choice(["arrive", "replace", "update", "kill_the_firewall"])](self)
        wait_until(lambda: '"leading"' in self.log("standby"), "the standby to lead")
        self.check("take_over")
        self.controller.send_signal(signal.SIGCONT)
        wait_until(lambda: self.log("controller").count("standing by") > stood_by, "a new standby")
        terms = self.log("controller").count('"leading"')
        standby.kill()
        self.replace()
        wait_until(lambda: self.log("controller").count('"leading"') > terms, "the lead to return")
        for node in CORES:
            self.set_controller(node, connected=True)

    def restart_an_agent(self) -> None:
        node = self._firewalls_node()
        self.agents[node].kill()
        if self._draw.random() < 0.5:
            self.kill(node, "FW")
        self.start_agent(node)

    def restart_sfcd(self) -> None:
        self.daemon.kill()
        self.daemon.wait()
        starts = self.log("sfcd").count('"online"')
        self._start_daemon()
        wait_until(lambda: self.log("sfcd").count('"online"') > starts, "sfcd")
        self.replace()


def _batch(*events: _Event) -> _Event:
    return {"type": "batch", "events": events}


STEPS: dict[str, Callable[[LeakLab], None]] = {
    step.__name__: step
    for step in (
        LeakLab.arrive,
        LeakLab.replace,
        LeakLab.update,
        LeakLab.move,
        LeakLab.strand,
        LeakLab.cut,
        LeakLab.fill_a_table,
        LeakLab.lose_a_table,
        LeakLab.kill_the_firewall,
        LeakLab.restart_the_controller,
        LeakLab.take_over,
        LeakLab.restart_an_agent,
        LeakLab.restart_sfcd,
        LeakLab.restart_switches,
    )
}
