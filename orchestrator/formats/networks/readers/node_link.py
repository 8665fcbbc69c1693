"""networkx's node-link JSON, and files like it."""

from typing import Any

from orchestrator.formats.networks.raw import RawNetwork
from orchestrator.formats.table import END_POINTS, key_of, truth

_MARKS = {"edges", "graph", "multigraph"}
_OWN = {"id", "nodes", "links", "directed", "labels", "label", "source", "target", *_MARKS}


def is_one(content: dict[str, Any]) -> bool:
    keys = set(map(key_of, content))
    return bool(keys & _MARKS) or ("directed" in keys and "defaults" not in keys)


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
    for node, place in raw.objects(content.get("nodes"), "nodes"):
        raw.add_node((node := _respelled(node)).get("id"), node, place)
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


def _respelled(entry: dict[str, Any]) -> dict[str, Any]:
    def spelling(key: str) -> str:
        own = key if key in _OWN else END_POINTS.get(key_of(key), key_of(key))
        return own if own in _OWN and own not in entry else key

    return {spelling(key): value for key, value in entry.items()}
