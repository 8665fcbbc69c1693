"""Makes a topology of a sketch, and notes what that had to assume."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import networkx as nx

from orchestrator.errors import SfcdError, quote, unknown
from orchestrator.formats.networks import geography
from orchestrator.formats.networks.geography import Position
from orchestrator.formats.networks.sketch import HARDWARE, WATTS, Sketch, SketchedLink, SketchedNode
from orchestrator.model import Hop, Link, Node, Topology
from orchestrator.model.units import MBPS, MS
from orchestrator.protocol import limits
from orchestrator.protocol.fields import is_id
from orchestrator.protocol.hardware import attributes_of
from orchestrator.registry import node_model_named

PAPER_HARDWARE = dict(zip(HARDWARE, (16, 0.4, 0.004, 1.75, 0.0175), strict=True))
_UNPRINTABLE_OR_SPACE = re.compile("[\\s\x00-\x1f\x7f-\x9f\ud800-\udfff]+")
_LONGEST_LABEL = limits.ID_LENGTH // 3


@dataclass(frozen=True)
class Assumptions:
    """For what a file does not say. Nothing here overrides a file."""

    default_latency_ms: float | None = None
    km_per_ms: float = 200
    hardware: Mapping[str, float] = field(default_factory=dict)
    node_model: str = "sharing"


def complete(sketch: Sketch, assumptions: Assumptions) -> Topology:
    _check(sketch)
    ids = _ids(sketch)
    graph: nx.Graph[str] = nx.Graph()
    graph.add_nodes_from(ids)
    graph.add_edges_from((link.source, link.target) for link in sketch.links)
    positions = _positions(sketch, graph, ids)
    links = _merged(sketch, _links(sketch, ids, positions, assumptions))
    if (parts := nx.number_connected_components(graph)) > 1:
        sketch.note(
            f"the network falls into {parts} separate parts, and no chain can go between them"
        )

    defaults = _default_hardware(sketch, assumptions)
    _note_missing_watts(sketch, defaults)
    nodes = [
        _node(sketch, node, ids[node.key], positions.get(node.key), defaults, assumptions)
        for node in sketch.nodes
    ]
    return Topology(
        _printable(sketch.name or "") or "network", {node.id: node for node in nodes}, links
    )


def _default_hardware(sketch: Sketch, assumptions: Assumptions) -> dict[str, float]:
    given = assumptions.hardware
    lacking = [key for key in HARDWARE if any(key not in node.hardware for node in sketch.nodes)]
    sketch.note(
        "these settings have no effect, since the file has its own",
        [key for key in given if key not in lacking],
    )
    if sketch.absent_is_zero:
        _note_zeroes(sketch, given)
        return {**dict.fromkeys(HARDWARE, 0.0), **given}
    if taken := [f"{key} {PAPER_HARDWARE[key]:g}" for key in lacking if key not in given]:
        sketch.note(f"took the paper's {', '.join(taken)}; flags of those names set others")
    return {**PAPER_HARDWARE, **given}


def _note_missing_watts(sketch: Sketch, defaults: Mapping[str, float]) -> None:
    hosts = [node for node in sketch.nodes if node.hardware.get("cores", defaults["cores"])]
    without = [node.key for node in hosts if node.hardware.keys().isdisjoint(WATTS)]
    if len(without) < len(hosts):
        sketch.note("other nodes have watts, so these count as drawing none", without)


def _note_zeroes(sketch: Sketch, given: Mapping[str, float]) -> None:
    """Giving one node `cores` changes what absence means for all."""
    if "cores" not in given:
        without = [node.key for node in sketch.nodes if "cores" not in node.hardware]
        sketch.note("since other nodes have `cores`, these have 0, and only forward", without)
    costs = set(HARDWARE) - {"cores"}
    if costs.isdisjoint(given) and all(costs.isdisjoint(node.hardware) for node in sketch.nodes):
        hosts = [node.key for node in sketch.nodes if node.hardware.get("cores")]
        sketch.note("the file gives `cores` and no costs, so the costs are 0 on", hosts)


def _check(sketch: Sketch) -> None:
    if not sketch.nodes:
        raise sketch.fault(None, "it has no nodes")
    if len(sketch.nodes) > limits.NODES or len(sketch.links) > limits.LINKS:
        raise sketch.fault(None, f"over the limit of {limits.NODES} nodes or {limits.LINKS} links")
    keys: set[str] = set()
    for node in sketch.nodes:
        if node.key in keys:
            raise sketch.fault(node.place, f"the node id {quote(node.key)} is given twice")
        keys.add(node.key)
    for link in sketch.links:
        for end in link.source, link.target:
            if end not in keys:
                raise sketch.fault(link.place, unknown("node", end, keys))


def _ids(sketch: Sketch) -> dict[str, str]:
    """Labels. All that share one get the file's own id as well, so that order does not matter."""
    if all(node.label is None and is_id(node.key) for node in sketch.nodes):
        return {node.key: node.key for node in sketch.nodes}
    labels = {
        node.key: _printable(node.label or "") or _printable(node.key) for node in sketch.nodes
    }
    uses = Counter(labels.values())
    ids = {key: label for key, label in labels.items() if label and uses[label] == 1}
    taken, renamed = set(ids.values()), []
    for key in sorted(labels.keys() - ids.keys(), key=lambda key: (len(key), key)):
        name = f"{labels[key]}-{_printable(key)}"
        while name in taken:
            name += "'"
        taken.add(name)
        renamed.append(ids.setdefault(key, name))
    sketch.note("renamed nodes that share a label", renamed)
    return ids


def _printable(text: str) -> str:
    return _UNPRINTABLE_OR_SPACE.sub(" ", text).strip()[:_LONGEST_LABEL]


def _positions(
    sketch: Sketch, graph: "nx.Graph[str]", ids: Mapping[str, str]
) -> dict[str, Position]:
    known = {n.key: (n.lat, n.lon) for n in sketch.nodes if n.lat is not None and n.lon is not None}
    if not sketch.absent_is_zero:  # Other tools write (0, 0) for "not known".
        known = {key: position for key, position in known.items() if position != (0, 0)}
    if strays := [
        ids[key] for key, position in known.items() if not geography.is_on_earth(position)
    ]:
        sketch.note("ignored all coordinates, since some are not geographic", strays)
        return {}
    if sketch.absent_is_zero and all(link.latency_ms is not None for link in sketch.links):
        return known
    guesses = geography.estimated(known, {key: set(graph[key]) for key in graph})
    sketch.note(
        "estimated from their neighbours, so perhaps too near them, the coordinates of",
        [ids[key] for key in guesses],
    )
    return known | guesses


def _links(
    sketch: Sketch,
    ids: Mapping[str, str],
    positions: Mapping[str, Position],
    assumptions: Assumptions,
) -> list[Link]:
    def delay_ms(link: SketchedLink) -> float:
        if link.latency_ms is not None:
            return link.latency_ms
        km = link.length_km
        if km is None and link.source in positions and link.target in positions:
            km = geography.great_circle_km(positions[link.source], positions[link.target])
        if km is not None:
            sketch.note(f"took delays from distances, at {assumptions.km_per_ms:g} km per ms")
            return round(km / assumptions.km_per_ms, 3)  # to the microsecond, alike on any machine
        if assumptions.default_latency_ms is None:
            raise sketch.fault(
                link.place,
                f"the link from {quote(ids[link.source])} to {quote(ids[link.target])} has no"
                " delay, length or geographic coordinates to go on; give --default-latency-ms",
            )
        sketch.note(f"gave {assumptions.default_latency_ms:g} ms to links with nothing to go on")
        return assumptions.default_latency_ms

    sketch.note(
        "dropped self-loops at",
        [ids[link.source] for link in sketch.links if link.source == link.target],
    )
    return [
        Link(
            ids[link.source],
            ids[link.target],
            round(delay_ms(link) * MS),
            None if link.bandwidth_mbps is None else round(link.bandwidth_mbps * MBPS),
            link.directed,
            link.max_utilisation,
        )
        for link in sketch.links
        if link.source != link.target
    ]


def _merged(sketch: Sketch, links: list[Link]) -> tuple[Link, ...]:
    """Parallel links become the quickest, with the bandwidth of all that are as quick."""
    one_way = {frozenset(link.hops[0]) for link in links if link.directed}
    groups: defaultdict[frozenset[Hop], list[Link]] = defaultdict(list)
    for link in links:
        # Beside a one-way link, a two-way link is two of those.
        if frozenset(link.hops[0]) in one_way:
            for source, target in link.hops:
                groups[frozenset([(source, target)])].append(
                    replace(link, source=source, target=target, directed=True)
                )
        else:
            groups[frozenset(link.hops)].append(link)
    merged = []
    for group in groups.values():
        quickest = min(group, key=lambda link: link.latency)
        rates = [link.bandwidth for link in group if link.latency == quickest.latency]
        merged.append(
            replace(quickest, bandwidth=None if None in rates else sum(filter(None, rates)))
        )
    sketch.note(
        "merged parallel links",
        [f"{g[0].source} to {g[0].target}" for g in groups.values() if g[1:]],
    )
    return tuple(merged)


def _node(
    sketch: Sketch,
    node: SketchedNode,
    name: str,
    position: Position | None,
    defaults: Mapping[str, float],
    assumptions: Assumptions,
) -> Node:
    given, model_name = {**defaults, **node.hardware}, node.node_model or assumptions.node_model
    try:
        model = node_model_named(model_name)
    except SfcdError as error:
        raise sketch.fault(node.place, str(error)) from None
    place = dict(zip(("lat", "lon"), position or (), strict=False))
    attributes = attributes_of({**given, **place, "node_model": model_name})
    return Node(name, **attributes, model=model, labels=node.labels)
