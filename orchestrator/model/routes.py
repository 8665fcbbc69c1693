"""Latency-shortest paths, computed when first needed.

Of two paths with equal latency the one with fewer hops wins, then the smaller sequence of
ids, so that no route depends on the order of a file.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from functools import cache, lru_cache, partial
from itertools import groupby, islice
from math import inf
from typing import NamedTuple

import networkx as nx

from orchestrator.model.topology import Hop, Path

# An edge weighs latency * _HOP_RANGE + 1, so one integer orders by latency and then by hops.
_HOP_RANGE = 2**20
_DETOUR_TREES_KEPT = 256


class Tree(NamedTuple):
    """The shortest paths from one node to all that it can reach."""

    latency: Mapping[str, int]  # nearest first
    parent: Mapping[str, str]

    def path_to(self, node: str) -> Path:
        backwards, parent = [node], self.parent
        while node in parent:
            node = parent[node]
            backwards.append(node)
        return tuple(backwards[::-1])


class Routes:
    def __init__(
        self, nodes: Iterable[str], latency: Mapping[Hop, int], earlier: Routes | None = None
    ) -> None:
        """Takes over the trees of `earlier` that the difference cannot have changed."""
        self.graph: nx.DiGraph[str] = nx.DiGraph()
        self.graph.add_nodes_from(sorted(nodes))
        self.graph.add_weighted_edges_from(
            (*hop, delay * _HOP_RANGE + 1) for hop, delay in sorted(latency.items())
        )
        self._latency = latency
        self._symmetric = all(latency.get((b, a)) == delay for (a, b), delay in latency.items())
        self._trees = self._still_right(earlier) if earlier else {}
        self.detour_tree = lru_cache(_DETOUR_TREES_KEPT)(partial(_grow_tree, self.graph))
        self._tree_to = cache(partial(_grow_tree, self.graph.reverse(copy=False)))

    def tree(self, source: str) -> Tree:
        if source not in self._trees:
            self._trees[source] = _grow_tree(self.graph, source)
        return self._trees[source]

    def latency_to(self, target: str) -> Mapping[str, int]:
        return (self.tree(target) if self._symmetric else self._tree_to(target)).latency

    def shortest_first(self, source: str, target: str, most: int) -> Iterator[Path]:
        """Up to `most` loop-free paths between two connected nodes."""
        paths = islice(nx.shortest_simple_paths(self.graph, source, target, "weight"), most)
        for _, equals in groupby(paths, lambda path: nx.path_weight(self.graph, path, "weight")):
            yield from sorted(map(tuple, equals))

    def _still_right(self, earlier: Routes) -> dict[str, Tree]:
        old, new = earlier._latency, self._latency
        if self.graph.nodes.keys() != earlier.graph.nodes.keys():
            return {}
        changed = {hop for hop, _ in old.items() ^ new.items()}

        def stands(tree: Tree) -> bool:
            """No changed hop is in the tree, or now as good as the way that the tree has."""
            return not any(
                tree.parent.get(b) == a
                or (
                    (a, b) in new
                    and a in tree.latency
                    and tree.latency[a] + new[a, b] <= tree.latency.get(b, inf)
                )
                for a, b in changed
            )

        return {source: tree for source, tree in earlier._trees.items() if stands(tree)}


def _grow_tree(graph: nx.DiGraph[str], source: str, closed: frozenset[Hop] = frozenset()) -> Tree:
    if source not in graph:
        return Tree({}, {})
    predecessors, weights = nx.dijkstra_predecessor_and_distance(
        graph, source, weight=lambda a, b, edge: None if (a, b) in closed else edge["weight"]
    )
    nearest_first = sorted(zip(weights.values(), weights, strict=True))
    parent: dict[str, str] = {}
    tree = Tree({node: int(weight) // _HOP_RANGE for weight, node in nearest_first}, parent)
    for _, node in nearest_first[1:]:
        tied = predecessors[node]
        parent[node] = tied[0] if len(tied) == 1 else min(tied, key=tree.path_to)
    return tree
