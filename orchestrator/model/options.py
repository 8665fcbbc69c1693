"""What an operator asks of every placement, beyond the network's own limits."""

from dataclasses import dataclass

MAX_DETOUR = 10


@dataclass(frozen=True, slots=True)
class PlacementOptions:
    max_detour: int | None = MAX_DETOUR
    """The links that a route may have over the direct one, unless the chain would be refused."""
    latency_margin: float = 0
    """The percentage of each bound that only repairs may use."""
    preemption: bool = False
