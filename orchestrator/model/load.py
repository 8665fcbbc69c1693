"""What the VNF instances on one node cost in cores and in latency (eq. 1-4)."""

from collections.abc import Mapping
from typing import NamedTuple

from orchestrator.model.topology import Node
from orchestrator.model.units import CORE


def processes(cores: int) -> int:
    """⌈c⌉: an instance runs one process on each core that it touches."""
    return -(-cores // CORE)


class NodeLoad(NamedTuple):
    """An immutable picture of one node, so that trying a change needs no undo."""

    node: Node
    instances: Mapping[str, int]  # c, by function; never zero
    processes: int
    residual: int  # eq. 14; negative when overfull
    latency: Mapping[str, int]  # what one request pays, by function (eq. 25)

    @staticmethod
    def of(node: Node, instances: Mapping[str, int]) -> "NodeLoad":
        counts = {function: processes(cores) for function, cores in instances.items()}
        total = sum(counts.values())
        overhead = total * (node.context_switch_cores + node.upscaling_cores)  # eq. 2, 4
        switching = total * node.context_switch_latency  # eq. 1
        latency = {
            function: switching + count * node.upscaling_latency  # eq. 3
            for function, count in counts.items()
        }
        residual = node.cores - overhead - sum(instances.values())
        return NodeLoad(node, instances, total, residual, latency)

    def scaled(self, function: str, change: int) -> "NodeLoad":
        """This node with one instance grown, shrunk, started or gone.

        The result shares `latency` with this one exactly when no request's latency changed,
        which is how callers know that the node's chains need no recheck.
        """
        before = self.instances.get(function, 0)
        after = before + change
        instances = {**self.instances, function: after}
        if processes(after) == processes(before):
            residual = self.residual - change
            return NodeLoad(self.node, instances, self.processes, residual, self.latency)
        if after == 0:
            del instances[function]
        return NodeLoad.of(self.node, instances)
