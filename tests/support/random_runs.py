"""Small, crowded networks and events of every type, from a seed."""

from itertools import combinations

from tests.support.networks import arrival, departure, layout, link_event, node_event, resize

NODES = "ABCDEF"


def random_network(rng):
    nodes = {
        name: {"cores": rng.choice([0, 2, 4, 8]), "context_switch_ms": rng.choice([0, 0.4, 1])}
        for name in NODES[rng.random() < 0.2 :]
    }
    links = [
        (a, b, rng.choice([0, 1, 2, 5]), {"bandwidth_mbps": rng.choice([None, 60, 200])})
        for a, b in combinations(nodes, 2)
        if rng.random() < 0.6 or ord(b) == ord(a) + 1
    ]
    return layout(nodes, links, upscaling_ms=1)


def random_event(rng, state, name):
    """`name` is for a new chain."""
    node, hop = rng.choice(NODES), rng.choice(sorted(state.network.topology.link_at))
    live = rng.choice(sorted(state.chains) or ["none"])
    vnfs, bound = rng.choices(["F", "G", "TM"], k=rng.randint(1, 3)), rng.choice([None, 12, 25])
    new = arrival(name, node, rng.choice(NODES), rng.choice([1, 3, 8]), vnfs, bound)
    return rng.choice(
        [
            *[new | {"bandwidth_kbps": 2000}] * 9,
            *[departure(live)] * 3,
            resize(live, rng.choice([1, 5, 15])),
            node_event(rng.choice(["down", "drain"]), node),
            node_event("up", node) | {"keep_drain": rng.random() < 0.3},
            node_event("up", rng.choice(sorted(state.network.conditions.down_nodes) or NODES)),
            node_event("update", node) | {"cores": rng.choice([1, 3, 8])},
            link_event(rng.choice(["down", "up", "up"]), *hop),
            link_event("update", *hop, latency_ms=rng.choice([1, 20])),
            {"type": "consolidate"},
            {"type": "renew"},
        ]
    )
