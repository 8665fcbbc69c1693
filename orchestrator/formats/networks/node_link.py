"""networkx's node-link JSON."""

from collections.abc import Iterator, Mapping
from typing import Any

from orchestrator.formats.documents import Document
from orchestrator.formats.networks.sketch import Sketch


def is_one(document: Document) -> bool:
    content = document.content
    return isinstance(content, dict) and not content.keys().isdisjoint(
        ("edges", "graph", "multigraph")
    )


def read(document: Document) -> Sketch:
    return sketch_of(str(document.path), document.content)


def sketch_of(file: str, content: Any) -> Sketch:
    sketch = Sketch(file)

    def entries(key: str) -> Iterator[tuple[Mapping[str, Any], str]]:
        listed = content.get(key) or []
        if not isinstance(listed, list) or not all(isinstance(entry, dict) for entry in listed):
            raise sketch.fault(key, "should be a list of objects")
        return ((entry, f"{key}[{index}]") for index, entry in enumerate(listed))

    if stray := next((key for key in ("defaults", "adjacency") if key in content), None):
        raise sketch.fault(
            stray, "has no place in node-link JSON; sfcd's own format has `links`, not `edges`"
        )
    about = content.get("graph")
    sketch.name = str(about.get("name") or "") if isinstance(about, dict) else None
    for node, place in entries("nodes"):
        sketch.add_node(node.get("id"), node, place)
    if not all(node.key.isdecimal() for node in sketch.nodes):  # The ids are names already.
        for sketched in sketch.nodes:
            sketched.label = None
    directed = str(content.get("directed")).lower() == "true"
    for link, place in (*entries("edges"), *entries("links")):
        sketch.add_link(link.get("source"), link.get("target"), link, place, directed=directed)
    return sketch
