"""What events and reloads say about the network, as its next `Conditions`."""

from collections.abc import Mapping, Set
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

from orchestrator.engine.chain_events import held_by_rules, left_behind
from orchestrator.engine.names import link_of, look_up
from orchestrator.engine.setup import Setup
from orchestrator.errors import SfcdError, quote, some_of
from orchestrator.model import Conditions, Hop, Network, Node, State, Topology
from orchestrator.model.units import MBPS, MS
from orchestrator.protocol import events, limits
from orchestrator.protocol.decisions import Extras
from orchestrator.protocol.hardware import attributes_of
from orchestrator.protocol.parsing import InvalidEventError
from orchestrator.rules import Obstacle, Refusal
from orchestrator.upkeep.context import EventContext
from orchestrator.upkeep.reasons import what_holds

_MOST_LISTED = 30


def network_after(event: events.NetworkEvent, old: Network, setup: Setup) -> Network | Obstacle:
    """Return the network as the event says that it is: `old` itself, if that is nothing new."""
    if isinstance(event, events.LinkEvent):
        conditions = _after_link_event(old, event)
    elif isinstance(event, events.NodesEvent):
        if not (nodes := _nodes_of(event, old)):
            return _no_such_labels(event.labels or {}, old.topology)
        conditions = _after_nodes_event(old.conditions, event, nodes)
    else:
        assert isinstance(event, events.NodeUpdate)
        conditions = _after_node_update(old, setup, event)
    return old if conditions == old.conditions else Network(old.configured, conditions, old)


def explanation(context: EventContext, event: events.NetworkEvent, old: Network) -> Extras:
    """Say which chains an event has had to leave waiting, and why. `old` is the network before."""
    state = context.state
    if isinstance(event, events.LinkDrain):
        extras = left_behind(left_by(state, event), partial(what_holds, context))
        was_drained = (event.source, event.target) in old.conditions.drained_hops
    elif isinstance(event, events.NodeDrain):
        nodes = _nodes_of(event, old)
        extras = left_behind(left_by(state, event), partial(_what_keeps, context, nodes))
        was_drained = nodes <= old.conditions.drained_nodes
        through = {live.chain.id for node in nodes for live in state.chains_through(node)}
        if passing := len(through) - len(extras["remaining"]):
            extras["passing"] = passing
    else:
        extras, was_drained = held_by_rules(context), False
    if was_drained:
        extras["was_drained"] = True
    if isinstance(event, events.NodesEvent) and event.labels:
        extras["nodes"] = sorted(_nodes_of(event, old))
    return extras


def left_by(state: State, drain: events.NodeDrain | events.LinkDrain) -> list[str]:
    """Return the ids of the chains that keep a drain from being complete."""
    if isinstance(drain, events.LinkDrain):
        hops = state.network.topology.link_at[drain.source, drain.target].hops
        return [live.chain.id for live in state.chains_across(set(hops))]
    names: set[str] = set()
    for node in _nodes_of(drain, state.network):
        is_fully = node in state.network.conditions.fully_drained_nodes
        lives = state.chains_through(node) if is_fully else state.chains_on(node)
        names.update(live.chain.id for live in lives)
    return sorted(names)


def _what_keeps(context: EventContext, drained: Set[str], name: str) -> Obstacle | None:
    live = context.state.chains[name]
    if drained.isdisjoint(live.visits):
        for end, node in ("source", live.chain.source), ("target", live.chain.target):
            if node in drained:
                return Refusal("end_point", f"{node} is its {end}; update the chain, or remove it")
    return what_holds(context, name)


def _nodes_of(event: events.NodesEvent, network: Network) -> set[str]:
    nodes, wanted = network.topology.nodes, (event.labels or {}).items()
    if event.node is None:
        return {name for name, node in nodes.items() if wanted <= node.labels.items()}
    # A drain outlasts its node, and can be ended.
    if not (isinstance(event, events.NodeUp) and event.node in network.conditions.drained_nodes):
        look_up("node", "node", event.node, nodes)
    return {event.node}


def _no_such_labels(wanted: Mapping[str, str], topology: Topology) -> Obstacle:
    existing = {pair for node in topology.nodes.values() for pair in node.labels.items()}
    given = ", ".join(f"{key}={value}" for key, value in wanted.items())
    keys = {key for key, _ in existing}
    if not keys:
        hint = "no node has any label"
    elif missing := sorted(wanted.keys() - keys):
        hint = f"the labels are {_listed(keys)}, and {quote(missing[0])} is none of them"
    else:
        values = ((key, {value for own, value in existing if own == key}) for key in wanted)
        hint = "; ".join(f"the values of {key} are {_listed(known)}" for key, known in values)
    return Refusal("no_such_labels", f"no node has {quote(given)}; {hint}")


def _listed(names: Set[str]) -> str:
    return some_of(sorted(names), _MOST_LISTED)


def _after_nodes_event(now: Conditions, event: events.NodesEvent, nodes: Set[str]) -> Conditions:
    if isinstance(event, events.NodeDrain):
        fully = now.fully_drained_nodes.union(nodes if event.all_traffic else ())
        return replace(now, drained_nodes=now.drained_nodes | nodes, fully_drained_nodes=fully)
    if isinstance(event, events.NodeDown):
        if event.server_only:
            return replace(now, server_down_nodes=now.server_down_nodes | nodes)
        return replace(now, down_nodes=now.down_nodes | nodes)
    assert isinstance(event, events.NodeUp)
    ended = () if event.keep_drain else nodes
    return replace(
        now,
        server_down_nodes=now.server_down_nodes - nodes,
        down_nodes=now.down_nodes.difference(() if event.server_only else nodes),
        drained_nodes=now.drained_nodes.difference(ended),
        fully_drained_nodes=now.fully_drained_nodes.difference(ended),
    )


def _after_node_update(network: Network, setup: Setup, event: events.NodeUpdate) -> Conditions:
    now, node = network.conditions, look_up("node", "node", event.node, network.topology.nodes)
    attributes = {**now.nodes.get(node.id, {}), **_attributes(event, setup)}
    if event.labels is not None:
        attributes["labels"] = _relabelled(node, event.labels)
        if len(attributes["labels"]) > limits.LABELS:
            problem = f"labels: the node would have more than {limits.LABELS}"
            raise InvalidEventError("bad_field", problem)
    return replace(now, nodes={**now.nodes, node.id: attributes})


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
        server_down_nodes=now.server_down_nodes.intersection(topology.nodes),
        drained_hops=now.drained_hops.intersection(topology.link_at),
        down_hops=now.down_hops.intersection(topology.link_at),
        latency=still_newer(now.latency, "latency"),
        bandwidth=still_newer(now.bandwidth, "bandwidth"),
        nodes={node: still_newer_of(node) for node in now.nodes if node in topology.nodes},
    )
    return Network(topology, conditions, network)
