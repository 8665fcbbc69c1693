"""The paper's system model (section III), and the live state of a network that follows it.

A `Topology` is what the operator configured. A `Network` is that topology with the faults and
updates that events have reported. A `State` adds the live chains, and what they load on each node
and link. Read `state` first. All amounts are integers, as `units` explains.
"""

from orchestrator.model.backlog import Ranked
from orchestrator.model.catalogue import (
    INLINE_SERVICE,
    PAPER_CATALOGUE,
    Catalogue,
    Configuration,
    Quota,
    Service,
    spelling_in,
)
from orchestrator.model.chain import (
    NOWHERE,
    Chain,
    ChainState,
    LiveChain,
    Placement,
    Visit,
    cores_of,
    unless_zero,
)
from orchestrator.model.chain_rules import NO_RULES, Apart, ChainRules, Requirement
from orchestrator.model.distances import HOPS, Distances
from orchestrator.model.load import TIGHT, NodeLoad, one_more_process, tightness
from orchestrator.model.network import Conditions, Network
from orchestrator.model.node import Node, NodeModel, processes, sharing
from orchestrator.model.options import PlacementOptions
from orchestrator.model.routes import Route, Routes
from orchestrator.model.state import Loads, NodeState, State, Usage
from orchestrator.model.times import Moment, Readiness, Timeline
from orchestrator.model.topology import Hop, Link, Path, Topology
