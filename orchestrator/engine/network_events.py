"""What events and reloads say about the network, as its next `Conditions`."""

from collections.abc import Mapping
from dataclasses import replace
from operator import attrgetter

from orchestrator.engine.names import link_of, look_up
from orchestrator.model import Conditions, Hop, Network, Topology
from orchestrator.model.units import MBPS, MS
from orchestrator.protocol.events import LinkEvent, LinkUpdate, NodeEvent


def after_event(network: Network, event: NodeEvent | LinkEvent | LinkUpdate) -> Conditions:
    now = network.conditions
    if isinstance(event, NodeEvent):
        node = {look_up("node", "node", event.node, network.topology.nodes).id}
        if event.type == "node_down":
            return replace(now, down_nodes=now.down_nodes | node)
        if event.type == "node_drain":
            return replace(now, drained_nodes=now.drained_nodes | node)
        return replace(
            now, down_nodes=now.down_nodes - node, drained_nodes=now.drained_nodes - node
        )

    hops = link_of(event.source, event.target, network.topology).hops
    if isinstance(event, LinkEvent):
        change = now.down_hops.union if event.type == "link_down" else now.down_hops.difference
        return replace(now, down_hops=change(hops))

    def updated(values: Mapping[Hop, int], value: float | None, unit: int) -> Mapping[Hop, int]:
        return values if value is None else {**values, **dict.fromkeys(hops, round(value * unit))}

    return replace(
        now,
        latency=updated(now.latency, event.latency_ms, MS),
        bandwidth=updated(now.bandwidth, event.bandwidth_mbps, MBPS),
    )


def after_reload(network: Network, topology: Topology) -> Conditions:
    """What is down stays down. An updated value stands, unless the file has changed it since."""
    now, old_links, links = network.conditions, network.topology.link_at, topology.link_at

    def still_newer(values: Mapping[Hop, int], field: str) -> dict[Hop, int]:
        filed = attrgetter(field)
        return {
            hop: value
            for hop, value in values.items()
            if hop in links and filed(links[hop]) == filed(old_links[hop])
        }

    return Conditions(
        down_nodes=now.down_nodes.intersection(topology.nodes),
        drained_nodes=now.drained_nodes.intersection(topology.nodes),
        down_hops=now.down_hops.intersection(links),
        latency=still_newer(now.latency, "latency"),
        bandwidth=still_newer(now.bandwidth, "bandwidth"),
    )
