"""The stored form of the configuration and of the network's conditions; see `records`.

An object is stored as its fields by name, so a new field of the model needs no code here. It is
left out while it has its default. That keeps old stores readable, and keeps the digests by which
`versions` recognises a daemon's files. The names and tables below are those in which the released
formats differ from that rule.
"""

from collections.abc import Collection, Mapping
from dataclasses import MISSING, fields, is_dataclass, replace
from functools import cache
from sys import intern
from typing import Any, NoReturn, TypeVar, cast

from pydantic import TypeAdapter
from pydantic_core import from_json, to_json

from orchestrator.errors import SfcdError, quote
from orchestrator.model import (
    NO_RULES,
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
from orchestrator.registry import node_model_named

T = TypeVar("T")
Record = dict[str, Any]
_Layout = Mapping[str, str | tuple[str, ...]]
"""The keys that a record always has, in order, each with the field or fields that it holds."""


def _same(*names: str) -> dict[str, str]:
    return {name: name for name in names}


_LAYOUTS: Mapping[type, _Layout] = {
    Node: {
        **_same("id", "cores"),
        "context_switch": ("context_switch_latency", "context_switch_cores"),
        "upscaling": ("upscaling_latency", "upscaling_cores"),
        "position": ("lat", "lon"),
        "model": "model_name",
    },
    Link: {"ends": ("source", "target"), **_same("latency", "bandwidth", "directed")},
    Service: {**_same("functions", "bound"), "bandwidth": "bandwidth_per_user"},
    ChainRules: {
        "require": "require",
        "by_function": "require_by_function",
        **_same("apart", "max_hops", "priority", "stateful", "own_require", "avoid"),
    },
}


@cache
def defaults_of(kind: Any) -> Mapping[str, object]:
    """The fields that make up a dataclass or named tuple; `MISSING` for one without a default."""
    if not is_dataclass(kind):
        return {name: kind._field_defaults.get(name, MISSING) for name in kind._fields}
    return {
        each.name: each.default if each.default_factory is MISSING else each.default_factory()
        for each in fields(kind)
        if each.compare
    }


@cache
def _outside_layout(kind: Any) -> Mapping[str, object]:
    held = [[x] if isinstance(x, str) else x for x in _LAYOUTS.get(kind, {}).values()]
    return {k: v for k, v in defaults_of(kind).items() if not any(k in names for names in held)}


def record_of(value: object, without: Collection[str] = ()) -> Record:
    kind = cast(Any, type(value))
    record = {
        key: getattr(value, held) if isinstance(held, str) else [getattr(value, x) for x in held]
        for key, held in _LAYOUTS.get(kind, {}).items()
    }
    for name, default in _outside_layout(kind).items():
        if (field := getattr(value, name)) != default and name not in without:
            record[name] = record_of(field) if type(field) is ChainRules else field
    return {k: sorted(v) if type(v) is frozenset else v for k, v in record.items()}


def encode(record: Record) -> bytes:
    return to_json(record, fallback=dict)


def _fields_in(kind: type, record: Record) -> Record:
    """The opposite of `record_of`, but with values as JSON gives them. It uses up the record."""
    for key, held in _LAYOUTS.get(kind, {}).items():
        if type(held) is tuple:
            record.update(zip(held, record.pop(key), strict=True))
        elif held != key:
            record[cast(str, held)] = record.pop(key)
    return record


def _restored(kind: type[T], record: Record, **given: object) -> T:
    """Build an object with pydantic, which turns JSON's lists back into tuples and sets."""
    return cast(T, _adapter(cast(Any, kind)).validate_python(_fields_in(kind, record | given)))


_adapter = cache(TypeAdapter[Any])


def decode_rules(record: Record) -> ChainRules:
    return _restored(ChainRules, record["rules"]) if "rules" in record else NO_RULES


def encode_configuration(configuration: Configuration) -> bytes:
    """One line for the topology, and one for the catalogue."""
    topology, catalogue = configuration
    return encode_topology(topology) + b"\n" + encode_catalogue(catalogue)


def decode_configuration(value: bytes) -> Configuration:
    topology, catalogue = value.split(b"\n")
    return Configuration(decode_topology(topology), decode_catalogue(catalogue))


def encode_catalogue(catalogue: Catalogue) -> bytes:
    services = {name: record_of(service) for name, service in catalogue.services.items()}
    return encode(record_of(catalogue) | {"services": services})


def decode_catalogue(value: bytes) -> Catalogue:
    record = from_json(value)
    services = {  # The rules are put in afterwards, or pydantic would copy the shared `NO_RULES`.
        name: replace(_restored(Service, each, rules=NO_RULES), rules=decode_rules(each))
        for name, each in record["services"].items()
    }
    return _restored(Catalogue, record, services=services)


def encode_topology(topology: Topology) -> bytes:
    nodes, links = list(map(record_of, topology.nodes.values())), map(record_of, topology.links)
    return encode({"name": topology.name, "nodes": nodes, "links": list(links)})


def decode_topology(value: bytes) -> Topology:
    record = from_json(value)
    for each in record["nodes"]:
        each["id"] = intern(each["id"])
    nodes = [
        Node(**_fields_in(Node, x), model=_model_named(x["model_name"])) for x in record["nodes"]
    ]
    links = [
        Link(**_fields_in(Link, x | {"ends": map(intern, x["ends"])})) for x in record["links"]
    ]
    return Topology(record["name"], {node.id: node for node in nodes}, tuple(links))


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


def encode_conditions(conditions: Conditions) -> bytes:
    by_hop = {key: sorted(getattr(conditions, key).items()) for key in ("latency", "bandwidth")}
    nodes = {node: keys_of(update) for node, update in conditions.nodes.items()}
    return encode(record_of(conditions) | by_hop | {"nodes": nodes})


def decode_conditions(value: bytes) -> Conditions:
    record = from_json(value)
    by_hop = {key: {(a, b): x for (a, b), x in record[key]} for key in ("latency", "bandwidth")}
    nodes = {node: _decode_update(keys) for node, keys in record.get("nodes", {}).items()}
    return _restored(Conditions, record | by_hop, nodes=nodes)


def _decode_update(keys: Mapping[str, Any]) -> dict[str, Any]:
    model = {"model": _model_named(keys["node_model"])} if "node_model" in keys else {}
    return attributes_of(keys) | model
