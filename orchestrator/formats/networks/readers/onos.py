"""ONOS's replies at /onos/v1/links and /onos/v1/devices, alone or in one object."""

from typing import Any

from orchestrator.formats.networks.raw import RawNetwork

# The units are those that ONOS states in org.onosproject.net.AnnotationKeys, which also has the
# devices' `name`, `latitude` and `longitude`.
_WITH_UNITS = {
    "latency": "latency_ns",  # AnnotationKeys.LATENCY
    "delay": "delay_s",  # AnnotationKeys.DELAY
    "bandwidth": "bandwidth_mbps",  # AnnotationKeys.BANDWIDTH
}


def read(raw: RawNetwork, content: object) -> bool:
    match content:
        case {"nodes": _}:
            return False
        case {"devices": list()} | {"links": [] | [{"src": dict()}, *_]} if isinstance(
            content, dict
        ):
            _read(raw, content)
            return True
    return False


def _read(raw: RawNetwork, content: dict[str, Any]) -> None:
    raw.rows_are_one_way = True
    for device, place in raw.objects(content.get("devices"), "devices"):
        node = raw.add_node(device.get("id"), _attributes(device), place)
        if device.get("available") == "false":
            raw.note("kept devices that are not available", [node.key])
    for link, place in raw.objects(content.get("links"), "links"):
        source, target = (_device(link.get(end)) for end in ("src", "dst"))
        if link.get("state") == "INACTIVE":
            raw.note("left out inactive links", [f"{source} to {target}"])
        elif link.get("type") == "EDGE":
            raw.note("left out links to hosts")
        else:
            given = {_WITH_UNITS.get(key, key): value for key, value in _attributes(link).items()}
            raw.add_link(source, target, given, place, directed=None)
    raw.add_ends()
    raw.sort()


def _device(end: object) -> object:
    return end.get("device") if isinstance(end, dict) else None


def _attributes(entry: dict[str, Any]) -> dict[str, Any]:
    rest = dict(entry)
    annotations = rest.pop("annotations", None)
    return rest | annotations if isinstance(annotations, dict) else rest
