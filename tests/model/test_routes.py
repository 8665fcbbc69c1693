"""Routes against networkx's own, through faults, with and without SciPy."""

import random

import networkx as nx
import pytest

from orchestrator.model import Conditions, Link, Network, Node, Topology, distances


def mesh(rng, side, one_way):
    """Few different delays, so that many paths tie."""
    grid = nx.relabel_nodes(nx.grid_2d_graph(side, side), lambda at: f"{at[1]}-{at[0]}")
    links = [
        Link(a, b, rng.choice([0, 1, 1, 2]), None, rng.random() < one_way) for a, b in grid.edges
    ]
    return Topology("mesh", {name: Node(name) for name in grid}, tuple(links))


def best_path(network, source, target, closed=()):
    graph = nx.DiGraph()
    graph.add_nodes_from(network.up)
    graph.add_weighted_edges_from(
        (*hop, delay * 1000 + 1) for hop, delay in network.latency.items() if hop not in closed
    )
    if source in graph and target in graph and nx.has_path(graph, source, target):
        return tuple(min(nx.all_shortest_paths(graph, source, target, "weight")))
    return None


@pytest.mark.parametrize("one_way", [0, 0.2])
@pytest.mark.parametrize(("side", "has_scipy"), [(4, False), (15, True), (15, False)])
def test_every_route_is_the_quickest_then_shortest_then_first_by_id(
    side, has_scipy, one_way, monkeypatch
):
    monkeypatch.setattr(distances, "find_spec", lambda name: has_scipy)
    rng = random.Random(side)
    topology, network = mesh(rng, side, one_way), None
    names, hops = sorted(topology.nodes), sorted(topology.link_at)
    pairs = [rng.sample(names, 2) for _ in range(12)]
    for faults in 0, 1, side, 1, 0:
        conditions = Conditions(
            down_nodes=frozenset(rng.sample(names, faults)),
            down_hops=frozenset(rng.sample(hops, faults)),
            latency={hop: rng.choice([0, 5]) for hop in rng.sample(hops, faults)},
        )
        network = Network(topology, conditions, network)
        network.routes.exact.grow_trees({target for _, target in pairs[::2]})
        for ends in pairs:
            route = network.routes.between(*ends)
            assert (route and route.path) == best_path(network, *ends)
            assert network.connects(*ends) == bool(route)
            if route:
                assert network.connects(*ends, route.latency)
                assert not network.connects(*ends, route.latency - 1)
                assert route.latency == network.path_latency(route.path)
                closed = frozenset([route.path[:2]])
                detour = network.routes.around(closed, *ends)
                assert (detour and detour.path) == best_path(network, *ends, closed)
