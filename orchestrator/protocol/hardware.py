"""The keys of a node, which a topology file and a `node_update` share."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from orchestrator.model import Node
from orchestrator.model.units import CORE, MS, WATT
from orchestrator.protocol import limits
from orchestrator.protocol.fields import Id, Milliseconds, StrictModel
from orchestrator.protocol.rules import Labels, Share

_Cores = Annotated[float, Field(ge=0, le=limits.CORES)]
_Watts = Annotated[float, Field(ge=0, le=limits.WATTS)]

# By key: the attribute of `Node`, and the model's units in one of the key's.
_ATTRIBUTES = {
    "cores": ("cores", CORE),
    "context_switch_ms": ("context_switch_latency", MS),
    "context_switch_cores": ("context_switch_cores", CORE),
    "upscaling_ms": ("upscaling_latency", MS),
    "upscaling_cores": ("upscaling_cores", CORE),
    "idle_watts": ("idle_power", WATT),
    "watts_per_core": ("power_per_core", WATT),
    "labels": ("labels", None),
    "max_utilisation": ("max_utilisation", None),
    "node_model": ("model_name", None),
    "lat": ("lat", None),
    "lon": ("lon", None),
}


class Hardware(StrictModel):
    """The keys that a topology may give all its nodes at once, under `defaults`."""

    cores: _Cores | None = None
    context_switch_ms: Milliseconds | None = None
    context_switch_cores: _Cores | None = None
    upscaling_ms: Milliseconds | None = None
    upscaling_cores: _Cores | None = None
    idle_watts: _Watts | None = None
    watts_per_core: _Watts | None = None
    node_model: Id | None = None
    labels: Labels | None = None
    max_utilisation: Share | None = None


class NodeKeys(Hardware):
    lat: Annotated[float, Field(ge=-90, le=90)] | None = None
    lon: Annotated[float, Field(ge=-180, le=180)] | None = None


def attributes_of(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Turn a user's keys into attributes of `Node`, in the model's units."""
    return {
        attribute: round(keys[key] * unit) if unit else keys[key]
        for key, (attribute, unit) in _ATTRIBUTES.items()
        if keys.get(key) is not None
    }


def keys_of(node: Node | Mapping[str, Any]) -> dict[str, Any]:
    """Turn a node, or some of its attributes, into the keys that a user would write."""
    keys = {}
    for key, (attribute, unit) in _ATTRIBUTES.items():
        value = getattr(node, attribute) if isinstance(node, Node) else node.get(attribute)
        if value is not None and not (value == {} and isinstance(node, Node)):
            keys[key] = value / unit if unit else value
    return keys
