"""sfcd's own format, in JSON or YAML. People write it by hand, so an unknown key is an error."""

from collections import Counter
from typing import Annotated, Any

from pydantic import Field, model_validator

from orchestrator.errors import quote, unknown
from orchestrator.formats.documents import Document, FileShape
from orchestrator.formats.networks.raw import RawLink, RawNetwork, RawNode
from orchestrator.formats.networks.vocabulary import OF_LINKS, ROUND_TRIPS, meaning_of
from orchestrator.model import Hop, Link, Node, Topology
from orchestrator.model.units import MBPS, MS
from orchestrator.protocol import limits
from orchestrator.protocol.fields import Bandwidth, Id, Milliseconds
from orchestrator.protocol.hardware import Hardware, NodeKeys, keys_of
from orchestrator.protocol.rules import Share

# These are never written as defaults, which would give them to other nodes or to links.
_NEVER_DEFAULTS = ("labels", "max_utilisation", "functions", "transit")


class _Hardware(Hardware, FileShape):
    pass


class NodeEntry(NodeKeys, FileShape):
    id: Id


class LinkEntry(FileShape):
    source: Id
    target: Id
    latency_ms: Milliseconds | None = None
    length_km: Annotated[float, Field(ge=0, le=limits.LATENCY_MS)] | None = None
    bandwidth_mbps: Bandwidth | None = None
    directed: bool = False
    max_utilisation: Share | None = None

    @model_validator(mode="before")
    @classmethod
    def _in_own_units(cls, data: object) -> object:
        if not isinstance(data, dict):
            return data
        converted = dict(_in_own_unit(key, value) for key, value in data.items())
        return converted if len(converted) == len(data) else data


def _in_own_unit(key: str, value: object) -> tuple[str, object]:
    """Convert a key such as `latency_us: 300` or `bandwidth: 1 Gbit/s`. No unit is guessed."""
    for quantity in OF_LINKS:
        meaning = meaning_of(key, quantity)
        if meaning and meaning.name not in ROUND_TRIPS:
            amount = quantity.scale.amount(str(value))
            if amount and (unit := amount.unit or (key != quantity.key and meaning.unit)):
                return quantity.key, quantity.scale.convert(amount.number, unit, quantity.unit)
    return key, value


class File(FileShape):
    name: Id | None = None
    defaults: _Hardware | None = None
    nodes: Annotated[list[NodeEntry], Field(min_length=1, max_length=limits.NODES)]
    links: Annotated[list[LinkEntry], Field(max_length=limits.LINKS)] | None = None


def read(raw: RawNetwork, document: Document) -> None:
    file = document.validated(File)
    _check(file, document)
    raw.name = file.name
    raw.defaults = (file.defaults or _Hardware()).model_dump(exclude_none=True)
    for index, node in enumerate(file.nodes):
        keys = node.model_dump(exclude={"id"}, exclude_none=True)
        raw.nodes.append(RawNode(node.id, f"nodes[{index}]", keys=keys))
    for index, link in enumerate(file.links or ()):
        raw.links.append(RawLink(place=f"links[{index}]", **link.model_dump()))
    raw.absent_is_zero = any("cores" in raw.defaults | node.keys for node in raw.nodes)


def _check(file: File, document: Document) -> None:
    names: set[str] = set()
    for index, node in enumerate(file.nodes):
        if node.id in names:
            raise document.error(("nodes", index, "id"), f"{quote(node.id)} is given twice")
        names.add(node.id)
    index_of: dict[Hop, int] = {}
    for index, link in enumerate(file.links or ()):
        for end, name in ("source", link.source), ("target", link.target):
            if name not in names:
                raise document.error(("links", index, end), unknown("node", name, names))
        if link.source == link.target:
            raise document.error(("links", index), f"joins {quote(link.source)} to itself")
        for hop in Link(link.source, link.target, 0, directed=link.directed).hops:
            if (first := index_of.setdefault(hop, index)) != index:
                raise document.error(
                    ("links", index),
                    f"links[{first}] already leads from {quote(hop[0])} to {quote(hop[1])};"
                    " a link carries both ways unless it says `directed: true`",
                )


def content_of(topology: Topology) -> dict[str, Any]:
    """Return the topology as a file would hold it. The commonest hardware becomes `defaults`."""
    hardware = {name: _hardware_of(node) for name, node in topology.nodes.items()}
    ((commonest, _),) = Counter(tuple(each.items()) for each in hardware.values()).most_common(1)
    defaults = {key: value for key, value in commonest if all(key in h for h in hardware.values())}
    nodes = [
        {"id": name}
        | ({} if node.lat is None else {"lat": node.lat, "lon": node.lon})
        | {key: value for key, value in hardware[name].items() if value != defaults.get(key)}
        | {key: value for key, value in keys_of(node).items() if key in _NEVER_DEFAULTS}
        for name, node in topology.nodes.items()
    ]
    links = [
        {"source": link.source, "target": link.target, **keys_of_link(link)}
        for link in topology.links
    ]
    if defaults["node_model"] == Node("").model_name:
        del defaults["node_model"]
    return {"name": topology.name, "defaults": defaults, "nodes": nodes, "links": links}


def keys_of_link(link: Link) -> dict[str, object]:
    keys: dict[str, object] = {"latency_ms": link.latency / MS}
    if link.bandwidth is not None:
        keys["bandwidth_mbps"] = link.bandwidth / MBPS
    if link.max_utilisation is not None:
        keys["max_utilisation"] = link.max_utilisation
    return keys | ({"directed": True} if link.directed else {})


def _hardware_of(node: Node) -> dict[str, object]:
    keys = {
        key: value
        for key, value in keys_of(node).items()
        if key in Hardware.model_fields and key not in _NEVER_DEFAULTS
    }
    return keys | ({"cores": int(keys["cores"])} if keys["cores"].is_integer() else {})
