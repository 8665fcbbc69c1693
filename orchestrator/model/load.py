"""What the VNF instances on one node cost in cores and in latency (eq. 1-4)."""

from collections.abc import Mapping
from typing import NamedTuple

from orchestrator.model.chain import Visit
from orchestrator.model.node import Node, processes, sharing
from orchestrator.model.units import CORE

TIGHT = 1000


def one_more_process(node: Node, requests: int) -> int:
    """The latency that one more process adds to a chain with so many requests on the node."""
    return node.sharing_latency(requests, 1)


def tightness(node: Node, requests: int, budget: int) -> int:
    """How sensitive a chain is to the load of a node, in thousandths.

    It is the latency that ten processes would cost the chain, divided by the `budget` that its
    links leave it. At `TIGHT` the node can run only ten processes beside it. The result is capped
    at twice that.
    """
    cost = 10 * node.sharing_latency(requests, 1)
    return TIGHT * cost // budget if cost < 2 * budget else 2 * TIGHT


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
        return NodeLoad(node, instances, count, residual, node.latencies(instances))

    @property
    def power(self) -> int:
        node, used = self.node, sum(self.instances.values())
        return (node.idle_power or 0) + node.power_for(used) if used else 0

    @property
    def switching_latency(self) -> int:
        """The part of each request's latency that the paper puts down to context switching."""
        return self.node.sharing_latency(self.processes, 0)

    def latency_with(self, function: str, demand: int) -> int:
        """The latency that one more request would pay here, without building the `scaled` load."""
        node, instances, on_node, _, latency = self
        if node.model is not sharing:
            return self.scaled([(function, demand)]).latency[function]
        size = instances.get(function, 0)
        if demand <= -size % CORE:  # It fits in the last process.
            return latency[function]
        count = -(-(size + demand) // CORE)
        return node.sharing_latency(on_node + count + -size // CORE, count)

    def scaled(self, visit: Visit, sign: int = 1) -> "NodeLoad":
        """Return this load with some requests added, or with `sign` -1 taken off.

        The result shares `latency` with this one only when no request's latency changed, which is
        how callers know that the node's chains need no recheck.
        """
        node, instances, count, residual, latency = self
        instances, is_alike = dict(instances), node.model is sharing
        for function, cores in visit:
            before = instances.get(function, 0)
            if after := before + sign * cores:
                instances[function] = after
            else:
                del instances[function]
            residual -= sign * cores
            if -after // CORE != -before // CORE:  # another number of processes
                is_alike = False
        if is_alike:
            return NodeLoad(node, instances, count, residual, latency)
        return NodeLoad.of(node, instances)

    def rise_from(self, before: "NodeLoad") -> dict[str, int]:
        """How much more a request pays than it did, for each function that is still here."""
        old = before.latency
        return {
            function: new - old[function]
            for function, new in self.latency.items()
            if function in old
        }
