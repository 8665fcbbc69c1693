"""A network as far as its file describes it. Every format's reader fills one."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from pydantic import TypeAdapter, ValidationError

from orchestrator.errors import quote
from orchestrator.formats.networks import attributes as names
from orchestrator.formats.networks.attributes import FACTOR, HARDWARE, WATTS, Attributes, in_label
from orchestrator.formats.networks.diagnostics import Diagnostics, Place
from orchestrator.formats.networks.vocabulary import CORES, DISTANCE, OF_LINKS
from orchestrator.formats.table import truth
from orchestrator.protocol import limits
from orchestrator.protocol.rules import Labels, pairs_in

_LABELS = TypeAdapter[dict[str, str | None]](Labels, config={"defer_build": True})


@dataclass
class RawNode:
    key: str
    place: Place = None
    label: str | None = None
    keys: dict[str, Any] = field(default_factory=dict)  # as a node has them in our own format
    pos: tuple[float, float] | None = None  # x and y, which may or may not be degrees


@dataclass
class RawLink:
    source: str
    target: str
    place: Place = None
    latency_ms: float | None = None
    length_km: float | None = None
    bandwidth_mbps: float | None = None
    directed: bool | None = False  # None: a row that may stand for one direction
    max_utilisation: float | None = None
    is_length_doubtful: bool = False  # It came without a unit.


def overlaid(under: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """Return a node's keys `under`, overridden by those of `over`. Labels are merged one by one."""
    return {**under, **over, "labels": under.get("labels", {}) | over.get("labels", {})}


def by_number(names: Collection[str]) -> list[str] | None:
    """Sort names that differ only in a number, such as `s2` and `s10`. Return None for others."""
    numbers = {name: name[len(name.rstrip("0123456789")) :] for name in names}
    if not all(numbers.values()) or len({k.removesuffix(n) for k, n in numbers.items()}) > 1:
        return None
    return sorted(names, key=lambda name: (len(digits := numbers[name].lstrip("0")), digits))


@dataclass
class RawNetwork(Diagnostics):
    name: str | None = None
    defaults: dict[str, Any] = field(default_factory=dict)
    nodes: list[RawNode] = field(default_factory=list)
    links: list[RawLink] = field(default_factory=list)
    absent_is_zero: bool = False  # Missing cores and costs are 0, not the paper's.
    rows_are_one_way: bool = False  # A row without one for the way back is still one-way.
    has_parallel_links: bool = False  # The file says so: B to A is then no repeat of A to B.

    def add_node(self, key: object, attributes: Mapping[str, object], place: Place) -> RawNode:
        with Attributes(attributes, self, place) as given:
            label, model = given.value("label", "name"), given.value("node_model")
            keys = {
                "cores": given.amount(CORES),
                **{name: given.number([name], limits.CORES) for name in (*HARDWARE[1:], *WATTS)},
                "lat": given.number(names.LATITUDE, signed=True),
                "lon": given.number(names.LONGITUDE, signed=True),
                "max_utilisation": self._share(given, place),
                FACTOR: given.number(
                    [FACTOR], limits.LATENCY_FACTOR, least=1 / limits.LATENCY_FACTOR
                ),
                "node_model": model and str(model).strip(),
                "labels": self._labels(attributes.get("labels")),
            }
            node = RawNode(
                self._name(key, "a node has no id", place),
                place,
                None if label is None else str(label),
                {name: value for name, value in keys.items() if value is not None},
                _pair_in(given.value("pos")),
            )
        self.nodes.append(node)
        self.check_size()
        return node

    def add_link(
        self,
        source: object,
        target: object,
        attributes: Mapping[str, object],
        place: Place,
        *,
        directed: bool | None,
    ) -> None:
        """Add a link.

        With `directed=None`, `completion.directions` decides whether it is one-way.
        """
        drawn = in_label(attributes.get("label"))
        with Attributes({**drawn, **attributes}, self, place) as given:
            delay, length, bandwidth = map(given.amount, OF_LINKS)
            own = given.value("directed")
            if own is not None and (directed := truth(str(own).strip())) is None:
                raise self.error(place, f"directed: should be true or false, not {quote(own)}")
            share = self._share(given, place)
        near, far = (
            self._name(e, "a link lacks its source or target", place) for e in (source, target)
        )
        is_doubtful = DISTANCE in given.guessed
        self.links.append(
            RawLink(near, far, place, delay, length, bandwidth, directed, share, is_doubtful)
        )
        self.check_size()

    def add_ends(self, more: Iterable[str] = ()) -> list[str]:
        """Add the nodes that only links, or `more`, name. Return their keys."""
        known = {node.key for node in self.nodes}
        ends = dict.fromkeys(end for link in self.links for end in (link.source, link.target))
        ends.update(dict.fromkeys(more))
        added = [end for end in ends if end not in known]
        self.nodes += map(RawNode, by_number(added) or added)
        return added

    def take_nodes(self, listed: "RawNetwork") -> None:
        """Merge in the nodes of a separate list, whose attributes override those already here."""
        listed.check_keys()
        if listed.links:
            listed.note("only its nodes were taken, not its links")
        own = {node.key: node for node in self.nodes}
        for node in listed.nodes:
            if (old := own.pop(node.key, None)) is None:
                self.nodes.append(old := RawNode(node.key))
            old.keys = overlaid(old.keys, overlaid(listed.defaults, node.keys))
            old.label, old.pos = node.label or old.label, node.pos or old.pos
        self.note("the list of nodes lacks", own)

    def sibling(self) -> "RawNetwork":
        """Return an empty network for another part of the same file, sharing these warnings."""
        other = RawNetwork(self.file)
        other._notes = self._notes
        return other

    def sort(self) -> None:
        """Sort nodes and links, since a controller lists the same network in a changing order."""
        keys = sorted(node.key for node in self.nodes)
        position = {key: at for at, key in enumerate(by_number(keys) or keys)}
        self.nodes.sort(key=lambda node: position[node.key])
        self.links.sort(key=lambda link: (link.source, link.target))

    def note_unread(self, attributes: Mapping[str, object]) -> None:
        """Warn of important-looking attributes on something that is neither a node nor a link."""
        Attributes(attributes, self, None).name_the_rest()

    def objects(self, listed: object, key: str) -> Iterator[tuple[dict[str, Any], str]]:
        """Yield the objects of a list in a JSON or YAML file, each with its place for errors."""
        listed = listed or []
        if not isinstance(listed, list) or not all(isinstance(entry, dict) for entry in listed):
            raise self.error(key, "should be a list of objects")
        return ((entry, f"{key}[{index}]") for index, entry in enumerate(listed))

    def check_size(self) -> None:
        for kind, listed, most in (
            ("nodes", self.nodes, limits.NODES),
            ("links", self.links, limits.LINKS),
        ):
            if len(listed) > most:
                problem = f"it has more {kind} than the limit of {most:,}"
                raise self.error(None, f"{problem}; give only the part that chains can use")

    def check_keys(self) -> set[str]:
        keys: set[str] = set()
        for node in self.nodes:
            if node.key in keys:
                raise self.error(node.place, f"the node id {quote(node.key)} is given twice")
            keys.add(node.key)
        return keys

    def _name(self, value: object, problem: str, place: Place) -> str:
        if value is None or not str(value).strip():
            raise self.error(place, problem)
        return str(value).strip()

    def _share(self, given: Attributes, place: Place) -> float | None:
        if (share := given.number(names.SHARE, 1)) == 0:
            raise self.error(place, "max_utilisation: should be above 0")
        return share

    def _labels(self, given: object) -> dict[str, str | None] | None:
        if given:
            with suppress(ValidationError):
                return _LABELS.validate_python(pairs_in(given) if isinstance(given, str) else given)
            self.note("ignored `labels` that are not keys with one value each, as in site=east")
        return None


def _pair_in(value: object) -> tuple[float, float] | None:
    parts: Iterable[object] = (
        value if isinstance(value, list) else re.findall(r"[^\s,()\[\]]+", str(value))
    )
    try:
        x, y = (float(str(part)) for part in parts)
    except ValueError:
        return None
    return x, y
