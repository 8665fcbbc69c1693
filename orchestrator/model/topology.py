"""The physical network as it was built, whatever has happened to it since."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from orchestrator.model.node import Node

Hop = tuple[str, str]
"""One direction of a link."""

Path = tuple[str, ...]
"""The nodes on a way through the network, both ends included."""


@dataclass(frozen=True, slots=True)
class Link:
    source: str
    target: str
    latency: int  # λ
    bandwidth: int | None = None  # β, each way; None is unlimited
    directed: bool = False
    max_utilisation: float | None = None  # the share of its bandwidth; the rest is for repairs

    @property
    def hops(self) -> tuple[Hop, ...]:
        forth = (self.source, self.target)
        return (forth,) if self.directed else (forth, (self.target, self.source))


@dataclass(frozen=True)
class Topology:
    name: str
    nodes: Mapping[str, Node]
    links: tuple[Link, ...]

    @cached_property
    def link_at(self) -> Mapping[Hop, Link]:
        return {hop: link for link in self.links for hop in link.hops}

    @cached_property
    def latency(self) -> Mapping[Hop, int]:
        return {hop: link.latency for hop, link in self.link_at.items()}

    @cached_property
    def bandwidth(self) -> Mapping[Hop, int]:
        return {hop: k.bandwidth for hop, k in self.link_at.items() if k.bandwidth is not None}

    @cached_property
    def hops_at(self) -> Mapping[str, list[Hop]]:
        """The hops into and out of each node."""
        hops: dict[str, list[Hop]] = {node: [] for node in self.nodes}
        for hop in self.link_at:
            for end in hop:
                hops[end].append(hop)
        return hops
