"""GraphML, as of the Topology Zoo, coord-sim and B-JointSP.

networkx's reader is not used: it gives no line numbers, and its XML parser expands entities.
"""

from orchestrator.formats.networks.sketch import Sketch
from orchestrator.formats.xml import Element


def read(file: str, root: Element) -> Sketch:
    sketch, keys = Sketch(file), list(root.all("key"))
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
        return {names.get(key) or key: text for key, text in given.items()}

    graphs = [child for child in root.children if child.tag == "graph"]
    if len(graphs) != 1:
        raise sketch.fault(root.line, f"should hold one graph, not {len(graphs)}")
    if hyperedge := next(root.all("hyperedge"), None):
        raise sketch.fault(hyperedge.line, "a hyperedge is no link; write it as a node with edges")
    about = attributes(graphs[0])
    sketch.name = about.get("Network") or about.get("name") or about.get("label")
    by_default = "true" if graphs[0].attributes.get("edgedefault") == "directed" else "false"
    for node in root.all("node"):
        sketch.add_node(node.attributes.get("id"), attributes(node), node.line)
    for edge in root.all("edge"):
        ends, directed = (
            map(edge.attributes.get, ("source", "target")),
            edge.attributes.get("directed", by_default),
        )
        sketch.add_link(
            next(ends), next(ends), attributes(edge), edge.line, directed=directed == "true"
        )
    return sketch
