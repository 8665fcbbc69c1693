"""Chooses the path of each virtual link: a preferred one, else the shortest that is open."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from orchestrator.model import Hop, Path, Placement
from orchestrator.rules import Checker, NoRoute, Obstacle

Traffic = Mapping[Hop, int]
"""The bit rate that a chain adds to each hop. It is counted only if some rule checks links."""


class Leg(NamedTuple):
    """The path of one virtual link."""

    path: Path
    latency: int
    traffic: Traffic  # with this leg added


def route(
    checker: Checker,
    nodes: tuple[str, ...],
    preferred: Sequence[Path] = (),
    *,
    by_hops: bool = False,
) -> Placement | None:
    """Find paths for a chain whose nodes are chosen, keeping `preferred` ones that work."""
    paths: list[Path] = []
    traffic: Traffic = checker.traffic_given_up()
    for index, hop in enumerate(pairwise((checker.chain.source, *nodes, checker.chain.target))):
        path = preferred[index] if preferred else None
        leg = leg_between(checker, index, *hop, path, traffic, by_hops=by_hops)
        if isinstance(leg, Obstacle):
            return None
        paths.append(leg.path)
        traffic = leg.traffic
    return Placement(nodes, tuple(paths))


def leg_between(
    checker: Checker,
    index: int,
    start: str,
    end: str,
    preferred: Path | None,
    traffic: Traffic,
    *,
    by_hops: bool = False,
) -> Leg | Obstacle:
    """Find a path for the virtual link of this index, on top of the chain's `traffic` so far.

    With `by_hops`, the shortest path is the one with fewest links, and the leg's latency is
    meaningless.
    """
    network = checker.state.network
    if start == end and end in network.up:
        return Leg((end,), 0, traffic)
    rate = checker.chain.bandwidth_per_user[index] * checker.chain.users

    def cross(path: Path, latency: int) -> Leg | Obstacle:
        if not checker.checks.links:
            return Leg(path, latency, traffic)
        added = {hop: traffic.get(hop, 0) + rate for hop in pairwise(path)}
        closed = checker.check_links(added)
        return closed[0] if closed else Leg(path, latency, {**traffic, **added})

    if preferred and (preferred[0], preferred[-1]) == (start, end) and network.carries(preferred):
        leg = cross(preferred, network.path_latency(preferred))
        if isinstance(leg, Leg):
            return leg
    routes = network.routes.by_hops if by_hops else network.routes
    if (shortest := routes.between(start, end)) is None:
        return NoRoute(start, end)
    leg = cross(*shortest)
    if isinstance(leg, Leg):
        return leg
    everywhere = dict.fromkeys(network.latency, rate) | {h: t + rate for h, t in traffic.items()}
    closed = frozenset([obstacle.hop for obstacle in checker.check_links(everywhere)])
    way_round = routes.around(closed, start, end)
    return cross(*way_round) if way_round else leg
