"""GraphML, as the Topology Zoo, coord-sim, B-JointSP and yEd write it.

networkx's reader is not used: it gives no line numbers, and its XML parser expands entities.
"""

from collections.abc import Iterator

from orchestrator.formats.networks.raw import RawNetwork
from orchestrator.formats.networks.readers import yed
from orchestrator.formats.xml import Element


def read(raw: RawNetwork, root: Element) -> None:
    keys = list(root.all("key"))
    names = {key.attributes.get("id"): key.attributes.get("attr.name") for key in keys}
    defaults = [(key.attributes, default.text) for key in keys for default in key.all("default")]

    def attributes(element: Element) -> dict[str, str]:
        given = {
            key.get("id", ""): text
            for key, text in defaults
            if key.get("for", "all") in (element.tag, "all")
        }
        given |= {
            child.attributes.get("key", ""): child.text
            for child in element.children
            if child.tag == "data"
        }
        inline = {
            k: v for k, v in element.attributes.items() if k not in ("directed", "edgedefault")
        }
        found = {names.get(key) or key: text for key, text in given.items() if text.strip()}
        return {f"data.{key}": value for key, value in inline.items()} | found

    graphs = [child for child in root.children if child.tag == "graph"]
    if len(graphs) != 1:
        raise raw.error(root.line, f"should hold one graph, not {len(graphs)}")
    if hyperedge := next(root.all("hyperedge"), None):
        raise raw.error(hyperedge.line, "a hyperedge is no link; write it as a node with edges")
    about = attributes(graphs[0])
    raw.name = about.get("Network") or about.get("name") or about.get("label")
    raw.note_unread(about)
    by_default = "true" if graphs[0].attributes.get("edgedefault") == "directed" else "false"
    for edge in root.all("edge"):
        source, target = map(edge.attributes.get, ("source", "target"))
        given = {"label": "\n".join(_drawn_labels(edge))} | attributes(edge)
        directed = edge.attributes.get("directed", by_default) in ("true", "1")
        if directed and (arrows := next(edge.all("Arrows"), None)):
            heads = arrows.attributes.get("source"), arrows.attributes.get("target")
            yed.add_line(raw, (source, target), heads, given, edge.line)
        else:
            raw.add_link(source, target, given, edge.line, directed=directed)
    ends = {end for link in raw.links for end in (link.source, link.target)}
    for node in root.all("node"):
        key, given = node.attributes.get("id"), attributes(node)
        is_group = "yfiles.foldertype" in node.attributes or any(node.all("graph"))
        if not (is_group and yed.leaves_out_group(raw, key, given, ends)):
            added = raw.add_node(key, given, node.line)
            added.label = added.label or next(_drawn_labels(node), None)


def _drawn_labels(element: Element) -> Iterator[str]:
    for data in (child for child in element.children if child.tag == "data"):
        for tag in "NodeLabel", "EdgeLabel", "Label", "Label.Text":
            texts = (label.attributes.get("Text", label.text) for label in data.all(tag))
            yield from filter(str.strip, texts)
