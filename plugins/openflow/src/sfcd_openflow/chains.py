"""A chain, and its hops through the switches' ports. No I/O."""

from collections.abc import Mapping
from ipaddress import ip_network
from itertools import pairwise
from typing import Any, NamedTuple

from sfcd_openflow.config import Config, Function, Host
from sfcd_openflow.flows import ICMPV6, IPV4, IPV6, PROTOCOLS, Match, Step, port_field


class UnmappedError(Exception):
    """The file lacks a switch or a port that a chain needs, perhaps on a `host` or for a `link`."""

    def __init__(
        self, cause: str, *, host: str | None = None, link: tuple[str, str] | None = None
    ) -> None:
        super().__init__(cause)
        self.host, self.link = host, link


class Hop(NamedTuple):
    """One pass through a switch."""

    node: str
    in_port: int
    out_port: int
    leg: int  # The number of the virtual link on which the packet leaves.
    towards: Function | Host | None = None  # None means another switch.


class Chain(NamedTuple):
    """The part of sfcd's message on a chain that decides its flows."""

    id: str
    match: Match
    vnfs: tuple[str, ...]
    paths: tuple[tuple[str, ...], ...]

    @staticmethod
    def from_message(message: Mapping[str, Any]) -> "Chain | None":
        """Return None if there is nothing to steer: the chain is stranded, or has no `match`."""
        if not message["paths"] or message["match"] is None:
            return None
        paths = tuple(map(tuple, message["paths"]))
        return Chain(
            message["chain"], conditions_of(message["match"]), tuple(message["vnfs"]), paths
        )

    @property
    def eth_type(self) -> Step:
        return self.match[0]

    @property
    def instances(self) -> list[tuple[str, str]]:
        """The node and the name of each function."""
        return [(path[-1], vnf) for path, vnf in zip(self.paths, self.vnfs, strict=False)]

    def hops(self, config: Config, *, backwards: bool) -> tuple[Host, list[Hop]]:
        """Return the host at which packets enter, and each hop from there."""
        for node in {node for path in self.paths for node in path} - config.nodes.keys():
            raise UnmappedError(f"no switch for the node {node!r}")

        def link(near: str, far: str) -> int:
            if far not in config.nodes[near].links:
                cause = f"no port on {near!r} for the link to {far!r}"
                raise UnmappedError(cause, link=(near, far))
            return config.nodes[near].links[far]

        def host(node: str) -> Host:
            if (found := config.nodes[node].host) is None:
                raise UnmappedError(f"no host port on {node!r}")
            return found

        step = -1 if backwards else 1
        paths, vnfs = [path[::step] for path in self.paths[::step]], self.vnfs[::step]
        start, hops = host(paths[0][0]), []
        in_port = start.port
        for leg, path in enumerate(paths):
            for near, far in pairwise(path):
                hops.append(Hop(near, in_port, link(near, far), leg))
                in_port = link(far, near)
            node = path[-1]
            if leg == len(vnfs):
                hops.append(Hop(node, in_port, host(node).port, leg, host(node)))
            elif function := config.nodes[node].vnfs.get(vnfs[leg]):
                function = function.reversed() if backwards else function
                hops.append(Hop(node, in_port, function.to, leg + 1, function))
                in_port = function.back
            else:
                cause = f"no ports on {node!r} for the function {vnfs[leg]!r}"
                raise UnmappedError(cause, host=node)
        return start, hops


def conditions_of(match: Mapping[str, Any]) -> Match:
    prefixes = {e: ip_network(match[f"{e}_ip"]) for e in ("src", "dst") if f"{e}_ip" in match}
    is_ipv6 = any(prefix.version == 6 for prefix in prefixes.values())
    conditions: list[Step] = [("eth_type", IPV6 if is_ipv6 else IPV4)]
    for end, prefix in prefixes.items():
        if prefix.prefixlen:
            conditions.append((f"ipv{prefix.version}_{end}", str(prefix)))
    if "protocol" in match:
        numbers = PROTOCOLS | {"icmp": ICMPV6} if is_ipv6 else PROTOCOLS
        number = numbers.get(match["protocol"], match["protocol"])
        conditions.append(("ip_proto", number))
        for end in "src", "dst":
            if f"{end}_port" in match:
                conditions.append((port_field(number, end), match[f"{end}_port"]))
    return tuple(conditions)
