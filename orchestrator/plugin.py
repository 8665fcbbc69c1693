"""The public interface for plugins. docs/plugins.md lists the members that are promised."""

from orchestrator.model.chain import Chain, Placement
from orchestrator.model.load import NodeLoad
from orchestrator.model.node import Node, NodeModel
from orchestrator.model.units import CORE, MS
from orchestrator.placing.draft import Draft
from orchestrator.policies import Policy
from orchestrator.protocol.decisions import Decision, Snapshot
from orchestrator.rules.base import Obstacle, Refusal
from orchestrator.sinks import Sink, SinkFactory

__all__ = [
    "CORE",
    "MS",
    "Chain",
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
