"""Topology files."""

import os
from pathlib import Path
from typing import Annotated

from pydantic import Field

from orchestrator.errors import SfcdError, quote, unknown
from orchestrator.formats import topohub
from orchestrator.formats.documents import Document, read_document
from orchestrator.model.node import Node
from orchestrator.model.topology import Hop, Link, Topology
from orchestrator.model.units import CORE, MBPS, MS
from orchestrator.protocol import limits
from orchestrator.protocol.fields import Bandwidth, Id, Milliseconds, Shape
from orchestrator.registry import node_model_named

BUILT_IN = {"internet2": Path(__file__).parent.parent / "data" / "internet2.yaml"}

_Cores = Annotated[float, Field(ge=0, le=limits.CORES)]


class _Hardware(Shape):
    cores: _Cores = 0
    context_switch_ms: Milliseconds = 0
    context_switch_cores: _Cores = 0
    upscaling_ms: Milliseconds = 0
    upscaling_cores: _Cores = 0
    node_model: Id = "sharing"


class _Node(_Hardware):
    id: Id
    lat: Annotated[float, Field(ge=-90, le=90)] | None = None
    lon: Annotated[float, Field(ge=-180, le=180)] | None = None


class _Link(Shape):
    source: Id
    target: Id
    latency_ms: Milliseconds
    bandwidth_mbps: Bandwidth | None = None
    directed: bool = False


class _File(Shape):
    name: Id | None = None
    defaults: _Hardware = _Hardware()
    nodes: Annotated[list[_Node], Field(min_length=1, max_length=limits.NODES)]
    links: Annotated[list[_Link], Field(max_length=limits.LINKS)] = Field(default_factory=list)


def is_built_in(name: str) -> bool:
    return name in BUILT_IN or name.startswith(topohub.PREFIX)


def load_topology(source: str | os.PathLike[str]) -> Topology:
    """Read a file, or the built-in topology of that name if there is no such file."""
    if str(source).startswith(topohub.PREFIX):
        return topohub.load_from_topohub(str(source).removeprefix(topohub.PREFIX))
    path = Path(source)
    if str(source) in BUILT_IN and not path.is_file():
        path = BUILT_IN[str(source)]
    document = read_document(path)
    file = document.validated(_File)
    nodes = _nodes(file, document)
    return Topology(file.name or path.stem, nodes, _links(file, nodes, document))


def _nodes(file: _File, document: Document) -> dict[str, Node]:
    if not any("cores" in entry.model_fields_set for entry in (file.defaults, *file.nodes)):
        raise document.fault((), "no node has cores; set `cores` under `defaults` or on a node")
    nodes: dict[str, Node] = {}
    defaults = file.defaults.model_dump()
    for index, entry in enumerate(file.nodes):
        if entry.id in nodes:
            raise document.fault(("nodes", index, "id"), f"{quote(entry.id)} is given twice")
        given = defaults | entry.model_dump(exclude_unset=True)
        try:
            model = node_model_named(given["node_model"])
        except SfcdError as error:
            place = ("nodes", index) if "node_model" in entry.model_fields_set else ("defaults",)
            raise document.fault((*place, "node_model"), str(error)) from None
        nodes[entry.id] = Node(
            id=entry.id,
            cores=round(given["cores"] * CORE),
            context_switch_latency=round(given["context_switch_ms"] * MS),
            context_switch_cores=round(given["context_switch_cores"] * CORE),
            upscaling_latency=round(given["upscaling_ms"] * MS),
            upscaling_cores=round(given["upscaling_cores"] * CORE),
            lat=entry.lat,
            lon=entry.lon,
            model_name=given["node_model"],
            model=model,
        )
    return nodes


def _links(file: _File, nodes: dict[str, Node], document: Document) -> tuple[Link, ...]:
    links = []
    index_of: dict[Hop, int] = {}
    for index, entry in enumerate(file.links):
        for end, name in ("source", entry.source), ("target", entry.target):
            if name not in nodes:
                raise document.fault(("links", index, end), unknown("node", name, nodes))
        if entry.source == entry.target:
            raise document.fault(("links", index), f"joins {quote(entry.source)} to itself")
        bandwidth = None if entry.bandwidth_mbps is None else round(entry.bandwidth_mbps * MBPS)
        latency = round(entry.latency_ms * MS)
        link = Link(entry.source, entry.target, latency, bandwidth, entry.directed)
        for hop in link.hops:
            if (first := index_of.setdefault(hop, index)) != index:
                raise document.fault(
                    ("links", index),
                    f"links[{first}] already leads from {quote(hop[0])} to {quote(hop[1])};"
                    " a link carries both ways unless it says `directed: true`",
                )
        links.append(link)
    return tuple(links)
