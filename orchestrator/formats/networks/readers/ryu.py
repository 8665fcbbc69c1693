"""The lists of links and of switches that Ryu and os-ken make, as at /v1.0/topology/links."""

from orchestrator.formats.networks.raw import RawNetwork


def read(raw: RawNetwork, content: object) -> bool:
    match content:
        case [] | [{"src": {"dpid": _}} | {"dpid": _}, *_]:
            entries = raw.objects(content, "")
        case {"links": [{"src": {"dpid": _}}, *_] as links, **rest}:
            entries = raw.objects(links, "links")
            read(raw, rest.get("switches"))
        case _:
            return False
    raw.rows_are_one_way = True
    for entry, place in entries:
        match entry:
            case {"src": {"dpid": source}, "dst": {"dpid": target}}:
                raw.add_link(source, target, entry, place, directed=None)
            case {"dpid": dpid}:
                raw.add_node(dpid, entry, place)
            case _:
                raise raw.error(place, "should have `dpid`, or `src` and `dst` that have one")
    raw.add_ends()
    raw.sort()
    return True
