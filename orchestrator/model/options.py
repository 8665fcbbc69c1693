"""What an operator asks of every placement, beyond the network's own limits."""

from dataclasses import dataclass

MAX_DETOUR = 10
LINGER = 1800


@dataclass(frozen=True, slots=True)
class PlacementOptions:
    max_detour: int | None = MAX_DETOUR
    """How many more links than the direct route a route may have, unless that refuses the chain."""
    latency_margin: float = 0
    """The percentage of each bound that only repairs may use."""
    preemption: bool = False
    """Whether a chain may strand chains of lower priority to get room."""
    make_room: bool = False
    """Whether placed chains may be moved to give another room. `preemption` includes it."""
    wake_cost: float = 0
    """What waking a node costs, as seconds of keeping it awake."""
    linger: float = LINGER
    """The seconds for which a node stays awake after its last instance has gone."""
    spares: int = 0
    """How many idle hosts are kept awake for bursts and repairs."""

    @property
    def moves_others(self) -> bool:
        return self.make_room or self.preemption

    @property
    def prefers_awake_nodes(self) -> bool:
        """Whether an idle node that is still awake is used before one that sleeps."""
        return bool(self.wake_cost or self.spares)
