"""containerlab's topology files (`*.clab.yml`)."""

from typing import Any

from orchestrator.formats.networks.raw import RawNetwork

_OUTSIDE = ("host", "mgmt-net", "macvlan")


def read(raw: RawNetwork, content: object) -> bool:
    lab = _part(content, "topology")
    if not (nodes := _part(lab, "nodes")):
        return False
    raw.name = str(content.get("name") or "") if isinstance(content, dict) else None
    raw.has_parallel_links = True  # Each is a cable.
    for name in nodes:
        raw.add_node(name, _inherited(lab, _part(nodes, name)), f"nodes.{name}")
    for link, place in raw.objects(lab.get("links"), "links"):
        given = link.get("endpoints") or link.get("endpoint")
        ends = list(map(_node_at, given if isinstance(given, list) else [given]))
        if "endpoint" in link or any(end in _OUTSIDE and end not in nodes for end in ends):
            raw.note("left out links that lead out of the lab", [place])
        elif len(ends) == 2:
            raw.add_link(ends[0], ends[1], link, place, directed=False)
        else:
            raise raw.error(place, "should have two `endpoints`")
    return True


def _inherited(lab: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """Merge a node's keys over its group's, its kind's and the defaults.

    The order, and how the kind and the group are found, follow `Topology.GetNodeKind` and
    `GetNodeGroup` in containerlab's source.
    """
    defaults, groups = _part(lab, "defaults"), _part(lab, "groups")
    named = own, _part(groups, own.get("group")), _part(groups, defaults.get("group")), defaults
    kind = _part(_part(lab, "kinds"), next((x["kind"] for x in named if x.get("kind")), None))
    group = _part(groups, own.get("group") or kind.get("group") or defaults.get("group"))
    labels = {
        k: v for each in (defaults, kind, group, own) for k, v in _part(each, "labels").items()
    }
    return defaults | kind | group | own | {"labels": labels}


def _node_at(end: object) -> str:
    return str(end.get("node") or "") if isinstance(end, dict) else str(end or "").partition(":")[0]


def _part(whole: object, key: object) -> dict[str, Any]:
    part = whole.get(str(key)) if isinstance(whole, dict) else None
    return part if isinstance(part, dict) else {}
