"""The stored form of the engine's state: keys with JSON values, in the model's integer units.

This is a file format. It is spelled out field by field, so that renaming something in the
model cannot change it by accident.
"""

from collections.abc import Iterator, Mapping

from pydantic_core import from_json, to_json

from orchestrator.engine import Outcome
from orchestrator.model.chain import Chain, ChainState, LiveChain, Placement
from orchestrator.model.topology import Link, Node, Topology

Records = Mapping[str, bytes]
TOPOLOGY = "topology"
_CHAIN = "chain/"


def records_of(outcome: Outcome) -> Iterator[tuple[str, bytes | None]]:
    """What a decision changed; None is a record that is gone."""
    for name, _, live in outcome.changes:
        yield _CHAIN + name, None if live is None else _encode_chain(live)


def chains_in(records: Records) -> list[LiveChain]:
    return [
        _decode_chain(key.removeprefix(_CHAIN), value)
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
    )
    placement = Placement(tuple(record["nodes"]), tuple(map(tuple, record["paths"])))
    return LiveChain(chain, ChainState(record["state"]), placement, record["link_latency"])


def encode_topology(topology: Topology) -> bytes:
    nodes = [
        {
            "id": node.id,
            "cores": node.cores,
            "context_switch": (node.context_switch_latency, node.context_switch_cores),
            "upscaling": (node.upscaling_latency, node.upscaling_cores),
            "position": (node.lat, node.lon),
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


def decode_topology(value: bytes) -> Topology:
    record = from_json(value)
    nodes = {
        node["id"]: Node(
            node["id"],
            node["cores"],
            *node["context_switch"],
            *node["upscaling"],
            *node["position"],
        )
        for node in record["nodes"]
    }
    links = tuple(
        Link(link["ends"][0], link["ends"][1], link["latency"], link["bandwidth"], link["directed"])
        for link in record["links"]
    )
    return Topology(record["name"], nodes, links)
