"""A network as far as its file describes it, and what the formats' attributes mean."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field

from orchestrator.errors import SfcdError, quote
from orchestrator.formats.table import key_of
from orchestrator.protocol import limits

HARDWARE = ("cores", "context_switch_ms", "context_switch_cores", "upscaling_ms", "upscaling_cores")
WATTS = ("idle_watts", "watts_per_core")

# By the attribute's name in lower case; the first that a file has is taken.
_LABEL = ("label", "name")
_LATITUDE = ("lat", "latitude")
_LONGITUDE = ("lon", "long", "lng", "longitude")
_CORES = ("cores", "cpu", "nodecap")
_DELAY_MS = ("latency_ms", "delay_ms", "linkdelay", "latency", "delay", "ltc")
_LENGTH_KM = ("length_km", "distance_km", "dist_km", "km", "dist", "length", "distance")
_MBPS_PER_UNIT = {
    **dict.fromkeys(("bandwidth_mbps", "capacity_mbps", "bandwidth_mbit_s", "capacity_mbit_s"), 1),
    **dict.fromkeys(
        ("bandwidth_gbps", "capacity_gbps", "bandwidth_gbit_s", "capacity_gbit_s"), 1e3
    ),
    "linkspeedraw": 1e-6,
}
_CAPACITY_WITHOUT_UNIT = ("linkfwdcap", "linkbkwdcap", "bw", "dr", "bandwidth", "capacity")
_GUESSED_UNITS = {
    **dict.fromkeys(("cpu", "nodecap"), "cores"),
    **dict.fromkeys(("latency", "delay", "ltc"), "ms"),
    **dict.fromkeys(("length", "distance"), "km"),
}
LINK_ATTRIBUTES = (*_DELAY_MS, *_LENGTH_KM, *_MBPS_PER_UNIT, *_CAPACITY_WITHOUT_UNIT)
_SHOWN = 4

Place = int | str | None
"""A line, or words for where something is in a file."""


@dataclass
class SketchedNode:
    key: str
    place: Place = None
    label: str | None = None
    lat: float | None = None
    lon: float | None = None
    hardware: dict[str, float] = field(default_factory=dict)
    node_model: str | None = None
    labels: dict[str, str] = field(default_factory=dict)


@dataclass
class SketchedLink:
    source: str
    target: str
    place: Place = None
    latency_ms: float | None = None
    length_km: float | None = None
    bandwidth_mbps: float | None = None
    directed: bool = False
    max_utilisation: float | None = None


@dataclass
class Sketch:
    file: str
    name: str | None = None
    nodes: list[SketchedNode] = field(default_factory=list)
    links: list[SketchedLink] = field(default_factory=list)
    absent_is_zero: bool = False  # as in our own format; otherwise the paper's figures stand in
    notes: list[str] = field(default_factory=list)

    def note(self, text: str, examples: Collection[str] | None = None) -> None:
        """With `examples`, only if there are any."""
        if examples is not None:
            more = f" and {len(examples) - _SHOWN} more" if len(examples) > _SHOWN else ""
            text += f": {', '.join(list(examples)[:_SHOWN])}{more}"
        if (examples is None or examples) and text not in self.notes:
            self.notes.append(text)

    def fault(self, place: Place, problem: str) -> SfcdError:
        where = f", line {place}" if isinstance(place, int) else f", {place}" if place else ""
        return SfcdError(f"{self.file}{where}: {problem}")

    def add_node(self, key: object, attributes: Mapping[str, object], place: Place) -> SketchedNode:
        given = _Attributes(self, attributes, place)
        label = next((given.values[name] for name in _LABEL if name in given.values), None)
        hardware = {
            name: given.number(_CORES if name == "cores" else [name], limits.CORES)
            for name in (*HARDWARE, *WATTS)
        }
        node = SketchedNode(
            key=self._name(key, "a node has no id", place),
            place=place,
            label=None if label is None else str(label),
            lat=given.number(_LATITUDE, signed=True),
            lon=given.number(_LONGITUDE, signed=True),
            hardware={name: value for name, value in hardware.items() if value is not None},
        )
        self.nodes.append(node)
        return node

    def add_link(
        self,
        source: object,
        target: object,
        attributes: Mapping[str, object],
        place: Place,
        *,
        directed: bool,
    ) -> None:
        given = _Attributes(self, attributes, place)
        bandwidth = None
        if name := next((name for name in _MBPS_PER_UNIT if name in given.values), None):
            most = limits.BANDWIDTH / _MBPS_PER_UNIT[name]
            bandwidth = (given.number([name], most) or 0) * _MBPS_PER_UNIT[name]
        elif not given.values.keys().isdisjoint(_CAPACITY_WITHOUT_UNIT):
            self.note("ignored link capacities, which have no unit; those links are unlimited")
        ends = (
            self._name(end, "a link lacks its source or target", place) for end in (source, target)
        )
        delay, length = (
            given.number(_DELAY_MS, limits.LATENCY_MS),
            given.number(_LENGTH_KM, limits.LATENCY_MS),
        )
        self.links.append(
            SketchedLink(next(ends), next(ends), place, delay, length, bandwidth, directed)
        )

    def _name(self, value: object, problem: str, place: Place) -> str:
        if value is None or not str(value).strip():
            raise self.fault(place, problem)
        return str(value).strip()


class _Attributes:
    def __init__(self, sketch: Sketch, attributes: Mapping[str, object], place: Place) -> None:
        self.values = {
            key_of(k): v for k, v in attributes.items() if v is not None and str(v).strip()
        }
        self._sketch = sketch
        self._place = place

    def number(
        self, names: Iterable[str], most: float = math.inf, *, signed: bool = False
    ) -> float | None:
        if (name := next((name for name in names if name in self.values), None)) is None:
            return None
        try:
            number = float(str(self.values[name]))
        except ValueError:
            number = math.nan
        if not (math.isfinite(number) and (signed or 0 <= number <= most)):
            wanted = "a number" if signed else f"a number from 0 to {most:g}"
            raise self._sketch.fault(
                self._place, f"{name}: should be {wanted}, not {quote(self.values[name])}"
            )
        if name in _GUESSED_UNITS:
            self._sketch.note(f"took `{name}`, which has no unit, as {_GUESSED_UNITS[name]}")
        return number
