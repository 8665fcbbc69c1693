"""Makes a topology of a sketch, and notes what that had to assume."""

import re
from collections import Counter
from collections.abc import Mapping

from orchestrator.errors import SfcdError, unknown
from orchestrator.formats.documents import Document
from orchestrator.formats.networks import delays, directions, sense
from orchestrator.formats.networks.assumptions import PAPER_HARDWARE, Assumptions
from orchestrator.formats.networks.attributes import HARDWARE, WATTS
from orchestrator.formats.networks.geography import Position
from orchestrator.formats.networks.overlay import lay_over
from orchestrator.formats.networks.sketch import Sketch, SketchedNode, overlaid
from orchestrator.model import Node, Topology
from orchestrator.protocol import limits
from orchestrator.protocol.fields import is_id
from orchestrator.protocol.hardware import attributes_of
from orchestrator.registry import node_model_named

_UNPRINTABLE_OR_SPACE = re.compile("[\\s\x00-\x1f\x7f-\x9f\ud800-\udfff]+")
_LONGEST_LABEL = limits.ID_LENGTH // 3


def complete(sketch: Sketch, assumptions: Assumptions, overlay: Document | None = None) -> Topology:
    _check(sketch)
    ids = _ids(sketch)
    sense.check_names(sketch, ids.values())
    halved = directions.settle(sketch)
    if overlay:
        lay_over(sketch, overlay, ids)
    for node in sketch.nodes:
        node.keys = overlaid(sketch.defaults, node.keys)
    known, positions = delays.positions(sketch, ids, assumptions)
    rows = delays.links(sketch, ids, known, positions, assumptions)
    links = directions.merged(sketch, rows, {frozenset(map(ids.__getitem__, p)) for p in halved})
    sense.check_light(sketch, links, {ids[key]: position for key, position in known.items()})
    sense.check_reach(sketch, links, ids.values())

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
    lacking = [key for key in HARDWARE if any(key not in node.keys for node in sketch.nodes)]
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
    hosts = [node for node in sketch.nodes if node.keys.get("cores", defaults["cores"])]
    without = [node.key for node in hosts if set(WATTS).isdisjoint(node.keys)]
    if len(without) < len(hosts):
        sketch.note("other nodes have watts, so these count as drawing none", without)


def _note_zeroes(sketch: Sketch, given: Mapping[str, float]) -> None:
    """Giving one node `cores` changes what absence means for all."""
    if "cores" not in given:
        without = [node.key for node in sketch.nodes if "cores" not in node.keys]
        sketch.note("since other nodes have `cores`, these have 0, and only forward", without)
    costs = set(HARDWARE) - {"cores"}
    if costs.isdisjoint(given) and all(costs.isdisjoint(node.keys) for node in sketch.nodes):
        hosts = [node.key for node in sketch.nodes if node.keys.get("cores")]
        sketch.note("the file gives `cores` and no costs, so the costs are 0 on", hosts)


def _check(sketch: Sketch) -> None:
    if not sketch.nodes:
        raise sketch.fault(None, "it has no nodes")
    if sketch.rows_are_one_way and not sketch.links:
        sketch.note("it has no links; give those as the topology, and this with --nodes")
    sketch.check_size()
    keys = sketch.check_keys()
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


def _node(
    sketch: Sketch,
    node: SketchedNode,
    name: str,
    position: Position | None,
    defaults: Mapping[str, float],
    assumptions: Assumptions,
) -> Node:
    given = {**defaults, "node_model": assumptions.node_model, **node.keys}
    try:
        model = node_model_named(given["node_model"])
    except SfcdError as error:
        raise sketch.fault(node.place, str(error)) from None
    given["lat"], given["lon"] = position or (None, None)
    given["labels"] = {key: value for key, value in given["labels"].items() if value is not None}
    return Node(name, **attributes_of(given), model=model)
