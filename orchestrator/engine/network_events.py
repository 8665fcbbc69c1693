"""What events and reloads say about the network, as its next `Conditions`."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

from orchestrator.engine.chain_events import held_by_rules, left_behind
from orchestrator.engine.names import link_of, look_up
from orchestrator.engine.setup import Setup
from orchestrator.errors import SfcdError
from orchestrator.model import Conditions, Hop, Network, Node, State, Topology
from orchestrator.model.units import MBPS, MS
from orchestrator.protocol import events, limits
from orchestrator.protocol.decisions import Extras
from orchestrator.protocol.hardware import attributes_of
from orchestrator.protocol.parsing import InvalidEventError
from orchestrator.rules import Obstacle, Refusal
from orchestrator.upkeep.context import EventContext
from orchestrator.upkeep.reasons import what_holds


def network_after(event: events.NetworkEvent, old: Network, setup: Setup) -> Network:
    """Return the network as the event says that it is: `old` itself, if that is nothing new."""
    if isinstance(event, events.LinkEvent):
        conditions = _after_link_event(old, event)
    else:
        conditions = _after_node_event(old, setup, event)
    return old if conditions == old.conditions else Network(old.configured, conditions, old)


def explanation(context: EventContext, event: events.NetworkEvent, old: Network) -> Extras:
    """Say which chains an event has had to leave waiting, and why. `old` is the network before."""
    if not isinstance(event, events.NodeDrain | events.LinkDrain):
        return held_by_rules(context)
    extras = left_behind(left_by(context.state, event), partial(_what_keeps, context, event))
    if isinstance(event, events.LinkDrain):
        was_drained = (event.source, event.target) in old.conditions.drained_hops
    else:
        was_drained = event.node in old.conditions.drained_nodes
        if passing := len(context.state.chains_through(event.node)) - len(extras["remaining"]):
            extras["passing"] = passing
    if was_drained:
        extras["was_drained"] = True
    return extras


def left_by(state: State, drain: events.NodeDrain | events.LinkDrain) -> list[str]:
    """Return the ids of the chains that keep a drain from being complete."""
    if isinstance(drain, events.LinkDrain):
        hops = state.network.topology.link_at[drain.source, drain.target].hops
        return [live.chain.id for live in state.chains_across(set(hops))]
    if drain.node in state.network.conditions.fully_drained_nodes:
        return [live.chain.id for live in state.chains_through(drain.node)]
    return sorted(state.residents[drain.node])


def _what_keeps(
    context: EventContext, drain: events.NodeDrain | events.LinkDrain, name: str
) -> Obstacle | None:
    live = context.state.chains[name]
    if isinstance(drain, events.NodeDrain) and drain.node not in live.visits:
        for end, node in ("source", live.chain.source), ("target", live.chain.target):
            if node == drain.node:
                return Refusal("end_point", f"{node} is its {end}; update the chain, or remove it")
    return what_holds(context, name)


def _after_node_event(network: Network, setup: Setup, event: events.NetworkEvent) -> Conditions:
    now = network.conditions
    if isinstance(event, events.NodeUp):
        if event.node not in now.drained_nodes:  # A drain outlasts its node, and can be ended.
            look_up("node", "node", event.node, network.topology.nodes)
        ended = set() if event.keep_drain else {event.node}
        return replace(
            now,
            down_nodes=now.down_nodes - {event.node},
            drained_nodes=now.drained_nodes - ended,
            fully_drained_nodes=now.fully_drained_nodes - ended,
        )
    assert isinstance(event, events.NodeDown | events.NodeDrain | events.NodeUpdate)
    node = look_up("node", "node", event.node, network.topology.nodes).id
    if isinstance(event, events.NodeDown):
        return replace(now, down_nodes=now.down_nodes | {node})
    if isinstance(event, events.NodeDrain):
        fully = now.fully_drained_nodes.union([node] * event.all_traffic)
        return replace(now, drained_nodes=now.drained_nodes | {node}, fully_drained_nodes=fully)
    attributes = {**now.nodes.get(node, {}), **_attributes(event, setup)}
    if event.labels is not None:
        attributes["labels"] = _relabelled(network.topology.nodes[node], event.labels)
        if len(attributes["labels"]) > limits.LABELS:
            problem = f"labels: the node would have more than {limits.LABELS}"
            raise InvalidEventError("bad_field", problem)
    return replace(now, nodes={**now.nodes, node: attributes})


def _after_link_event(network: Network, event: events.LinkEvent) -> Conditions:
    now, hops = network.conditions, link_of(event.source, event.target, network.topology).hops
    if isinstance(event, events.LinkDown):
        return replace(now, down_hops=now.down_hops.union(hops))
    if isinstance(event, events.LinkDrain):
        return replace(now, drained_hops=now.drained_hops.union(hops))
    if isinstance(event, events.LinkUp):
        drained = now.drained_hops.difference(() if event.keep_drain else hops)
        return replace(now, down_hops=now.down_hops.difference(hops), drained_hops=drained)

    def updated(values: Mapping[Hop, int], value: float | None, unit: int) -> Mapping[Hop, int]:
        return values if value is None else {**values, **dict.fromkeys(hops, round(value * unit))}

    assert isinstance(event, events.LinkUpdate)
    return replace(
        now,
        latency=updated(now.latency, event.latency_ms, MS),
        bandwidth=updated(now.bandwidth, event.bandwidth_mbps, MBPS),
    )


def _relabelled(node: Node, changes: Mapping[str, str | None]) -> dict[str, str]:
    """Return a node's labels with some changed. None takes one off."""
    return {key: value for key, value in {**node.labels, **changes}.items() if value is not None}


def _attributes(event: events.NodeUpdate, setup: Setup) -> dict[str, Any]:
    try:
        model = {"model": setup.node_model_named(event.node_model)} if event.node_model else {}
    except SfcdError as error:
        raise InvalidEventError("bad_field", f"node_model: {error}") from None
    return attributes_of(event.model_dump()) | model


def reloaded(network: Network, topology: Topology) -> Network:
    """Return the network of a new topology, with the conditions that still hold on it.

    What is down stays down, and a node's drain outlasts even its absence. An updated value stands,
    unless the file has changed it since.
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

    conditions = replace(
        now,
        down_nodes=now.down_nodes.intersection(topology.nodes),
        drained_hops=now.drained_hops.intersection(topology.link_at),
        down_hops=now.down_hops.intersection(topology.link_at),
        latency=still_newer(now.latency, "latency"),
        bandwidth=still_newer(now.bandwidth, "bandwidth"),
        nodes={node: still_newer_of(node) for node in now.nodes if node in topology.nodes},
    )
    return Network(topology, conditions, network)
