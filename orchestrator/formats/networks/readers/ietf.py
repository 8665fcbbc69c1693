"""RFC 8345's networks, and OpenDaylight's older form of them, in JSON or XML."""

import re
from collections.abc import Collection, Iterator
from typing import Any

from orchestrator.errors import unknown
from orchestrator.formats.networks.raw import RawNetwork

_WRAPPERS = ("rpc-reply", "data", "networks", "network", "network-topology", "topology")
_L2, _TE = ("l2-link-attributes",), ("te", "te-link-attributes")
_WITH_UNITS = {
    (*_L2, "delay"): "delay_us",  # RFC 8944, ietf-l2-topology: units "microseconds"
    (*_L2, "rate"): "rate_kbps",  # RFC 8944, ietf-l2-topology: units "Kbps"
    # RFC 8795, ietf-te-topology, gives no unit but refers to RFC 7471, which counts microseconds.
    (*_TE, "te-delay-metric"): "latency_us",
}
# RFC 8795, ietf-te-topology: both are in bytes per second. The first that a link has counts.
_TE_BANDWIDTHS = ("max-link-bandwidth", "max-resv-link-bandwidth")
# RFC 8776, ietf-te-types: the values of te-common-status other than `up` and `unknown`.
_NOT_IN_SERVICE = ("down", "testing", "preparing-maintenance", "maintenance")
_NODE_IN_PATH = re.compile(r"""node\[(?:[\w.-]+:)?node-id\s*=\s*(['"])(.*?)\1\]""")


def read(raw: RawNetwork, content: object, wanted: str | None) -> bool:
    """Read the `wanted` network, and return False if the content has no networks at all.

    By default that is the one with the most links among those that have no supporting network.
    """
    networks = dict(_networks(_without_modules(content)))
    if not networks:
        return False
    if wanted is not None and wanted not in networks:
        raise raw.error(None, unknown("network", wanted, networks))

    def rank(name: str) -> tuple[bool, bool, int, int]:
        nodes, links = (len(_listed(networks[name].get(key))) for key in ("node", "link"))
        return links > 0, "supporting-network" not in networks[name], links, nodes

    raw.name = name = wanted or max(sorted(networks), key=rank)
    network, raw.rows_are_one_way = networks.pop(name), True
    if wanted is None:
        raw.note(f"read the network {name}; --network picks another", networks)
    for node, place in raw.objects(_listed(network.get("node")), "node"):
        # RFC 8795, ietf-te-topology: te/geolocation has decimal degrees.
        position = {key: _pop(node, "te", "geolocation", key) for key in ("latitude", "longitude")}
        added = raw.add_node(node.get("node-id"), position | node, place)
        added.label = None
        if _is_down(node, "te-node-attributes"):
            raw.note("kept nodes that are not in service", [added.key])
    keys = {node.key for node in raw.nodes}
    for link, place in raw.objects(_listed(network.get("link")), "link"):
        _add_link(raw, link, place, keys)
    raw.note("these are ends of links, but not in the list of nodes", raw.add_ends())
    raw.sort()
    return True


def _add_link(raw: RawNetwork, link: dict[str, Any], place: str, nodes: Collection[str]) -> None:
    # RFC 8345, ietf-network-topology: a link is one-way, and either of its ends may be absent.
    source = _node_named(_pop(link, "source", "source-node"), nodes)
    target = _node_named(_pop(link, "destination", "dest-node"), nodes)
    if not (source and target):
        raw.note("left out links that lead out of the network", [str(link.get("link-id") or place)])
        return
    if _is_down(link, "te-link-attributes"):
        raw.note("left out links that are down", [f"{source} to {target}"])
        return
    if _pop(link, "te", "te-link-template"):
        raw.note("ignored the attributes that links take from a `te-link-template`")
    for path, key in _WITH_UNITS.items():
        if (value := _pop(link, *path)) is not None:
            link[key] = value
    if "." in str(link.get("rate_kbps")):
        link["rate"] = link.pop("rate_kbps")  # RFC 8944's is whole, so this one's unit is unknown.
    for key in _TE_BANDWIDTHS:
        if (value := _pop(link, *_TE, key, "te-bandwidth", "generic")) is not None:
            if (per_second := _bytes_per_second(str(value))) is None:
                raw.note_all("ignored bandwidths that are not those of a packet link", [key])
            else:
                link.setdefault("bandwidth_bps", 8 * per_second)
    raw.add_link(source, target, link, place, directed=None)


def _node_named(end: object, nodes: Collection[str]) -> str:
    """Return the node at a link's end. Some servers write its instance path in place of its id."""
    name = str(end or "").strip()
    return found[2] if name not in nodes and (found := _NODE_IN_PATH.search(name)) else name


def _is_down(entry: dict[str, Any], attributes: str) -> bool:
    """Read RFC 8795's te/oper-status, and the admin-status among the entry's TE attributes."""
    states = _pop(entry, "te", "oper-status"), _pop(entry, "te", attributes, "admin-status")
    return any(str(state).rpartition(":")[2].lower() in _NOT_IN_SERVICE for state in states)


def _bytes_per_second(text: str) -> float | None:
    """Read RFC 8776's te-bandwidth: a decimal, a hexadecimal or a float such as `0x1p10`.

    Optical links have a list of slots or containers there, which gives None.
    """
    try:
        is_hexadecimal = text.lower().startswith("0x")
        return float.fromhex(text.rstrip("pP+")) if is_hexadecimal else float(text)
    except (ValueError, OverflowError):
        return None


def _without_modules(value: object) -> object:
    """Drop the YANG module from every key: `ietf-network:networks` becomes `networks`."""
    if isinstance(value, dict):
        return {key.rpartition(":")[2]: _without_modules(each) for key, each in value.items()}
    return list(map(_without_modules, value)) if isinstance(value, list) else value


def _networks(content: object) -> Iterator[tuple[str, dict[str, Any]]]:
    for entry in _listed(content):
        if isinstance(entry, dict) and (
            name := entry.get("network-id") or entry.get("topology-id")
        ):
            yield str(name), entry
        elif isinstance(entry, dict):
            for key in _WRAPPERS:
                yield from _networks(entry.get(key))


def _listed(value: object) -> list[object]:
    """Return a YANG list as a list. From XML, a list of one entry arrives as that entry alone."""
    return value if isinstance(value, list) else [value] if value else []


def _pop(entry: object, key: str, *deeper: str) -> object:
    """Remove and return the value at a path of keys, or None if it is absent."""
    if not isinstance(entry, dict):
        return None
    return _pop(entry.get(key), *deeper) if deeper else entry.pop(key, None)
