"""RFC 8345's networks, and OpenDaylight's older form of them, in JSON or XML."""

from collections.abc import Iterator
from typing import Any

from orchestrator.errors import unknown
from orchestrator.formats.networks.raw import RawNetwork

_WRAPPERS = ("rpc-reply", "data", "networks", "network", "network-topology", "topology")
_WITH_UNITS = {  # those of RFC 8944 and RFC 8795
    ("l2-link-attributes", "delay"): "delay_us",
    ("l2-link-attributes", "rate"): "rate_gbps",
    ("te", "te-link-attributes", "te-delay-metric"): "latency_us",
}


def read(raw: RawNetwork, content: object, wanted: str | None) -> bool:
    """Of several networks: the one with most links among those that lie on no other."""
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
        raw.add_node(node.get("node-id"), node, place).label = None
    for link, place in raw.objects(_listed(network.get("link")), "link"):
        ends = _pop(link, "source", "source-node"), _pop(link, "destination", "dest-node")
        for path, key in _WITH_UNITS.items():
            if (value := _pop(link, *path)) is not None:
                link[key] = value
        raw.add_link(*ends, link, place, directed=None)
    raw.note("these are ends of links, but not in the list of nodes", raw.add_ends())
    raw.sort()
    return True


def _without_modules(value: object) -> object:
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
    """In XML, a list of one looks like its entry."""
    return value if isinstance(value, list) else [value] if value else []


def _pop(entry: object, key: str, *deeper: str) -> object:
    if not isinstance(entry, dict):
        return None
    return _pop(entry.get(key), *deeper) if deeper else entry.pop(key, None)
