"""A chain, and its passes through the switches. No I/O."""

from collections.abc import Iterator, Mapping
from ipaddress import ip_network
from itertools import pairwise
from typing import Any, NamedTuple

from sfcd_openflow.config import Config, Function, Host
from sfcd_openflow.flows import ICMPV6, IPV4, IPV6, Match, Step

_PROTOCOLS = {"icmp": 1, "tcp": 6, "udp": 17, "sctp": 132}


class UnmappedError(Exception):
    """The switches lack something that a chain needs: perhaps on a `host`, or for a `link`."""

    def __init__(
        self, cause: str, *, host: str | None = None, link: tuple[str, str] | None = None
    ) -> None:
        super().__init__(cause)
        self.host, self.link = host, link


class Visit(NamedTuple):
    """One pass through a switch."""

    node: str
    in_port: int
    out_port: int
    leg: int  # the virtual link on which it goes on
    towards: Function | Host | None = None  # None for another switch


class Chain(NamedTuple):
    """What matters here of a retained chain topic."""

    id: str
    match: Match
    vnfs: tuple[str, ...]
    paths: tuple[tuple[str, ...], ...]

    @staticmethod
    def from_message(message: Mapping[str, Any]) -> "Chain | None":
        """None if there is nothing to steer: it is stranded, or says of no packets."""
        if not message["paths"] or message["match"] is None:
            return None
        paths = tuple(map(tuple, message["paths"]))
        return Chain(message["chain"], _conditions(message["match"]), tuple(message["vnfs"]), paths)

    @property
    def eth_type(self) -> Step:
        return self.match[0]

    @property
    def instances(self) -> list[tuple[str, str]]:
        """The node and the name of each function."""
        return [(path[-1], vnf) for path, vnf in zip(self.paths, self.vnfs, strict=False)]

    def visits(self, config: Config, *, backwards: bool = False) -> Iterator[Visit]:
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
        in_port = host(paths[0][0]).port
        for leg, path in enumerate(paths):
            for near, far in pairwise(path):
                yield Visit(near, in_port, link(near, far), leg)
                in_port = link(far, near)
            node = path[-1]
            if leg == len(vnfs):
                yield Visit(node, in_port, host(node).port, leg, host(node))
            elif function := config.nodes[node].vnfs.get(vnfs[leg]):
                function = function.turned() if backwards else function
                yield Visit(node, in_port, function.to, leg + 1, function)
                in_port = function.back
            else:
                cause = f"no ports on {node!r} for the function {vnfs[leg]!r}"
                raise UnmappedError(cause, host=node)


def _conditions(match: Mapping[str, Any]) -> Match:
    prefixes = {e: ip_network(match[f"{e}_ip"]) for e in ("src", "dst") if f"{e}_ip" in match}
    is_ipv6 = any(prefix.version == 6 for prefix in prefixes.values())
    conditions: list[Step] = [("eth_type", IPV6 if is_ipv6 else IPV4)]
    for end, prefix in prefixes.items():
        if prefix.prefixlen:
            conditions.append((f"ipv{prefix.version}_{end}", str(prefix)))
    if "protocol" in match:
        numbers = _PROTOCOLS | {"icmp": ICMPV6} if is_ipv6 else _PROTOCOLS
        number = numbers.get(match["protocol"], match["protocol"])
        conditions.append(("ip_proto", number))
        for end in "src", "dst":
            if f"{end}_port" in match:
                name = next(name for name, known in _PROTOCOLS.items() if known == number)
                conditions.append((f"{name}_{end}", match[f"{end}_port"]))
    return tuple(conditions)
