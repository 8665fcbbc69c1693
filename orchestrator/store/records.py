"""The stored form of the engine's state: keys with JSON values, in the model's integer units.

This is a file format. It is spelled out field by field, so that renaming something in the
model cannot change it by accident.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic_core import from_json, to_json

from orchestrator.engine import Outcome
from orchestrator.engine.consolidate_event import Move
from orchestrator.errors import SfcdError
from orchestrator.model import (
    Chain,
    ChainState,
    Conditions,
    Link,
    LiveChain,
    Network,
    Node,
    Placement,
    Topology,
    sharing,
)
from orchestrator.registry import node_model_named

Records = Mapping[str, bytes]
_TOPOLOGY = "topology"
_CONDITIONS = "conditions"
MOVES = "moves"
_CHAIN = "chain/"


def records_of(outcome: Outcome) -> Iterator[tuple[str, bytes | None]]:
    """What a decision changed; None is a record that is gone."""
    for name, _, live in outcome.changes:
        yield _CHAIN + name, None if live is None else _encode_chain(live)
    if outcome.moves:
        yield MOVES, to_json(outcome.moves)
    if outcome.networks:
        old, new = outcome.networks
        yield _CONDITIONS, _encode_conditions(new.conditions)
        if new.topology is not old.topology:
            yield _TOPOLOGY, _encode_topology(new.topology)


def first_records(topology: Topology) -> Iterator[tuple[str, bytes]]:
    yield _TOPOLOGY, _encode_topology(topology)
    yield _CONDITIONS, _encode_conditions(Conditions())


def describes_a_network(records: Records) -> bool:
    return _TOPOLOGY in records and _CONDITIONS in records


def network_in(records: Records) -> Network:
    return Network(_decode_topology(records[_TOPOLOGY]), _decode_conditions(records[_CONDITIONS]))


def moves_in(records: Records) -> list[Move]:
    return [Move(*move) for move in from_json(records.get(MOVES, b"[]"))]


def chain_named_by(key: str) -> str:
    return key.removeprefix(_CHAIN)


def chains_in(records: Records) -> list[LiveChain]:
    return [
        _decode_chain(chain_named_by(key), value)
        for key, value in records.items()
        if key.startswith(_CHAIN)
    ]


def _encode_chain(live: LiveChain) -> bytes:
    chain = live.chain
    return to_json(
        {
            "service": chain.service,
            "source": chain.source,
            "target": chain.target,
            "users": chain.users,
            "functions": chain.functions,
            "cores_per_user": chain.cores_per_user,
            "bandwidth_per_user": chain.bandwidth_per_user,
            "bound": chain.bound,
            "match": chain.match,
            "pinned": chain.pinned,
            "state": live.state.value,
            "nodes": live.placement.nodes,
            "paths": live.placement.paths,
            "link_latency": live.link_latency,
        }
    )


def _decode_chain(name: str, value: bytes) -> LiveChain:
    record = from_json(value)
    chain = Chain(
        id=name,
        service=record["service"],
        source=record["source"],
        target=record["target"],
        users=record["users"],
        functions=tuple(record["functions"]),
        cores_per_user=tuple(record["cores_per_user"]),
        bandwidth_per_user=tuple(record["bandwidth_per_user"]),
        bound=record["bound"],
        match=record["match"],
        pinned=record["pinned"],
    )
    placement = Placement(tuple(record["nodes"]), tuple(map(tuple, record["paths"])))
    return LiveChain(chain, ChainState(record["state"]), placement, record["link_latency"])


def _encode_topology(topology: Topology) -> bytes:
    nodes = [
        {
            "id": node.id,
            "cores": node.cores,
            "context_switch": (node.context_switch_latency, node.context_switch_cores),
            "upscaling": (node.upscaling_latency, node.upscaling_cores),
            "position": (node.lat, node.lon),
            "model": node.model_name,
        }
        for node in topology.nodes.values()
    ]
    links = [
        {
            "ends": (link.source, link.target),
            "latency": link.latency,
            "bandwidth": link.bandwidth,
            "directed": link.directed,
        }
        for link in topology.links
    ]
    return to_json({"name": topology.name, "nodes": nodes, "links": links})


def _decode_topology(value: bytes) -> Topology:
    record = from_json(value)
    nodes = {node["id"]: _decode_node(node) for node in record["nodes"]}
    links = tuple(
        Link(link["ends"][0], link["ends"][1], link["latency"], link["bandwidth"], link["directed"])
        for link in record["links"]
    )
    return Topology(record["name"], nodes, links)


def _decode_node(record: Mapping[str, Any]) -> Node:
    try:
        model = node_model_named(record["model"])
    except SfcdError:
        # Uninstalled since. The topology in force cannot name it, so a reload follows at once.
        model = sharing
    return Node(
        id=record["id"],
        cores=record["cores"],
        context_switch_latency=record["context_switch"][0],
        context_switch_cores=record["context_switch"][1],
        upscaling_latency=record["upscaling"][0],
        upscaling_cores=record["upscaling"][1],
        lat=record["position"][0],
        lon=record["position"][1],
        model_name=record["model"],
        model=model,
    )


def _encode_conditions(conditions: Conditions) -> bytes:
    return to_json(
        {
            "down_nodes": sorted(conditions.down_nodes),
            "drained_nodes": sorted(conditions.drained_nodes),
            "down_hops": sorted(conditions.down_hops),
            "latency": sorted(conditions.latency.items()),
            "bandwidth": sorted(conditions.bandwidth.items()),
        }
    )


def _decode_conditions(value: bytes) -> Conditions:
    record = from_json(value)
    return Conditions(
        down_nodes=frozenset(record["down_nodes"]),
        drained_nodes=frozenset(record["drained_nodes"]),
        down_hops=frozenset((a, b) for a, b in record["down_hops"]),
        latency={(a, b): latency for (a, b), latency in record["latency"]},
        bandwidth={(a, b): bandwidth for (a, b), bandwidth in record["bandwidth"]},
    )
