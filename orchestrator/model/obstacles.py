"""What can be in the way of a placement.

A search meets many obstacles and reports few, so each keeps its numbers and makes its
sentence only when asked.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from orchestrator.errors import quote
from orchestrator.model.topology import Hop
from orchestrator.model.units import show_cores, show_mbps, show_ms

_MOST_LISTED = 3


class Obstacle:
    """`code` and `str()` become the reason of a rejection."""

    code: str


@dataclass
class Refusal(Obstacle):
    """An obstacle that is already in words."""

    code: str
    message: str

    def __str__(self) -> str:
        return self.message


@dataclass
class NoRoute(Obstacle):
    code = "no_route"
    source: str
    target: str

    def __str__(self) -> str:
        return f"no route leads from {self.source} to {self.target}"


@dataclass
class NodeFull(Obstacle):
    code = "no_capacity"
    node: str
    needed: int
    free: int

    def __str__(self) -> str:
        return (
            f"{self.node} has {show_cores(self.free)} free"
            f" and would need {show_cores(self.needed)} with overheads"
        )


@dataclass
class LinkFull(Obstacle):
    code = "no_bandwidth"
    hop: Hop
    needed: int
    free: int

    def __str__(self) -> str:
        return (
            f"the link from {self.hop[0]} to {self.hop[1]} has {show_mbps(self.free)} free"
            f" and would need {show_mbps(self.needed)}"
        )


@dataclass
class BreaksNeighbour(Obstacle):
    code = "would_break_chain"
    node: str
    chain: str
    latency: int
    bound: int

    def __str__(self) -> str:
        return (
            f"growing {self.node} would slow chain {quote(self.chain)} to {show_ms(self.latency)},"
            f" over its bound of {show_ms(self.bound)}"
        )


@dataclass
class TooSlow(Obstacle):
    code = "latency_bound"
    latency: int
    link_latency: int
    bound: int

    def __str__(self) -> str:
        return (
            f"the chain would take {show_ms(self.latency)} ({show_ms(self.link_latency)} on links),"
            f" over its bound of {show_ms(self.bound)}"
        )


@dataclass
class NoNode(Obstacle):
    """Every node that was tried for one function had an obstacle of its own."""

    function: str
    demand: int
    obstacles: Sequence[Obstacle]

    def __post_init__(self) -> None:
        # A node that had the cores is the nearer miss, so it gives the code and is listed first.
        self.obstacles = sorted(self.obstacles, key=lambda found: isinstance(found, NodeFull))
        self.code = self.obstacles[0].code if self.obstacles else NodeFull.code

    def __str__(self) -> str:
        causes = list(dict.fromkeys(map(str, self.obstacles))) or ["none with cores is in reach"]
        if len(causes) > _MOST_LISTED:
            causes[_MOST_LISTED:] = [f"and {len(causes) - _MOST_LISTED} more"]
        return f"no node can take {self.function} ({show_cores(self.demand)}): {'; '.join(causes)}"
