"""The lists of links and of switches that Ryu and os-ken make, as at /v1.0/topology/links."""

from orchestrator.formats.networks.sketch import Sketch


def read(sketch: Sketch, content: object) -> bool:
    match content:
        case [] | [{"src": {"dpid": _}} | {"dpid": _}, *_]:
            entries = sketch.objects(content, "")
        case {"links": [{"src": {"dpid": _}}, *_] as links, **rest}:
            entries = sketch.objects(links, "links")
            read(sketch, rest.get("switches"))
        case _:
            return False
    sketch.rows_are_one_way = True
    for entry, place in entries:
        match entry:
            case {"src": {"dpid": source}, "dst": {"dpid": target}}:
                sketch.add_link(source, target, entry, place, directed=None)
            case {"dpid": dpid}:
                sketch.add_node(dpid, entry, place)
            case _:
                raise sketch.fault(place, "should have `dpid`, or `src` and `dst` that have one")
    sketch.add_ends()
    sketch.sort()
    return True
