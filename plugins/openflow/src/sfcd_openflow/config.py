"""The configuration file: where sfcd's nodes, links and functions are on the switches."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, IPvAnyNetwork, model_validator

from sfcd_openflow.client import BrokerSection, Node, Seconds, Section, TcpPort, unknown_node
from sfcd_openflow.flows import Match

DSCPS = range(1, 48)
"""The DSCPs that stand for visits to a router. A router's own packets have 0, or 48 and above."""
_TAG_IS_PRESENT = 0x1000

Port = Annotated[int, Field(ge=1, le=0xFFFFFF00)]
Mac = Annotated[str, Field(pattern=r"^(?i:[0-9a-f]{2}(:[0-9a-f]{2}){5})$")]
Users = Annotated[int, Field(ge=1, le=10**9)]
Share = Annotated[float, Field(gt=0, le=1)]


def _datapath_id(text: object) -> object:
    """Read a datapath id. Switches print theirs as 16 hexadecimal digits."""
    is_hexadecimal = isinstance(text, str) and re.fullmatch(r"0x\w+|\w{16}", text)
    return int(str(text), 16) if is_hexadecimal else text


class Host(Section):
    port: Port
    mac: Mac | None = None
    vlan: Annotated[int, Field(ge=1, le=4094)] | None = None
    answer_for: tuple[IPvAnyNetwork, ...] = ()

    @property
    def match(self) -> Match:
        """The conditions for a frame from this host: its port, and then any VLAN."""
        tag = [("vlan_vid", _TAG_IS_PRESENT | self.vlan)] if self.vlan else []
        return ("in_port", self.port), *tag

    @model_validator(mode="after")
    def _can_be_addressed(self) -> Self:
        if self.answer_for and not self.mac:
            raise ValueError("`answer_for` needs `mac`, to which leaving frames are addressed")
        return self


class Function(Section):
    """A function's ports on its switch. Its `kind` says what it leaves unchanged in a packet."""

    to: Port
    back: Port
    kind: Literal["mpls", "bridge", "router"] = "mpls"
    to_mac: Mac | None = None
    back_mac: Mac | None = None

    @model_validator(mode="after")
    def _can_be_addressed(self) -> Self:
        if {bool(self.to_mac), bool(self.back_mac)} != {self.kind == "router"}:
            raise ValueError("`kind: router`, `to_mac` and `back_mac` go together")
        return self

    @property
    def limits(self) -> dict[str, int]:
        """Its entry under the key `functions` of sfcd's topology."""
        return {"max_visits": len(DSCPS)} if self.kind == "router" else {}

    def reversed(self) -> Self:
        """Return the function with its two sides swapped, as replies meet it."""
        ends = {"to": self.back, "back": self.to, "to_mac": self.back_mac, "back_mac": self.to_mac}
        return self.model_copy(update=ends)


class Switch(Section):
    dpid: Annotated[int, BeforeValidator(_datapath_id), Field(ge=0, lt=2**64)]
    host: Host | None = None
    links: dict[str, Port] = Field(default_factory=dict)  # Discovery adds to them.
    vnfs: dict[str, Function] = Field(default_factory=dict)
    agent: bool = False
    fragments: Literal["follow", "drop"] = "follow"

    @property
    def conntrack_zone(self) -> int:
        """Each bridge needs its own, since those of one machine share a table of connections."""
        return (0x5FCD + self.dpid) % 2**16

    @property
    def edge_ports(self) -> list[int]:
        ports = [port for function in self.vnfs.values() for port in {function.to, function.back}]
        return [*ports, self.host.port] if self.host else ports

    @property
    def router_ports(self) -> set[int]:
        return {port for f in self.vnfs.values() if f.kind == "router" for port in (f.to, f.back)}

    @model_validator(mode="after")
    def _each_port_once(self) -> Self:
        ports = [*self.links.values(), *self.edge_ports]
        if twice := {port for port in ports if ports.count(port) > 1}:
            raise ValueError(f"port {min(twice)} has two uses")
        return self


class Listen(Section):
    host: str = "127.0.0.1"
    port: TcpPort = 6653
    cert: Path | None = None
    key: Path | None = None
    ca: Path | None = None

    @model_validator(mode="after")
    def _both_sides_are_known(self) -> Self:
        if (self.cert or self.key or self.ca) and not (self.cert and self.key and self.ca):
            raise ValueError("TLS needs all of `cert`, `key` and `ca`")
        return self


class Scaling(Section):
    interval_seconds: Seconds = 5
    grow_above: Share = 0.9
    grow_after_seconds: Seconds = 10
    shrink_below: Share = 0.5
    shrink_after_seconds: Seconds = 120
    remember_seconds: Annotated[float, Field(ge=0, allow_inf_nan=False)] = 3600
    min_users: Users = 1
    max_users: Users = 10**9

    @model_validator(mode="after")
    def _leaves_a_band(self) -> Self:
        if self.shrink_below >= self.grow_above:
            raise ValueError("`shrink_below` should be less than `grow_above`")
        if self.min_users > self.max_users:
            raise ValueError("`min_users` should not be more than `max_users`")
        return self


class Config(Section):
    broker: BrokerSection = BrokerSection()
    listen: Listen = Listen()
    priority: Annotated[int, Field(ge=0, le=65000)] = 40000
    grace_seconds: Seconds = 10
    fail_closed: bool = False
    replies: bool = False
    reports: bool = True
    discover_links: bool = False
    probe_delays: bool = False
    probe_chains: bool = False
    watch_links: bool = True
    fast_failover: bool = False
    probe_seconds: Seconds = 1
    scaling: Scaling | None = None
    nodes: dict[str, Switch]

    @property
    def first_grace_seconds(self) -> float:
        """Switches that have been without a controller back off: Open vSwitch for up to 8 s."""
        return max(self.grace_seconds, 10)

    @property
    def sends_probes(self) -> bool:
        return self.discover_links or self.probe_delays or self.watch_links

    def overlay(self) -> dict[str, object]:
        """Return an overlay for sfcd's topology that says which functions each node has."""
        nodes = []
        for name, switch in self.nodes.items():
            functions = {vnf: function.limits for vnf, function in switch.vnfs.items()}
            for vnf, function in switch.vnfs.items():
                if functions[vnf] and self.replies and function.to == function.back:
                    functions[vnf]["max_visits"] //= 2  # Replies take DSCPs of the same port.
            nodes.append({"id": name, "functions": functions})
        return {"nodes": nodes}

    def mismatches(self, nodes: dict[str, Node]) -> list[str]:
        """Say where this file contradicts sfcd's topology, whose `nodes` are given."""
        found = [unknown_node(name, nodes) for name in self.nodes if name not in nodes]
        for name in sorted(self.nodes.keys() & nodes.keys()):
            placeable = {*nodes[name].get("functions", ()), *nodes[name]["instances"]}
            found += [
                f"sfcd may place {vnf!r} on {name!r}, but the file has no ports for it"
                for vnf in sorted(placeable - self.nodes[name].vnfs.keys())
            ]
        return found

    def warnings(self, nodes: dict[str, Node]) -> Iterator[str]:
        """Say what sfcd may decide that the switches could not carry out."""
        remedy = "give sfcd the output of --overlay"
        for name, node in nodes.items():
            if (switch := self.nodes.get(name)) is None:
                yield f"the file has no switch for {name!r}, so no chain through it is steered"
            elif node["cores"] and "functions" not in node:
                yield f"sfcd may place any function on {name!r}; {remedy}"
            else:
                for vnf, limits in node.get("functions", {}).items():
                    most = switch.vnfs[vnf].limits.get("max_visits") if vnf in switch.vnfs else None
                    if most and limits.get("max_visits", most + 1) > most:
                        yield f"{vnf!r} on {name!r} takes only {most} visits; {remedy}"

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if len({switch.dpid for switch in self.nodes.values()}) < len(self.nodes):
            raise ValueError("two nodes have the same dpid")
        if self.probe_chains and not self.reports:
            raise ValueError("`probe_chains` needs `reports: true`")
        has_routers = any(switch.router_ports for switch in self.nodes.values())
        for name, switch in self.nodes.items():
            for far in switch.links:
                if far not in self.nodes or name not in self.nodes[far].links:
                    raise ValueError(f"{name!r} has a port to {far!r}, which has none back")
            if has_routers and switch.host and not switch.host.mac:
                raise ValueError(f"the host on {name!r} needs `mac`, since a router replaces it")
            if switch.agent and not self.reports:
                raise ValueError(f"the agent on {name!r} needs `reports: true`")
        return self
