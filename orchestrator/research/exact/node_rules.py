"""The constraints of nodes (eq. 9-14, 25, 27, 28), which the model and its relaxation share."""

from collections import Counter
from collections.abc import Iterable, Mapping
from math import gcd

from ortools.sat.python.cp_model import CpModel, IntVar, LinearExpr

from orchestrator.model import Chain, Node, processes
from orchestrator.model.units import CORE

LinearTerms = list[tuple[IntVar, int]]
"""The terms of a linear sum: each is a variable and its coefficient."""

Bin = Counter[tuple[str, int]]
"""The contents of a node: how many requests there are of each function and size."""


def core_unit(chains: Iterable[Chain], nodes: Iterable[Node]) -> int:
    """Return the greatest common divisor of all core amounts, as small numbers solve quicker."""
    of_nodes = (
        x
        for node in nodes
        for x in (node.usable_cores, node.context_switch_cores + node.upscaling_cores)
    )
    return gcd(CORE, *of_nodes, *(demand for chain in chains for demand in chain.demands))


def add_node(
    model: CpModel, node: Node, active: IntVar, requests: Mapping[str, LinearTerms], unit: int
) -> dict[str, IntVar]:
    """Constrain one node's cores, and return each function's number of processes, ⌈c⌉.

    That number is bounded only from below, since more processes never help.
    """
    sizes = {
        function: LinearExpr.weighted_sum(
            [count for count, _ in terms], [cores // unit for _, cores in terms]
        )
        for function, terms in requests.items()
    }  # eq. 9, with equality
    counts = {function: model.new_int_var(0, processes(node.cores), "") for function in sizes}
    for function, size in sizes.items():
        model.add(size <= counts[function] * (CORE // unit))
    overhead = (node.context_switch_cores + node.upscaling_cores) // unit  # eq. 13
    used = LinearExpr.sum(list(sizes.values())) + LinearExpr.sum(list(counts.values())) * overhead
    model.add(used <= active * (node.usable_cores // unit))  # eq. 14 and 27
    return counts


def add_request_latency(
    model: CpModel,
    hosts: Mapping[str, Node],
    counts: Mapping[str, Mapping[str, IntVar]],
    stop: Mapping[str, IntVar],
    function: str,
    most: int,
) -> IntVar:
    """Eq. 25, for one request that is on one of the nodes of `stop`."""
    latency = model.new_int_var(0, most, "")
    for name, is_there in stop.items():
        host, on_node = hosts[name], LinearExpr.sum(list(counts[name].values()))
        switching = on_node * host.sharing_latency(1, 0)
        upscaling = counts[name][function] * host.sharing_latency(0, 1)
        model.add(latency >= switching + upscaling).only_enforce_if(is_there)
    return latency
