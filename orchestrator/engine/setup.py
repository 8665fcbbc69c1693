"""How an engine goes about its work. Unlike the configuration, this is not in the journal."""

from collections.abc import Callable
from dataclasses import dataclass, field

from orchestrator.engine.consolidate_event import Restraint
from orchestrator.model import NodeModel, Terms
from orchestrator.policies import Policy


@dataclass(frozen=True)
class Setup:
    policy: Policy
    node_model_named: Callable[[str], NodeModel]
    """Raises `SfcdError` for a name that no plugin has."""
    restraint: Restraint = field(default_factory=Restraint)
    terms: Terms = field(default_factory=Terms)
