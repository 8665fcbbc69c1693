"""Finds each link's delay: the file's own, or else one from its length or the coordinates."""

from collections.abc import Mapping

from orchestrator.errors import quote
from orchestrator.formats.networks import geography
from orchestrator.formats.networks.assumptions import Assumptions
from orchestrator.formats.networks.geography import Position
from orchestrator.formats.networks.raw import RawLink, RawNetwork
from orchestrator.model import Link
from orchestrator.model.units import MBPS, MS

Positions = Mapping[str, Position]

_PLAUSIBLE = (2 / 3, 100)  # length ÷ great circle; miles and metres fall outside
_TELLING_KM = 20  # Shorter distances prove nothing, as coordinates are often those of the town.


def positions(
    raw: RawNetwork, ids: Mapping[str, str], assumptions: Assumptions
) -> tuple[Positions, Positions]:
    """Return the coordinates that the file gives, and the same with estimates for the rest."""
    known = {
        n.key: (n.keys["lat"], n.keys["lon"]) for n in raw.nodes if {"lat", "lon"} <= {*n.keys}
    }
    known = known or _from_pos(raw, assumptions)
    if not raw.absent_is_zero:  # Other tools write (0, 0) for "not known".
        known = {key: position for key, position in known.items() if position != (0, 0)}
    if strays := [ids[key] for key, at in known.items() if not geography.is_on_earth(at)]:
        raw.note("ignored all coordinates, since some are not geographic", strays)
        return {}, {}
    if raw.absent_is_zero and all(link.latency_ms is not None for link in raw.links):
        return known, known
    neighbours: dict[str, set[str]] = {key: set() for key in ids}
    for link in raw.links:
        neighbours[link.source].add(link.target)
        neighbours[link.target].add(link.source)
    guesses = geography.estimated(known, neighbours)
    raw.note(
        "estimated from their neighbours, so perhaps too near them, the coordinates of",
        [ids[key] for key in guesses],
    )
    return known, known | guesses


def _from_pos(raw: RawNetwork, assumptions: Assumptions) -> dict[str, Position]:
    """Take the nodes' `pos` as coordinates.

    It is a last resort, as `pos` is often just a layout.
    """
    found = {node.key: (node.pos[1], node.pos[0]) for node in raw.nodes if node.pos}
    if not found or all({x.latency_ms, x.length_km} != {None} for x in raw.links):
        return {}
    is_layout = all(abs(x) <= 1 for position in found.values() for x in position)
    if is_layout or assumptions.default_latency_ms is not None:
        raw.note("ignored `pos`, which may be a place in a drawing")
        return {}
    if all(map(geography.is_on_earth, found.values())):
        raw.note("read `pos` as longitude and latitude; --default-latency-ms would ignore it")
    return found


def links(
    raw: RawNetwork,
    ids: Mapping[str, str],
    known: Positions,
    estimated: Positions,
    assumptions: Assumptions,
) -> list[Link]:
    def delay_ms(link: RawLink) -> float:
        if link.latency_ms is not None:
            return link.latency_ms
        km = link.length_km
        if km is None and link.source in estimated and link.target in estimated:
            km = geography.great_circle_km(estimated[link.source], estimated[link.target])
        if km is not None:
            raw.note(f"took delays from distances, at {assumptions.km_per_ms:g} km per ms")
            ms = km / assumptions.km_per_ms
            # Rounded to the microsecond, a great circle is alike on any machine. A cable within a
            # building would round to nothing, so it keeps its nanoseconds.
            return round(ms, 6 if link.length_km and ms < 0.001 else 3)
        if assumptions.default_latency_ms is None:
            raise raw.error(
                link.place,
                f"the link from {quote(ids[link.source])} to {quote(ids[link.target])} has no"
                " delay, length or geographic coordinates to go on; give --default-latency-ms",
            )
        raw.note(f"gave {assumptions.default_latency_ms:g} ms to links with nothing to go on")
        return assumptions.default_latency_ms

    _drop_lengths_that_are_no_km(raw, ids, known)
    raw.note(
        "dropped self-loops at",
        [ids[link.source] for link in raw.links if link.source == link.target],
    )
    return [
        Link(
            ids[link.source],
            ids[link.target],
            round(delay_ms(link) * MS),
            None if link.bandwidth_mbps is None else round(link.bandwidth_mbps * MBPS),
            bool(link.directed),
            link.max_utilisation or raw.defaults.get("max_utilisation"),
        )
        for link in raw.links
        if link.source != link.target
    ]


def _drop_lengths_that_are_no_km(raw: RawNetwork, ids: Mapping[str, str], known: Positions) -> None:
    """Drop all the lengths that have no unit, if the coordinates contradict most of them."""
    doubtful = [x for x in raw.links if x.is_length_doubtful and x.latency_ms is None]
    compared, wrong = 0, []
    for link in doubtful:
        if link.source in known and link.target in known:
            km = geography.great_circle_km(known[link.source], known[link.target])
            compared += km > _TELLING_KM
            if km > _TELLING_KM and not _PLAUSIBLE[0] < (link.length_km or 0) / km < _PLAUSIBLE[1]:
                ends = f"{ids[link.source]} to {ids[link.target]}"
                wrong.append(f"{ends} ({link.length_km:g} for {km:.0f} km)")
    if len(wrong) > compared / 2:
        raw.note("the coordinates show that those lengths are no km, and replace them", wrong)
        for link in doubtful:
            link.length_km = None
