"""The keys of a node, which a topology file and a `node_update` share."""

import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainSerializer

from orchestrator.model import Node
from orchestrator.model.units import CORE, MS, WATT
from orchestrator.protocol import limits
from orchestrator.protocol.fields import Id, Milliseconds, StrictModel, about
from orchestrator.protocol.rules import Labels, Share, pairs_in

_Cores = Annotated[float, Field(ge=0, le=limits.CORES)]
_Factor = Annotated[float, Field(ge=1 / limits.LATENCY_FACTOR, le=limits.LATENCY_FACTOR)]
_Watts = Annotated[float, Field(ge=0, le=limits.WATTS)]


class _FunctionLimits(StrictModel):
    max_visits: Annotated[int, Field(ge=0, le=limits.USERS)] | None = None


_Limits = Annotated[
    _FunctionLimits,
    BeforeValidator(lambda given: {} if given is None else given),  # as in YAML's `FW:`
    PlainSerializer(lambda given: given.model_dump(exclude_none=True)),
]


class Hardware(StrictModel):
    """The keys that a topology may give all its nodes at once, under `defaults`."""

    cores: _Cores | None = about("The node's cores. A node without any only forwards.", None)
    context_switch_ms: Milliseconds | None = about(
        "The latency in ms that each process on the node adds to every request.", None
    )
    context_switch_cores: _Cores | None = about(
        "The cores that each process loses to context switching.", None
    )
    upscaling_ms: Milliseconds | None = about(
        "The latency in ms that each process of an instance adds to that instance's requests.", None
    )
    upscaling_cores: _Cores | None = about(
        "The cores that each process loses to load balancing within its instance.", None
    )
    latency_factor: _Factor | None = about(
        "A factor on the latency that the node's model gives. The default is 1.", None
    )
    idle_watts: _Watts | None = about("The watts that the node draws whenever it is on.", None)
    watts_per_core: _Watts | None = about("The watts that each core in use adds.", None)
    boot_seconds: Annotated[float, Field(ge=0, le=limits.BOOT_SECONDS)] | None = about(
        "The seconds that the node's server takes to boot. The default is 0.", None
    )
    node_model: Id | None = about(
        "The model of how the node's load becomes latency: `sharing`, `utilisation` or a plugin.",
        None,
    )
    labels: Labels | None = about(
        "Labels for rules to use. They are merged over the earlier ones, and null removes one.",
        None,
    )
    max_utilisation: Share | None = about(
        "The share of the cores that may be filled. The rest is kept for repairs.", None
    )
    functions: Annotated[dict[Id, _Limits], Field(max_length=limits.FUNCTIONS)] | None = about(
        "The only functions that the node can run, each with an optional `max_visits`.", None
    )


class NodeKeys(Hardware):
    transit: bool | None = about(
        "Whether routes may pass through the node. By default they may.", None
    )
    lat: Annotated[float, Field(ge=-90, le=90)] | None = about("The latitude in degrees.", None)
    lon: Annotated[float, Field(ge=-180, le=180)] | None = about("The longitude in degrees.", None)


# For each key, the attribute of `Node`, and how many of the model's units make one of the key's.
_ATTRIBUTES: dict[str, tuple[str, int | None]] = {
    key: (key, None) for key in NodeKeys.model_fields
} | {
    "cores": ("cores", CORE),
    "context_switch_ms": ("context_switch_latency", MS),
    "context_switch_cores": ("context_switch_cores", CORE),
    "upscaling_ms": ("upscaling_latency", MS),
    "upscaling_cores": ("upscaling_cores", CORE),
    "idle_watts": ("idle_power", WATT),
    "watts_per_core": ("power_per_core", WATT),
    "node_model": ("model_name", None),
}


def attributes_of(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Turn a user's keys into attributes of `Node`, in the model's units."""
    return {
        attribute: round(keys[key] * unit) if unit else keys[key]
        for key, (attribute, unit) in _ATTRIBUTES.items()
        if keys.get(key) is not None
    } | ({"functions": None} if keys.get("any_function") else {})


def keys_of(node: Node | Mapping[str, Any]) -> dict[str, Any]:
    """Turn a node, or some of its attributes, into the keys that a user would write."""
    keys = {}
    for key, (attribute, unit) in _ATTRIBUTES.items():
        value = getattr(node, attribute) if isinstance(node, Node) else node.get(attribute)
        if value is not None and not (key == "labels" and not value and isinstance(node, Node)):
            keys[key] = value / unit if unit else value
    is_lifted = not isinstance(node, Node) and node.get("functions", {}) is None
    return keys | {"any_function": True} if is_lifted else keys


def functions_in(text: str) -> object:
    """Parse a node's `functions`: JSON, or names such as `FW NAT=40`, where 40 is `max_visits`."""
    if text.lstrip().startswith("{"):
        return pairs_in(text)
    functions: dict[str, object] = {}
    for word in re.findall(r"[^\s,;|]+", re.sub(r"\s*=\s*", "=", text)):
        name, has_limit, most = word.partition("=")
        is_number = re.fullmatch(r"\d{1,18}", most, re.ASCII)
        functions[name] = {"max_visits": int(most) if is_number else most} if has_limit else {}
    return functions
