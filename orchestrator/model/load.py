"""What the VNF instances on one node cost in cores and in latency (eq. 1-4)."""

from collections.abc import Mapping
from typing import NamedTuple

from orchestrator.model.node import Node, processes, sharing
from orchestrator.model.units import CORE

TIGHT = 1000


def tightness(node: Node, requests: int, budget: int) -> int:
    """What a chain would pay on this node when full, against the latency that it has to spend.

    From `TIGHT` up, the node cannot fill while the chain is on it. Twice that is the most.
    """
    when_full = processes(node.cores) * (
        requests * node.context_switch_latency + node.upscaling_latency
    )
    return TIGHT * when_full // budget if when_full < 2 * budget else 2 * TIGHT


class NodeLoad(NamedTuple):
    """An immutable picture of one node, so that trying a change needs no undo."""

    node: Node
    instances: Mapping[str, int]  # c, by function; never zero
    processes: int
    residual: int  # eq. 14; negative when overfull
    latency: Mapping[str, int]  # what one request pays, by function (eq. 25)

    @staticmethod
    def of(node: Node, instances: Mapping[str, int]) -> "NodeLoad":
        count = sum(map(processes, instances.values()))
        overhead = count * (node.context_switch_cores + node.upscaling_cores)  # eq. 2, 4
        residual = node.cores - overhead - sum(instances.values())
        return NodeLoad(node, instances, count, residual, node.model(node, instances))

    def latency_with(self, function: str, demand: int) -> int:
        """What one more request would pay here; quicker than asking the `scaled` load."""
        if self.node.model is not sharing:
            return self.scaled(function, demand).latency[function]
        size = self.instances.get(function, 0)
        if demand <= -size % CORE:  # It fits in the last process.
            return self.latency[function]
        count, node = processes(size + demand), self.node
        on_node = self.processes + count - processes(size)
        return on_node * node.context_switch_latency + count * node.upscaling_latency

    def scaled(self, function: str, change: int) -> "NodeLoad":
        """This node with one instance grown, shrunk, started or gone.

        The result shares `latency` with this one only when no request's latency changed,
        which is how callers know that the node's chains need no recheck.
        """
        before = self.instances.get(function, 0)
        after = before + change
        instances = {**self.instances, function: after}
        if processes(after) == processes(before) and self.node.model is sharing:
            residual = self.residual - change
            return NodeLoad(self.node, instances, self.processes, residual, self.latency)
        if after == 0:
            del instances[function]
        return NodeLoad.of(self.node, instances)
