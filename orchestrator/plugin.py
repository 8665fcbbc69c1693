"""The public interface for plugins. docs/plugins.md lists the members that are promised."""

from orchestrator.model import Chain, ChainRules, Node, NodeLoad, NodeModel, Placement
from orchestrator.model.units import CORE, MS
from orchestrator.placing import Draft
from orchestrator.policies import Policy
from orchestrator.protocol.decisions import Decision, Snapshot
from orchestrator.rules import Obstacle, Refusal
from orchestrator.sinks import Sink, SinkFactory

__all__ = [
    "CORE",
    "MS",
    "Chain",
    "ChainRules",
    "Decision",
    "Draft",
    "Node",
    "NodeLoad",
    "NodeModel",
    "Obstacle",
    "Placement",
    "Policy",
    "Refusal",
    "Sink",
    "SinkFactory",
    "Snapshot",
]
