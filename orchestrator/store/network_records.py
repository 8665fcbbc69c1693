"""The stored form of the configuration and the network's conditions; see `records`.

Files are known again by a digest of this form, so a new field is left out where it has its default.
"""

from collections.abc import Mapping
from sys import intern
from typing import Any, NoReturn

from pydantic_core import from_json, to_json

from orchestrator.errors import SfcdError, quote
from orchestrator.model import (
    NO_RULES,
    Apart,
    Catalogue,
    ChainRules,
    Conditions,
    Configuration,
    Link,
    Node,
    NodeModel,
    Service,
    Topology,
)
from orchestrator.protocol.hardware import attributes_of, keys_of
from orchestrator.protocol.rules import requirement_of
from orchestrator.registry import node_model_named


def encode_configuration(configuration: Configuration) -> bytes:
    """A line for each half."""
    topology, catalogue = configuration
    return encode_topology(topology) + b"\n" + encode_catalogue(catalogue)


def decode_configuration(value: bytes) -> Configuration:
    topology, catalogue = value.split(b"\n")
    return Configuration(decode_topology(topology), decode_catalogue(catalogue))


def encode_catalogue(catalogue: Catalogue) -> bytes:
    services = {
        name: {"functions": s.functions, "bound": s.bound, "bandwidth": s.bandwidth_per_user}
        | encode_rules(s.rules)
        for name, s in catalogue.services.items()
    }
    rules = _given(require=catalogue.require or None, stateful=sorted(catalogue.stateful) or None)
    return to_json({"cores_per_user": catalogue.cores_per_user, "services": services} | rules)


def decode_catalogue(value: bytes) -> Catalogue:
    record = from_json(value)
    services = {
        name: Service(tuple(s["functions"]), s["bound"], tuple(s["bandwidth"]), decode_rules(s))
        for name, s in record["services"].items()
    }
    require = {name: requirement_of(each) for name, each in record.get("require", {}).items()}
    return Catalogue(
        record["cores_per_user"], services, require, frozenset(record.get("stateful", ()))
    )


def encode_rules(rules: ChainRules) -> dict[str, object]:
    if rules is NO_RULES:
        return {}
    fields = {
        "require": dict(rules.require),
        "by_function": dict(rules.require_by_function),
        "apart": rules.apart,
        "max_hops": rules.max_hops,
        "priority": rules.priority,
        "stateful": rules.stateful,
        "own_require": dict(rules.own_require),
        "avoid": rules.avoid,
    }
    return {"rules": fields}


def decode_rules(record: Mapping[str, Any]) -> ChainRules:
    if (fields := record.get("rules")) is None:
        return NO_RULES
    return ChainRules(
        require=requirement_of(fields["require"]),
        require_by_function={f: requirement_of(r) for f, r in fields["by_function"].items()},
        apart=fields["apart"] and Apart(*fields["apart"]),
        max_hops=fields["max_hops"],
        priority=fields["priority"],
        stateful=tuple(fields["stateful"]),
        own_require=requirement_of(fields["own_require"]),
        avoid=tuple(fields["avoid"]),
    )


def encode_topology(topology: Topology) -> bytes:
    nodes = [
        {
            "id": node.id,
            "cores": node.cores,
            "context_switch": (node.context_switch_latency, node.context_switch_cores),
            "upscaling": (node.upscaling_latency, node.upscaling_cores),
            "position": (node.lat, node.lon),
            "model": node.model_name,
        }
        | _given(idle_power=node.idle_power, power_per_core=node.power_per_core)
        | _given(labels=node.labels or None, max_utilisation=node.max_utilisation)
        for node in topology.nodes.values()
    ]
    links = [
        {
            "ends": (link.source, link.target),
            "latency": link.latency,
            "bandwidth": link.bandwidth,
            "directed": link.directed,
        }
        | _given(max_utilisation=link.max_utilisation)
        for link in topology.links
    ]
    return to_json({"name": topology.name, "nodes": nodes, "links": links})


def _given(**fields: object) -> dict[str, object]:
    return {key: value for key, value in fields.items() if value is not None}


def decode_topology(value: bytes) -> Topology:
    record = from_json(value)
    nodes = {node.id: node for node in map(_decode_node, record["nodes"])}
    links = tuple(
        Link(
            intern(link["ends"][0]),
            intern(link["ends"][1]),
            link["latency"],
            link["bandwidth"],
            link["directed"],
            link.get("max_utilisation"),
        )
        for link in record["links"]
    )
    return Topology(record["name"], nodes, links)


def _model_named(name: str) -> NodeModel:
    """If the plugin is gone, the store can still be exported, but no engine can start on it."""
    try:
        return node_model_named(name)
    except SfcdError as error:
        message = (
            f"the stored network uses the node model {quote(name)}, which cannot be loaded"
            f" ({error}). Install its plugin again; it can be removed once no node uses it"
        )

    def missing(*_: object) -> NoReturn:
        raise SfcdError(message)

    return missing


def _decode_node(record: Mapping[str, Any]) -> Node:
    return Node(
        id=intern(record["id"]),
        cores=record["cores"],
        context_switch_latency=record["context_switch"][0],
        context_switch_cores=record["context_switch"][1],
        upscaling_latency=record["upscaling"][0],
        upscaling_cores=record["upscaling"][1],
        idle_power=record.get("idle_power"),
        power_per_core=record.get("power_per_core"),
        labels=record.get("labels", {}),
        max_utilisation=record.get("max_utilisation"),
        lat=record["position"][0],
        lon=record["position"][1],
        model_name=record["model"],
        model=_model_named(record["model"]),
    )


def encode_conditions(conditions: Conditions) -> bytes:
    return to_json(
        {
            "down_nodes": sorted(conditions.down_nodes),
            "drained_nodes": sorted(conditions.drained_nodes),
            "down_hops": sorted(conditions.down_hops),
            "latency": sorted(conditions.latency.items()),
            "bandwidth": sorted(conditions.bandwidth.items()),
            "nodes": {node: keys_of(update) for node, update in conditions.nodes.items()},
        }
    )


def decode_conditions(value: bytes) -> Conditions:
    record = from_json(value)
    return Conditions(
        down_nodes=frozenset(record["down_nodes"]),
        drained_nodes=frozenset(record["drained_nodes"]),
        down_hops=frozenset((a, b) for a, b in record["down_hops"]),
        latency={(a, b): latency for (a, b), latency in record["latency"]},
        bandwidth={(a, b): bandwidth for (a, b), bandwidth in record["bandwidth"]},
        nodes={node: _decode_update(keys) for node, keys in record.get("nodes", {}).items()},
    )


def _decode_update(keys: Mapping[str, Any]) -> dict[str, Any]:
    model = {"model": _model_named(keys["node_model"])} if "node_model" in keys else {}
    return attributes_of(keys) | model
