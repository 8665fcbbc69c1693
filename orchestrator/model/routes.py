"""The shortest paths of a network as it is now.

A large network keeps its trees through faults: they are grown on the links at their best, and a
path read off them is still the shortest if it crosses nothing that has failed or slowed. Only the
few that do need a tree of the present links.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Set
from functools import cached_property
from itertools import filterfalse, groupby, islice, pairwise
from math import inf
from typing import NamedTuple

import networkx as nx

from orchestrator.model.distances import HOPS, LARGE, Distances
from orchestrator.model.topology import Hop, Path

_ROUTES_KEPT = 10_000


class Route(NamedTuple):
    path: Path
    latency: int


class Routes:
    def __init__(
        self,
        nodes: Set[str],
        up: Set[str],
        latency: Mapping[Hop, int],
        at_best: Mapping[Hop, int],
        earlier: Routes | None = None,
    ) -> None:
        """`at_best` has every hop, whether it works or not, at no more than its latency now."""
        if earlier and earlier.number.keys() != nodes:
            earlier = None
        self.number: Mapping[str, int] = (
            earlier.number if earlier else {node: n for n, node in enumerate(sorted(nodes))}
        )
        self._at_best = at_best
        if len(nodes) < LARGE:
            at_best = latency
        self.rough: Distances = (
            earlier.rough
            if earlier and earlier.rough.latency == at_best
            else Distances(self.number, at_best, earlier.rough if earlier else None)
        )
        """Never longer than `exact`, and seldom shorter; for estimates."""
        now = latency.get
        self._changed = frozenset([hop for hop, delay in at_best.items() if now(hop) != delay])
        """The hops that are down now, or slower than in the trees that were kept."""
        self.exact = self.rough.after_fault(latency, self._changed) if self._changed else self.rough
        self._up = up
        self._last: Path = ()
        self._known: dict[Hop, Route | None] = {}

    def between(self, source: str, target: str) -> Route | None:
        ends, known = (source, target), self._known
        if ends not in known:
            if len(known) == _ROUTES_KEPT:
                known.clear()
            known[ends] = self._find(source, target)
        return known[ends]

    def prepare_detours(self, paths: Iterable[Path]) -> None:
        """Grow at once the trees for replacing those of `paths` that a fault has touched."""
        starts = {start for start, _ in self._changed}
        near = filterfalse(starts.isdisjoint, paths)
        broken = (path for path in near if not self._changed.isdisjoint(pairwise(path)))
        self.exact.grow_trees({path[-1] for path in broken} & self._up)

    def surely_connects(self, source: str, target: str, within: float) -> bool:
        """Whether the way through `_pivot` has at most this latency. If not, another still may."""
        if source not in self._up or target not in self._up or (pivot := self._pivot) is None:
            return False
        number, exact = self.number, self.exact
        length = exact.to(pivot)[number[source]] + exact.away_from(pivot)[number[target]]
        return length < inf and length // HOPS <= within

    @cached_property
    def _pivot(self) -> str | None:
        """A working node beside a fault, and so near the best way of the chains that crossed it."""
        return min((start for start, _ in self._changed if start in self._up), default=None)

    def around(self, closed: frozenset[Hop], source: str, target: str) -> Route | None:
        hops = self.exact.steps(source, target, closed)
        if not hops:
            return None
        if closed:
            return _route(source, hops, sum(map(self.exact.latency.__getitem__, hops)))
        return _route(source, hops, int(self.exact.to(target)[self.number[source]]) // HOPS)

    @cached_property
    def at_best(self) -> Distances:
        """As if nothing had failed."""
        return self.rough if len(self.number) >= LARGE else Distances(self.number, self._at_best)

    @cached_property
    def by_hops(self) -> Routes:
        """Fewest hops first, and then roughly the quickest. Its latencies mean nothing."""
        slowest = max(self.exact.latency.values(), default=0) + 1
        weights = {
            hop: 2**16 + 2**8 * delay // slowest for hop, delay in self.exact.latency.items()
        }
        return Routes(self.number.keys(), self._up, weights, weights)

    def fewest_hops(self, source: str, target: str) -> float:
        at = self.number.get(source)
        length = inf if at is None else self.by_hops.exact.to(target)[at]
        return length % HOPS if length < inf else inf

    def shortest_first(self, source: str, target: str, most: int) -> Iterator[Path]:
        """Up to `most` loop-free paths between two connected nodes."""
        graph = self.exact.graph
        paths = islice(nx.shortest_simple_paths(graph, source, target, "weight"), most)
        for _, equals in groupby(paths, lambda path: nx.path_weight(graph, path, "weight")):
            yield from sorted(map(tuple, equals))

    def _find(self, source: str, target: str) -> Route | None:
        if source not in self._up or target not in self._up:
            return None
        rough, exact = self.rough, self.exact
        if (length := rough.to(target)[self.number[source]]) == inf:
            return None
        if exact is not rough and source != target and exact.has_tree_to(target):
            return self.around(frozenset(), source, target)
        if self._last[-1:] == (target,) and source in self._last:  # The rest of the same way.
            return Route(self._last[self._last.index(source) :], int(length) // HOPS)
        hops = rough.steps(source, target)
        if self._changed.isdisjoint(hops):
            route = _route(source, hops, int(length) // HOPS)
            if len(hops) > len(self._last) or target not in self._last:
                self._last = route.path
            return route
        return self.around(frozenset(), source, target)


def _route(source: str, hops: list[Hop], latency: int) -> Route:
    return Route((source, *[end for _, end in hops]), latency)
