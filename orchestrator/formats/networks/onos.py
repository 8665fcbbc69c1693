"""ONOS's replies at /onos/v1/links and /onos/v1/devices, alone or in one object."""

from typing import Any

from orchestrator.formats.networks.sketch import Sketch

_WITH_UNITS = {"latency": "latency_ns", "bandwidth": "bandwidth_mbps"}


def read(sketch: Sketch, content: object) -> bool:
    match content:
        case {"nodes": _}:
            return False
        case {"devices": list()} | {"links": [] | [{"src": dict()}, *_]} if isinstance(
            content, dict
        ):
            _read(sketch, content)
            return True
    return False


def _read(sketch: Sketch, content: dict[str, Any]) -> None:
    sketch.rows_are_one_way = True
    for device, place in sketch.objects(content.get("devices"), "devices"):
        node = sketch.add_node(device.get("id"), _attributes(device), place)
        if device.get("available") == "false":
            sketch.note("kept devices that are not available", [node.key])
    for link, place in sketch.objects(content.get("links"), "links"):
        source, target = (_device(link.get(end)) for end in ("src", "dst"))
        if link.get("state") == "INACTIVE":
            sketch.note("left out inactive links", [f"{source} to {target}"])
        elif link.get("type") == "EDGE":
            sketch.note("left out links to hosts")
        else:
            given = {_WITH_UNITS.get(key, key): value for key, value in _attributes(link).items()}
            sketch.add_link(source, target, given, place, directed=None)
    sketch.add_ends()
    sketch.sort()


def _device(end: object) -> object:
    return end.get("device") if isinstance(end, dict) else None


def _attributes(entry: dict[str, Any]) -> dict[str, Any]:
    rest = dict(entry)
    annotations = rest.pop("annotations", None)
    return rest | annotations if isinstance(annotations, dict) else rest
