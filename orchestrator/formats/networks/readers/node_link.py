"""networkx's node-link JSON, and files like it."""

from typing import Any

from orchestrator.formats.networks.raw import RawNetwork
from orchestrator.formats.table import END_POINTS, key_of, truth

_ENDS = ("source", "target")
_MARKS = {"edges", "graph", "multigraph"}
_OWN = {"id", "nodes", "links", "directed", "labels", "label", "source", "target", *_MARKS}


def is_one(content: dict[str, Any]) -> bool:
    keys = set(map(key_of, content))
    if keys & _MARKS or ("directed" in keys and "defaults" not in keys):
        return True
    match content:  # d3 has the same two keys as sfcd's own format, but links by position.
        case {"nodes": [*nodes], "links": [*links]} if links and "defaults" not in keys:
            ids = {str(node.get("id")) for node in nodes if isinstance(node, dict)}
            ends = {str(x.get(e)) for x in links if isinstance(x, dict) for e in _ENDS}
            return bool(ends) and ends.isdisjoint(ids) and ends <= _positions(len(nodes))
    return False


def _positions(count: int) -> set[str]:
    return set(map(str, range(count)))


def _resolve_positions(raw: RawNetwork) -> None:
    """Take ends that are no ids as positions in the list of nodes, as networkx 1 and d3 do."""
    keys = [node.key for node in raw.nodes]
    ends = {end for link in raw.links for end in (link.source, link.target)}
    if not ends <= {*keys} and ends <= _positions(len(keys)):
        raw.note("took the links' ends as positions in the list of nodes, since they are no ids")
        for link in raw.links:
            link.source, link.target = keys[int(link.source)], keys[int(link.target)]


def read(raw: RawNetwork, content: dict[str, Any]) -> None:
    content = _respelled(content)
    if stray := next((key for key in ("defaults", "adjacency") if key in content), None):
        raise raw.error(
            stray, "has no place in node-link JSON; sfcd's own format has `links`, not `edges`"
        )
    about = about if isinstance(about := content.get("graph"), dict) else {}
    raw.name = str(about.get("name") or "")
    rest = {key: value for key, value in content.items() if key not in _OWN}
    raw.note_unread(rest | {k: v for k, v in about.items() if k not in ("stats", "demands")})
    nodes = [
        (_respelled(node), place) for node, place in raw.objects(content.get("nodes"), "nodes")
    ]
    has_ids = any("id" in node for node, _ in nodes)
    for position, (node, place) in enumerate(nodes):
        raw.add_node(node.get("id") if has_ids else position, node, place)
    if not all(node.key.isdecimal() for node in raw.nodes):  # The ids are names already.
        for added in raw.nodes:
            added.label = None
    raw.has_parallel_links = bool(truth(str(content.get("multigraph"))))
    directed = truth(str(content.get("directed"))) or (False if raw.has_parallel_links else None)
    for key in "edges", "links":
        for link, place in raw.objects(content.get(key), key):
            link = _respelled(link)
            raw.add_link(link.get("source"), link.get("target"), link, place, directed=directed)
    if "nodes" not in content:
        raw.add_ends()
    _resolve_positions(raw)


def _respelled(entry: dict[str, Any]) -> dict[str, Any]:
    def spelling(key: str) -> str:
        own = key if key in _OWN else END_POINTS.get(key_of(key), key_of(key))
        return own if own in _OWN and own not in entry else key

    return {spelling(key): value for key, value in entry.items()}
