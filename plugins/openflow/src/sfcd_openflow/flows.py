"""From a chain to its flows. No I/O.

Each virtual link of a chain has an MPLS label of its own. So a switch can tell apart two visits
to one node or function, and the chains that share an instance, by the label alone.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from hashlib import blake2b
from ipaddress import IPv4Network
from itertools import pairwise
from typing import Any, NamedTuple

from sfcd_openflow.config import Config

OWNER = 0x5FCD << 48
OWNER_MASK = 0xFFFF << 48
"""The top of a cookie marks a flow as ours."""

IPV4, MPLS = 0x0800, 0x8847
_PROTOCOLS = {"icmp": 1, "tcp": 6, "udp": 17, "sctp": 132}

Step = tuple[str, int | str]
"""An action or a condition: its name and value."""
Match = tuple[Step, ...]
Entrance = tuple[str, Match]
"""A node, and the packets that a classifier takes there."""


class UnmappedError(Exception):
    """The configuration lacks a port that a chain needs."""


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


@dataclass(frozen=True)
class Flow:
    node: str
    priority: int
    match: Match
    actions: tuple[Step, ...]
    is_classifier: bool = False
    chain: str = field(default="", compare=False)  # empty if not known
    found_as: int | None = field(default=None, compare=False)  # its cookie, if read from a switch

    @cached_property
    def cookie(self) -> int:
        """From the content, so that a controller which starts again knows its flows."""
        return self.found_as or OWNER | digest(self.priority, self.match, self.actions)

    @property
    def slot(self) -> tuple[int, Match]:
        """A switch holds one flow for each: adding another replaces it."""
        return self.priority, self.match

    @property
    def entrance(self) -> Entrance:
        return self.node, self.match

    @cached_property
    def label_in(self) -> int | str | None:
        return dict(self.match).get("mpls_label")

    @cached_property
    def label_out(self) -> int | str | None:
        """None if it sets none."""
        return dict(self.actions).get("mpls_label")


def digest(*parts: object) -> int:
    return int.from_bytes(blake2b(repr(parts).encode(), digest_size=6).digest())


def flows_of(chain: Chain, labels: Sequence[int], config: Config) -> list[Flow]:
    """The first is the classifier, not yet ranked. `labels` has one for each virtual link."""
    flows: list[Flow] = []
    label = None
    for node, in_port, leg, out_port in _visits(chain, config):
        actions: list[Step] = []
        if label is None:
            actions.append(("push_mpls", MPLS))
        if leg is None:
            actions.append(("pop_mpls", IPV4))
            if (host := config.nodes[node].host) and host.mac:
                actions.append(("eth_dst", host.mac))
        elif labels[leg] != label:
            actions.append(("mpls_label", labels[leg]))
        # OpenFlow drops a packet that is sent out of the port it came in on by number.
        actions.append(("bounce", 0) if out_port == in_port else ("output", out_port))

        conditions = chain.match if label is None else (("eth_type", MPLS), ("mpls_label", label))
        match = (("in_port", in_port), *conditions)
        flows.append(Flow(node, config.priority, match, tuple(actions), label is None, chain.id))
        label = None if leg is None else labels[leg]
    return flows


def _visits(chain: Chain, config: Config) -> Iterator[tuple[str, int, int | None, int]]:
    """Each pass through a switch: node, port in, the virtual link it leaves on, port out."""
    for node in {node for path in chain.paths for node in path} - config.nodes.keys():
        raise UnmappedError(f"no switch for the node {node!r}")

    def link(near: str, far: str) -> int:
        if far not in config.nodes[near].links:
            raise UnmappedError(f"no port on {near!r} for the link to {far!r}")
        return config.nodes[near].links[far]

    def host(node: str) -> int:
        if (found := config.nodes[node].host) is None:
            raise UnmappedError(f"no host port on {node!r}")
        return found.port

    in_port = host(chain.paths[0][0])
    for leg, path in enumerate(chain.paths):
        for near, far in pairwise(path):
            yield near, in_port, leg, link(near, far)
            in_port = link(far, near)
        node = path[-1]
        if leg == len(chain.vnfs):
            yield node, in_port, None, host(node)
        elif function := config.nodes[node].vnfs.get(chain.vnfs[leg]):
            yield node, in_port, leg + 1, function.to
            in_port = function.back
        else:
            raise UnmappedError(f"no ports on {node!r} for the function {chain.vnfs[leg]!r}")


def _conditions(match: Mapping[str, Any]) -> Match:
    conditions: list[Step] = [("eth_type", IPV4)]
    for end in "src", "dst":
        if (prefix := IPv4Network(match.get(f"{end}_ip", "0.0.0.0/0"))).prefixlen:
            conditions.append((f"ipv4_{end}", str(prefix)))
    if "protocol" in match:
        number = _PROTOCOLS.get(match["protocol"], match["protocol"])
        conditions.append(("ip_proto", number))
        for end in "src", "dst":
            if f"{end}_port" in match:
                name = next(name for name, known in _PROTOCOLS.items() if known == number)
                conditions.append((f"{name}_{end}", match[f"{end}_port"]))
    return tuple(conditions)
