"""Applies `--overlay`: a file in sfcd's own format that lists changes to the topology."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated

from pydantic import Field

from orchestrator.errors import quote, unknown
from orchestrator.formats.documents import Document
from orchestrator.formats.networks.raw import RawLink, RawNetwork, overlaid
from orchestrator.formats.networks.readers.native import File, LinkEntry, NodeEntry
from orchestrator.protocol import limits
from orchestrator.protocol.fields import Location


class _Overlay(File):
    nodes: Annotated[list[NodeEntry], Field(max_length=limits.NODES, default_factory=list)]


def apply_overlay(raw: RawNetwork, document: Document, ids: Mapping[str, str]) -> None:
    """Change `raw` in place. The overlay may name a node by sfcd's id or by the file's own."""
    file, nodes = document.validated(_Overlay), {node.key: node for node in raw.nodes}
    keys = {key: key for key in ids} | {name: key for key, name in ids.items()}

    def key_at(location: Location, name: str) -> str:
        if name not in keys:
            raise document.error(location, unknown("node", name, ids.values()))
        return keys[name]

    raw.name = file.name or raw.name
    defaults = file.defaults.model_dump(exclude_none=True) if file.defaults else {}
    raw.defaults = overlaid(raw.defaults, defaults)
    said: dict[str, dict[str, object]] = {}
    for index, entry in enumerate(file.nodes):
        if (key := key_at(("nodes", index, "id"), entry.id)) in said:
            raise document.error(("nodes", index, "id"), f"{quote(entry.id)} is given twice")
        said[key] = entry.model_dump(exclude={"id"}, exclude_none=True)
        nodes[key].keys = overlaid(nodes[key].keys, said[key])
    for name in sorted(defaults.keys() - {"labels"}):
        own = [ids[k] for k, node in nodes.items() if name in node.keys.keys() - said.get(k, {})]
        raw.note(f"the overlay's default `{name}` leaves these nodes their own", own)

    between = defaultdict[frozenset[str], list[RawLink]](list)
    for link in raw.links:
        between[frozenset((link.source, link.target))].append(link)
    for index, change in enumerate(file.links or ()):
        source = key_at(("links", index, "source"), change.source)
        target = key_at(("links", index, "target"), change.target)
        pair, place = frozenset((source, target)), f"the overlay's links[{index}]"
        new = RawLink(source, target, place, directed=change.directed)
        between[pair] = _changed(between[pair], change, new)
    raw.links = [link for links in between.values() for link in links]
    raw.check_size()


def _changed(links: list[RawLink], change: LinkEntry, new: RawLink) -> list[RawLink]:
    """Return the links between two nodes after `change`. If none matches it, `new` is added."""
    values = change.model_dump(exclude={"source", "target", "directed"}, exclude_none=True)
    if "length_km" in values:
        values = {"latency_ms": None, "is_length_doubtful": False} | values
    if change.directed:
        backs = [replace(x, source=x.target, target=x.source) for x in links if not x.directed]
        links = [replace(link, directed=True) for link in links + backs]
    others = [link for link in links if change.directed and link.source != new.source]
    meant = [link for link in links if not change.directed or link.source == new.source] or [new]
    if "bandwidth_mbps" in values:  # It replaces the total of all parallel links.
        meant = list({link.directed and link.source: link for link in reversed(meant)}.values())[
            ::-1
        ]
    if "directed" in change.model_fields_set and not change.directed:
        meant = [replace(link, directed=False) for link in meant if link.source == meant[0].source]
    return [replace(link, **values) for link in meant] + others
