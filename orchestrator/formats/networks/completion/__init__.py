"""Turns a `RawNetwork` into a `Topology`, and warns of everything that it has to assume."""

import re
from collections import Counter
from collections.abc import Mapping

from orchestrator.errors import SfcdError, unknown
from orchestrator.formats.documents import Document
from orchestrator.formats.networks.assumptions import PAPER_HARDWARE, Assumptions
from orchestrator.formats.networks.attributes import HARDWARE, WATTS
from orchestrator.formats.networks.completion import delays, directions, sanity_checks
from orchestrator.formats.networks.completion.overlay import apply_overlay
from orchestrator.formats.networks.geography import Position
from orchestrator.formats.networks.raw import RawNetwork, RawNode, overlaid
from orchestrator.model import Node, Topology
from orchestrator.protocol import limits
from orchestrator.protocol.fields import is_id
from orchestrator.protocol.hardware import attributes_of
from orchestrator.registry import node_model_named

_UNPRINTABLE_OR_SPACE = re.compile("[\\s\x00-\x1f\x7f-\x9f\ud800-\udfff]+")
_LONGEST_LABEL = limits.ID_LENGTH // 3


def complete(
    raw: RawNetwork, assumptions: Assumptions, overlay: Document | None = None
) -> Topology:
    _check(raw)
    ids = _ids(raw)
    sanity_checks.check_names(raw, ids.values())
    paired = directions.decide(raw)
    if overlay:
        apply_overlay(raw, overlay, ids)
    for node in raw.nodes:
        node.keys = overlaid(raw.defaults, node.keys)
    known, positions = delays.positions(raw, ids, assumptions)
    rows = delays.links(raw, ids, known, positions, assumptions)
    links = directions.merged(raw, rows, {frozenset(map(ids.__getitem__, p)) for p in paired})
    sanity_checks.check_speed_of_light(
        raw, links, {ids[key]: position for key, position in known.items()}
    )
    sanity_checks.check_connectivity(raw, links, ids.values())

    defaults = _default_hardware(raw, assumptions)
    _note_missing_watts(raw, defaults)
    nodes = [
        _node(raw, node, ids[node.key], positions.get(node.key), defaults, assumptions)
        for node in raw.nodes
    ]
    return Topology(
        _printable(raw.name or "") or "network", {node.id: node for node in nodes}, links
    )


def _default_hardware(raw: RawNetwork, assumptions: Assumptions) -> dict[str, float]:
    given = assumptions.hardware
    lacking = [key for key in HARDWARE if any(key not in node.keys for node in raw.nodes)]
    raw.note(
        "these settings have no effect, since the file has its own",
        [key for key in given if key not in lacking],
    )
    if raw.absent_is_zero:
        _note_zeroes(raw, given)
        return {**dict.fromkeys(HARDWARE, 0.0), **given}
    if taken := [f"{key} {PAPER_HARDWARE[key]:g}" for key in lacking if key not in given]:
        raw.note(f"took the paper's {', '.join(taken)}; flags of those names set others")
    return {**PAPER_HARDWARE, **given}


def _note_missing_watts(raw: RawNetwork, defaults: Mapping[str, float]) -> None:
    hosts = [node for node in raw.nodes if node.keys.get("cores", defaults["cores"])]
    without = [node.key for node in hosts if set(WATTS).isdisjoint(node.keys)]
    if len(without) < len(hosts):
        raw.note("other nodes have watts, so these count as drawing none", without)


def _note_zeroes(raw: RawNetwork, given: Mapping[str, float]) -> None:
    """Warn of nodes left without cores or costs: once any node has `cores`, absent means 0."""
    if "cores" not in given:
        without = [node.key for node in raw.nodes if "cores" not in node.keys]
        raw.note("since other nodes have `cores`, these have 0, and only forward", without)
    costs = set(HARDWARE) - {"cores"}
    if costs.isdisjoint(given) and all(costs.isdisjoint(node.keys) for node in raw.nodes):
        hosts = [node.key for node in raw.nodes if node.keys.get("cores")]
        raw.note(
            "without `context_switch_ms` and `upscaling_ms`, functions add no latency on", hosts
        )


def _check(raw: RawNetwork) -> None:
    if not raw.nodes:
        raise raw.error(None, "it has no nodes")
    if raw.rows_are_one_way and not raw.links:
        raw.note("it has no links; give those as the topology, and this with --nodes")
    raw.check_size()
    keys = raw.check_keys()
    for link in raw.links:
        for end in link.source, link.target:
            if end not in keys:
                raise raw.error(link.place, unknown("node", end, keys))


def _ids(raw: RawNetwork) -> dict[str, str]:
    """Return each node's id in sfcd, by its key in the file. The id is its label, if it has one.

    Nodes that share a label all get their key appended, so that their order does not matter.
    """
    if all(node.label is None and is_id(node.key) for node in raw.nodes):
        return {node.key: node.key for node in raw.nodes}
    labels = {node.key: _printable(node.label or "") or _printable(node.key) for node in raw.nodes}
    uses = Counter(labels.values())
    ids = {key: label for key, label in labels.items() if label and uses[label] == 1}
    taken, renamed = set(ids.values()), []
    for key in sorted(labels.keys() - ids.keys(), key=lambda key: (len(key), key)):
        name = f"{labels[key]}-{_printable(key)}"
        while name in taken:
            name += "'"
        taken.add(name)
        renamed.append(ids.setdefault(key, name))
    raw.note("renamed nodes that share a label", renamed)
    return ids


def _printable(text: str) -> str:
    return _UNPRINTABLE_OR_SPACE.sub(" ", text).strip()[:_LONGEST_LABEL]


def _node(
    raw: RawNetwork,
    node: RawNode,
    name: str,
    position: Position | None,
    defaults: Mapping[str, float],
    assumptions: Assumptions,
) -> Node:
    given = {**defaults, "node_model": assumptions.node_model, **node.keys}
    try:
        model = node_model_named(given["node_model"])
    except SfcdError as error:
        raise raw.error(node.place, str(error)) from None
    given["lat"], given["lon"] = position or (None, None)
    given["labels"] = {key: value for key, value in given["labels"].items() if value is not None}
    return Node(name, **attributes_of(given), model=model)
