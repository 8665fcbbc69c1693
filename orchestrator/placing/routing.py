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
    stops = checker.chain.source, *nodes, checker.chain.target
    for index, (start, end) in enumerate(pairwise(stops)):
        path = preferred[index] if preferred else None
        leg = leg_between(checker, index, start, end, path, traffic, by_hops=by_hops)
        if isinstance(leg, Obstacle):
            return None
        paths.append(leg.path)
        traffic = leg.traffic
    return Placement(nodes, tuple(paths))


def route_through_traffic(
    checker: Checker, nodes: tuple[str, ...], closed: frozenset[Hop], *, by_hops: bool = False
) -> Placement | None:
    """Find the shortest paths that avoid `closed` hops, as if no other chain used any link."""
    network, paths = checker.state.network, []
    if checker.chain.reply_per_user:  # It may be the replies that a closed hop has no room for.
        closed = closed.union(hop[::-1] for hop in closed)
    routes = network.routes.by_hops if by_hops else network.routes
    for start, end in pairwise((checker.chain.source, *nodes, checker.chain.target)):
        found = routes.between(start, end)
        hops = [*pairwise(found.path)] if found else []
        if not closed.isdisjoint(hops) or checker.check_barred(start, hops):
            barred = checker.check_barred(start, network.latency)
            found = routes.around(closed.union(obstacle.hop for obstacle in barred), start, end)
        if found is None:
            return None
        paths.append(found.path)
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
    chain = checker.chain
    rate = chain.bandwidth_per_user[index] * chain.users
    reply = chain.reply_per_user[index] * chain.users if chain.reply_per_user else 0

    def cross(path: Path, latency: int) -> Leg | Obstacle:
        if checker.checks.barred and (barred := checker.check_barred(start, [*pairwise(path)])):
            return barred[0]
        if not checker.checks.links:
            return Leg(path, latency, traffic)
        added = {hop: traffic.get(hop, 0) + rate for hop in pairwise(path)}
        if reply:
            added |= {hop: traffic.get(hop, 0) + reply for hop in pairwise(path[::-1])}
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
    way_round = routes.around(_closed_hops(checker, start, traffic, rate, reply), start, end)
    return cross(*way_round) if way_round else leg


def _closed_hops(
    checker: Checker, start: str, traffic: Traffic, rate: int, reply: int
) -> frozenset[Hop]:
    """Return the hops that a virtual link from `start` with these bit rates may not cross."""
    hops = checker.state.network.latency

    def too_full_for(more: int) -> list[Hop]:
        added = dict.fromkeys(hops, more) | {hop: held + more for hop, held in traffic.items()}
        return [obstacle.hop for obstacle in checker.check_links(added)]

    closed = [obstacle.hop for obstacle in checker.check_barred(start, hops)]
    if checker.checks.links:
        closed += too_full_for(rate)
        closed += [hop[::-1] for hop in too_full_for(reply)] if reply else ()
    return frozenset(closed)
