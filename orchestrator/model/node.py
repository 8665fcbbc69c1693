"""A node, and the models of how its load turns into latency."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from orchestrator.model.units import CORE, MS

NodeModel = Callable[["Node", Mapping[str, int]], Mapping[str, int]]
"""Takes a node and the nano-cores of its instances, and gives each one's latency in nanoseconds.

It must be a pure function, and never give less for more load: a departure may not slow anyone.
"""

_QUEUE_LENGTH = 100  # K
_SERVICE_RATE = 10  # L, per ms


def processes(cores: int) -> int:
    """⌈c⌉: an instance runs one process on each core that it touches."""
    return -(-cores // CORE)


def sharing(node: "Node", instances: Mapping[str, int]) -> Mapping[str, int]:
    """The paper's model: context switching (eq. 1) and upscaling (eq. 3)."""
    counts = {function: processes(cores) for function, cores in instances.items()}
    on_node = sum(counts.values())
    return {function: node.sharing_latency(on_node, n) for function, n in counts.items()}


def utilisation(node: "Node", instances: Mapping[str, int]) -> Mapping[str, int]:
    """The paper's rival (eq. 29): one queue, whose delay depends on utilisation alone."""
    used = min(sum(instances.values()) / node.cores, 1) if node.cores else 1
    # Eq. 29 with (1 - P)² cancelled is Σ k·Pᵏ ÷ (L·Σ Pᵏ⁻¹) for k = 1…K, which also holds at P = 1.
    weighted = plain = 0.0
    for k in range(_QUEUE_LENGTH, 0, -1):
        weighted = (weighted + k) * used
        plain = plain * used + 1
    return dict.fromkeys(instances, round(weighted / plain / _SERVICE_RATE * MS))


@dataclass(frozen=True, slots=True)
class Node:
    """A switch with its server. `protocol.hardware` has the keys by which users set these."""

    id: str
    cores: int = 0  # γ; a node without cores only forwards
    context_switch_latency: int = 0  # ω
    context_switch_cores: int = 0  # ξ
    upscaling_latency: int = 0  # κ
    upscaling_cores: int = 0  # μ
    lat: float | None = None
    lon: float | None = None
    model_name: str = "sharing"
    model: NodeModel = field(default=sharing, compare=False, repr=False)
    idle_power: int | None = None  # drawn whenever the node is active
    power_per_core: int | None = None  # drawn for each core that its instances take
    labels: Mapping[str, str] = field(default_factory=dict, hash=False)
    max_utilisation: float | None = None  # the share of its cores; the rest is for repairs
    transit: bool | None = None  # False if no route may pass through it
    boot_seconds: float | None = None  # how long its server takes to boot
    functions: Mapping[str, Mapping[str, int]] | None = field(default=None, hash=False)
    """The only functions that it can run, each with its limits. None allows any."""
    latency_factor: float | None = None  # multiplies the latency that its model gives
    # ω and κ times that factor. They stay whole numbers, so the exact model can use them too.
    _switching: int = field(init=False, compare=False, repr=False)
    _upscaling: int = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        factor = self.latency_factor or 1
        object.__setattr__(self, "_switching", round(self.context_switch_latency * factor))
        object.__setattr__(self, "_upscaling", round(self.upscaling_latency * factor))

    def latencies(self, instances: Mapping[str, int]) -> Mapping[str, int]:
        """What one request pays at each of these instances."""
        if self.latency_factor is None or self.model is sharing:  # `sharing` applies it itself.
            return self.model(self, instances)
        # A plugin may build on `sharing`, so it is not shown the factor.
        plain = self.model(replace(self, latency_factor=None), instances)
        return {function: round(ns * self.latency_factor) for function, ns in plain.items()}

    def sharing_latency(self, on_node: int, in_instance: int) -> int:
        """What one request pays (eq. 25), given the processes of the node and of its instance.

        It is linear, so a count of 0 leaves the other term alone.
        """
        return on_node * self._switching + in_instance * self._upscaling

    @property
    def usable_cores(self) -> int:
        return round(self.cores * (self.max_utilisation or 1))

    def power_for(self, cores: int) -> int:
        """The power that instances of this many cores draw, beyond the idle power."""
        return (self.power_per_core or 0) * cores // CORE
