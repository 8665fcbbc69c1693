"""What events and reloads say about the network, as its next `Conditions`."""

from collections.abc import Mapping
from dataclasses import replace
from operator import attrgetter
from typing import Any

from orchestrator.engine.chain_events import held_by_rules, left_behind
from orchestrator.engine.names import link_of, look_up
from orchestrator.engine.setup import Setup
from orchestrator.errors import SfcdError
from orchestrator.model import Conditions, Hop, Network, Node, Topology
from orchestrator.model.units import MBPS, MS
from orchestrator.placing import Transaction
from orchestrator.protocol import events, limits
from orchestrator.protocol.decisions import Extras
from orchestrator.protocol.hardware import attributes_of
from orchestrator.protocol.parsing import InvalidEventError
from orchestrator.upkeep.faults import change_network
from orchestrator.upkeep.reasons import what_holds
from orchestrator.upkeep.retry import retry_those_on


def apply(transaction: Transaction, setup: Setup, event: events.NetworkEvent, turn: int) -> Extras:
    state, old = transaction.state, transaction.state.network
    conditions = _after_event(old, setup, event)
    if conditions != old.conditions:
        change_network(transaction, setup.policy, Network(old.configured, conditions, old), turn)
    if not (isinstance(event, events.NodeEvent) and event.type == "node_drain"):
        return held_by_rules(transaction, setup.policy)
    if was_drained := event.node in old.conditions.drained_nodes:
        retry_those_on(transaction, setup.policy, event.node)
    extras = left_behind(
        sorted(state.residents[event.node]),
        lambda name: what_holds(transaction, setup.policy, state.chains[name].chain),
    )
    if was_drained:
        extras["was_drained"] = True
    return extras


def _after_event(network: Network, setup: Setup, event: events.NetworkEvent) -> Conditions:
    now = network.conditions
    if isinstance(event, events.NodeUp):
        if event.node not in now.drained_nodes:  # A drain outlasts its node, and can be ended.
            look_up("node", "node", event.node, network.topology.nodes)
        drained = now.drained_nodes if event.keep_drain else now.drained_nodes - {event.node}
        return replace(now, down_nodes=now.down_nodes - {event.node}, drained_nodes=drained)
    if isinstance(event, events.NodeEvent | events.NodeUpdate):
        node = look_up("node", "node", event.node, network.topology.nodes).id
        if isinstance(event, events.NodeUpdate):
            attributes = {**now.nodes.get(node, {}), **_attributes(event, setup)}
            if event.labels is not None:
                attributes["labels"] = _relabelled(network.topology.nodes[node], event.labels)
                if len(attributes["labels"]) > limits.LABELS:
                    problem = f"labels: the node would have more than {limits.LABELS}"
                    raise InvalidEventError("bad_field", problem)
            return replace(now, nodes={**now.nodes, node: attributes})
        if event.type == "node_down":
            return replace(now, down_nodes=now.down_nodes | {node})
        return replace(now, drained_nodes=now.drained_nodes | {node})

    assert isinstance(event, events.LinkEvent | events.LinkUpdate)
    hops = link_of(event.source, event.target, network.topology).hops
    if isinstance(event, events.LinkEvent):
        change = now.down_hops.union if event.type == "link_down" else now.down_hops.difference
        return replace(now, down_hops=change(hops))

    def updated(values: Mapping[Hop, int], value: float | None, unit: int) -> Mapping[Hop, int]:
        return values if value is None else {**values, **dict.fromkeys(hops, round(value * unit))}

    return replace(
        now,
        latency=updated(now.latency, event.latency_ms, MS),
        bandwidth=updated(now.bandwidth, event.bandwidth_mbps, MBPS),
    )


def _relabelled(node: Node, changes: Mapping[str, str | None]) -> dict[str, str]:
    """A node's labels with some changed; None takes one off."""
    return {key: value for key, value in {**node.labels, **changes}.items() if value is not None}


def _attributes(event: events.NodeUpdate, setup: Setup) -> dict[str, Any]:
    try:
        model = {"model": setup.node_model_named(event.node_model)} if event.node_model else {}
    except SfcdError as error:
        raise InvalidEventError("bad_field", f"node_model: {error}") from None
    return attributes_of(event.model_dump()) | model


def after_reload(network: Network, topology: Topology) -> Conditions:
    """What is down stays down, and a drain outlasts even its node's absence.

    An updated value stands, unless the file has changed it since.
    """
    now, old = network.conditions, network.configured

    def still_newer(values: Mapping[Hop, int], field: str) -> dict[Hop, int]:
        configured, links = attrgetter(field), topology.link_at
        return {
            hop: value
            for hop, value in values.items()
            if hop in links and configured(links[hop]) == configured(old.link_at[hop])
        }

    def still_newer_of(node: str) -> dict[str, Any]:
        def stands(attribute: str) -> bool:
            configured = attrgetter("model_name" if attribute == "model" else attribute)
            return bool(configured(old.nodes[node]) == configured(topology.nodes[node]))

        updates = {key: value for key, value in now.nodes[node].items() if stands(key)}
        if "labels" in now.nodes[node]:  # Each label is a value of its own.
            was, configured = old.nodes[node].labels, topology.nodes[node].labels
            edited = {
                key: configured.get(key) for key, _ in sorted(was.items() ^ configured.items())
            }
            updates["labels"] = _relabelled(network.topology.nodes[node], edited)
        return updates

    return Conditions(
        down_nodes=now.down_nodes.intersection(topology.nodes),
        drained_nodes=now.drained_nodes,
        down_hops=now.down_hops.intersection(topology.link_at),
        latency=still_newer(now.latency, "latency"),
        bandwidth=still_newer(now.bandwidth, "bandwidth"),
        nodes={node: still_newer_of(node) for node in now.nodes if node in topology.nodes},
    )
