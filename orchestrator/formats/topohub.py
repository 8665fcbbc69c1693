"""Networks from the topohub package, by names such as `topohub:sndlib/nobel-eu`."""

from orchestrator.errors import SfcdError, missing_extra, quote
from orchestrator.model.node import Node
from orchestrator.model.topology import Link, Topology
from orchestrator.model.units import CORE, MS

PREFIX = "topohub:"
_KM_PER_MS = 200


def load_from_topohub(name: str) -> Topology:
    try:
        import topohub
    except ImportError:
        raise missing_extra(PREFIX, "topohub") from None
    try:
        graph = topohub.get(name, use_names=True)
    except KeyError:
        raise SfcdError(f"topohub has no network {quote(name)}") from None
    nodes = {
        node["id"]: Node(node["id"], 16 * CORE, 400_000, 4_000_000, 1_750_000, 17_500_000)
        for node in graph["nodes"]
    }
    links = tuple(
        Link(edge["source"], edge["target"], round(edge["dist"] / _KM_PER_MS * MS))
        for edge in graph["edges"]
    )
    return Topology(name, nodes, links)
