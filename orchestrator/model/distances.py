"""Shortest paths over one set of links, from trees that are grown when first needed.

Of two paths with equal latency the one with fewer hops wins, then the smaller sequence of ids, so
no route depends on the order of a file. A tree holds only each node's length to its root: a path
is read off it by always stepping to the first neighbour that is as near as can be.

The trees take memory in the square of the nodes, and a link that gets quicker drops many of them.
Past some 5,800 nodes, hub labels or mending trees in place would be the next step.
"""

from __future__ import annotations

from array import array
from collections import OrderedDict
from collections.abc import Iterator, Mapping, Sequence, Set
from functools import cached_property
from importlib.util import find_spec
from math import inf
from typing import Any

import networkx as nx

from orchestrator.model.topology import Hop

HOPS = 2**15
"""A length is latency * HOPS + hops, so one number orders by both, and sums keep both."""

Tree = Sequence[float]
"""Lengths, by the number of the node: whole ones, or infinite."""

LARGE = 200
"""From so many nodes, trees are packed, and SciPy is worth the time to import it."""

_LENGTHS_KEPT = 2**25  # 256 MB
_DETOURS_KEPT = 256
_TREES_AT_ONCE = 1024
_EXACT_IN_FLOATS = 2**53
_LANDMARKS = 32  # Enough to find the middle of any network.
_OPEN: frozenset[Hop] = frozenset()


class Distances:
    def __init__(
        self,
        number: Mapping[str, int],
        latency: Mapping[Hop, int],
        earlier: Distances | None = None,
        share_of_memory: float = 1,
    ) -> None:
        """`number` is in order of id. Trees of `earlier` that are still right are taken over."""
        self.number, self.latency = number, latency
        self._most_trees = _LENGTHS_KEPT * share_of_memory / max(len(number), 1)
        self._to = OrderedDict(self._still_right(earlier) if earlier else ())
        self._from: OrderedDict[str, Tree] = OrderedDict()
        self._detours: OrderedDict[tuple[str, Set[Hop]], Tree] = OrderedDict()

    def to(self, target: str) -> Tree:
        return self._to.get(target) or _kept(self._to, target, self._grow(target), self._most_trees)

    def has_tree_to(self, target: str) -> bool:
        return target in self._to

    def away_from(self, source: str) -> Tree:
        if self._is_symmetric:
            return self.to(source)
        trees, most = self._from, self._most_trees / 4
        return trees.get(source) or _kept(trees, source, self._grow(source, outward=True), most)

    def steps(self, source: str, target: str, closed: frozenset[Hop] = _OPEN) -> list[Hop]:
        """The hops of the shortest path; none if there is no such path."""
        tree = self._detour_to(target, closed) if closed else self.to(target)
        exits, here = self._exits, self.number[source]
        hops: list[Hop] = []
        left = tree[here]
        while left and left < inf:
            for there, length, hop in exits[here]:
                if tree[there] + length == left and not (closed and hop in closed):
                    here, left = there, tree[there]
                    hops.append(hop)
                    break
        return hops

    def grow_trees(self, targets: Set[str]) -> None:
        """Grow several trees in one call to SciPy, which costs less than a call for each."""
        new = [node for node in sorted(targets) if node in self.number and node not in self._to]
        if new[1:] and self._matrices:
            from scipy.sparse.csgraph import dijkstra

            del new[min(_TREES_AT_ONCE, int(self._most_trees)) :]
            rows = dijkstra(self._matrices[1], indices=[self.number[node] for node in new])
            for node, row in zip(new, rows, strict=True):
                _kept(self._to, node, array("d", row.tobytes()), self._most_trees)

    def after_fault(self, latency: Mapping[Hop, int], changed: Set[Hop]) -> Distances:
        """Return the distances once the `changed` hops have failed or slowed to `latency`."""
        after = Distances(self.number, latency, None, 1 / 2)
        exits = after._exits = list(self._exits)
        for at in {self.number[start] for start, _ in changed}:
            exits[at] = [(n, latency[h] * HOPS + 1, h) for n, _, h in exits[at] if h in latency]
        if self._is_symmetric:
            after._is_symmetric = all(
                latency.get((a, b)) == latency.get((b, a)) for a, b in changed
            )
        if self._matrices and after._fits_floats:
            outward, inward = after._matrices = self._matrices[0].copy(), self._matrices[1].copy()
            for hop in changed:
                a, b = map(self.number.__getitem__, hop)
                length = latency[hop] * HOPS + 1 if hop in latency else inf
                for matrix, row, column in (outward, a, b), (inward, b, a):
                    first, last = matrix.indptr[row : row + 2]
                    matrix.data[first + matrix.indices[first:last].tolist().index(column)] = length
        return after

    @cached_property
    def graph(self) -> nx.DiGraph[str]:
        graph: nx.DiGraph[str] = nx.DiGraph()
        graph.add_nodes_from(self.number)
        graph.add_weighted_edges_from((*h, x) for way in self._exits for _, x, h in way)
        return graph

    @cached_property
    def neighbours(self) -> Mapping[str, Sequence[str]]:
        ways = zip(self.number, self._exits, strict=True)
        return {node: [far for _, _, (_, far) in way] for node, way in ways}

    @cached_property
    def typical_link(self) -> int:
        """Its latency; never zero."""
        return sum(self.latency.values()) // max(len(self.latency), 1) + 1

    @cached_property
    def remoteness(self) -> Sequence[float]:
        """For each node, how much farther it is from the others than the most central one."""
        totals = [1.0] * len(self.number)
        for landmark in list(self.number)[:: len(totals) // _LANDMARKS + 1]:
            tree = self.away_from(landmark)
            farthest = max(filter(inf.__gt__, tree))
            totals = [total + min(x, farthest) for total, x in zip(totals, tree, strict=True)]
        least = min(totals)
        return [total / least - 1 for total in totals]

    @cached_property
    def _exits(self) -> list[list[tuple[int, int, Hop]]]:
        """Of each node, in order of id: where it leads, its length, and the hop."""
        number = self.number
        exits: list[list[tuple[int, int, Hop]]] = [[] for _ in number]
        for hop, delay in self.latency.items():
            exits[number[hop[0]]].append((number[hop[1]], delay * HOPS + 1, hop))
        return list(map(sorted, exits))

    @cached_property
    def _reversed(self) -> nx.DiGraph[str]:
        return self.graph.reverse()

    @cached_property
    def _is_symmetric(self) -> bool:
        return all(self.latency.get((b, a)) == delay for (a, b), delay in self.latency.items())

    @cached_property
    def _fits_floats(self) -> bool:
        longest = max(self.latency.values(), default=0) * len(self.number)
        return min(longest, sum(self.latency.values())) < _EXACT_IN_FLOATS // HOPS - 1

    @cached_property
    def _matrices(self) -> tuple[Any, Any] | None:
        """The links for SciPy, outward and inward, if it is there and would pay."""
        if len(self.number) < LARGE or not self._fits_floats or not find_spec("scipy"):
            return None
        from scipy.sparse import csr_array

        ends = [array("i", [self.number[hop[end]] for hop in self.latency]) for end in (0, 1)]
        lengths = array("d", [delay * HOPS + 1 for delay in self.latency.values()])
        outward = csr_array((lengths, tuple(ends)), shape=(len(self.number),) * 2)
        return outward, outward.T.tocsr()

    def _detour_to(self, target: str, closed: frozenset[Hop]) -> Tree:
        trees, key = self._detours, (target, closed)
        return trees.get(key) or _kept(trees, key, self._grow(target, closed), _DETOURS_KEPT)

    def _grow(self, root: str, closed: Set[Hop] = _OPEN, *, outward: bool = False) -> Tree:
        number = self.number
        if root not in number:  # A reload has removed it.
            return [inf] * len(number)
        if self._matrices:
            from scipy.sparse.csgraph import dijkstra

            matrix = self._matrices[not outward]
            if closed:
                matrix = matrix.copy()
                matrix[[number[b] for _, b in closed], [number[a] for a, _ in closed]] = inf
            return array("d", dijkstra(matrix, indices=number[root]).tobytes())
        found = nx.single_source_dijkstra_path_length(
            self.graph if outward or self._is_symmetric else self._reversed,
            root,
            weight=lambda b, a, edge: None if (a, b) in closed else edge["weight"],
        )
        tree = [found.get(node, inf) for node in number]
        return array("d", tree) if len(tree) >= LARGE and self._fits_floats else tree

    def _still_right(self, earlier: Distances) -> Iterator[tuple[str, Tree]]:
        """The trees in which no changed hop was, or now is, as good as the best way."""
        if earlier.number is not self.number or not earlier._to:
            return
        changed = [
            (self.number[a], self.number[b], delay * HOPS + 1)
            for (a, b), delay in earlier.latency.items() ^ self.latency.items()
        ]
        for root, tree in earlier._to.items():
            if all(tree[b] == inf or tree[b] + length > tree[a] for a, b, length in changed):
                yield root, tree


def _kept(trees: OrderedDict[Any, Tree], key: object, tree: Tree, most: float) -> Tree:
    trees[key] = tree
    if len(trees) > most:
        trees.popitem(last=False)
    return tree
