"""The settings of an engine. Unlike the topology and the catalogue, they are not in the journal."""

from collections.abc import Callable
from dataclasses import dataclass, field

from orchestrator.engine.budgeted_events import MoveBudget
from orchestrator.model import NodeModel, PlacementOptions
from orchestrator.policies import Policy


@dataclass(frozen=True)
class Setup:
    policy: Policy
    node_model_named: Callable[[str], NodeModel]
    """Raises `SfcdError` for a name that no plugin has."""
    move_budget: MoveBudget = field(default_factory=MoveBudget)
    options: PlacementOptions = field(default_factory=PlacementOptions)
    has_journal: bool = False
    """Whether the caller stores each decision, and so can look up a long one that is repeated."""
