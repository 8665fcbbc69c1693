"""Distances on the Earth, and estimated coordinates for nodes that have none."""

import math
from collections.abc import Iterable, Mapping

Position = tuple[float, float]
"""Latitude and longitude, in degrees."""

_EARTH_RADIUS_KM = 6371.0


def is_on_earth(position: Position) -> bool:
    return abs(position[0]) <= 90 and abs(position[1]) <= 180


def great_circle_km(a: Position, b: Position) -> float:
    return 2 * _EARTH_RADIUS_KM * math.asin(min(math.dist(_vector(a), _vector(b)) / 2, 1))


def estimated(
    known: Mapping[str, Position], neighbours: Mapping[str, set[str]]
) -> dict[str, Position]:
    """Put each node without coordinates amid its neighbours, working outwards from the known."""
    placed, wave = dict(known), set(known)
    while wave := {far for near in wave for far in neighbours[near]} - placed.keys():
        placed |= {
            node: _middle(placed[n] for n in sorted(neighbours[node]) if n in placed)
            for node in wave
        }
    return {node: placed[node] for node in sorted(placed.keys() - known.keys())}


def _middle(positions: Iterable[Position]) -> Position:
    # Averaging the degrees would put the middle of Tokyo and Los Angeles in Africa.
    x, y, z = map(sum, zip(*map(_vector, positions), strict=True))
    lat, lon = math.atan2(z, math.hypot(x, y)), math.atan2(y, x)
    return round(math.degrees(lat), 5), round(math.degrees(lon), 5)


def _vector(position: Position) -> tuple[float, float, float]:
    lat, lon = map(math.radians, position)
    return math.cos(lat) * math.cos(lon), math.cos(lat) * math.sin(lon), math.sin(lat)
