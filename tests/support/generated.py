"""Random networks, catalogues and events, from a seed.

Events are made from the protocol's own list of types and fields, so a new field fails here until
`Events.values` says what it may hold. The numbers are small and round, so that nodes and links are
often exactly full.
"""

from itertools import combinations

from orchestrator.protocol.events import EVENT_TYPES, UPDATABLE
from tests.support.networks import layout

SITES = ["east", "west", "north"]
FUNCTIONS = ["F", "G", "S", "TM"]
_WEIGHTS = {"arrival": 12, "departure": 3, "resize": 4, "node_up": 3, "link_up": 2, "update": 3}
_CHANCE_IF_OPTIONAL = {
    "max_latency_ms": 0.6,
    "bandwidth_kbps": 0.6,
    "priority": 0.5,
    "cores": 0.5,
    "server_only": 0.4,
}


def random_network(rng, size):
    """Up to six nodes are linked at random; more form a ring with some chords."""
    names = [f"n{number}" for number in range(size)]
    if size <= 6:
        pairs = [pair for pair in combinations(names, 2) if rng.random() < 0.7]
    else:
        ring = zip(names, names[1:] + names[:1], strict=True)
        chords = (rng.sample(names, 2) for _ in range(size // 2))
        pairs = sorted({tuple(sorted(pair)) for pair in (*ring, *chords)})
    has_watts, has_headroom, has_limits, has_boots = (rng.random() < 0.3 for _ in range(4))

    def headroom():
        return {"max_utilisation": 0.5} if has_headroom and rng.random() < 0.5 else {}

    def node():
        return {
            "cores": rng.choice([0, 1, 2, 2, 4, 8] if size <= 6 else [0, 1, 1, 2]),
            "context_switch_ms": rng.choice([0, 0.4, 1]),
            "upscaling_ms": rng.choice([0, 1.75]),
            "context_switch_cores": rng.choice([0, 0, 0.004]),
            "upscaling_cores": rng.choice([0, 0, 0.1]),
            "node_model": rng.choice(["sharing"] * 5 + ["utilisation"]),
            "labels": {"site": rng.choice(SITES)},
            **({"idle_watts": rng.choice([0, 100]), "watts_per_core": 5} if has_watts else {}),
            **({"latency_factor": rng.choice([0.5, 1.37])} if rng.random() < 0.2 else {}),
            **({"boot_seconds": rng.choice([0, 60, 300])} if has_boots else {}),
            **headroom(),
            **({"functions": random_functions(rng)} if has_limits and rng.random() < 0.5 else {}),
            **({"transit": False} if has_limits and rng.random() < 0.2 else {}),
        }

    def link():
        limit = rng.choice([None, None, 0, 10, 10, 20] if size <= 6 else [None, 20, 100])
        return {"directed": rng.random() < 0.1, "bandwidth_mbps": limit, **headroom()}

    links = [(a, b, rng.choice([0, 1, 2, 5]), link()) for a, b in pairs]
    return layout({name: node() for name in names}, links)


def random_functions(rng):
    return {name: rng.choice([{}, {"max_visits": 2}]) for name in rng.sample(FUNCTIONS, 3)}


def random_catalogue(rng):
    functions = {
        "F": {"cores_per_user": rng.choice([0.1, 0.1, 0.2])},
        "G": {"cores_per_user": 0.1, **rng.choice([{}, {"require": {"site": SITES[:2]}}])},
        "S": {"cores_per_user": 0.1, "stateful": True, "delay_ms": rng.choice([0, 2, 6])},
    }
    quotas = {"acme": rng.choice([{"max_cores": 2}, {"max_chains": 1}])}
    service = {
        "vnfs": rng.choices(FUNCTIONS, k=rng.randint(1, 2)),
        "max_latency_ms": rng.choice([10, 50]),
        "bandwidth_kbps": rng.choice([0, 1000, 2000]),
        "reply_kbps": rng.choice([0, 0, 1000]),
    }
    return {"functions": functions, "services": {"own": service}, "tenants": quotas}


class Events:
    """Valid events about the nodes, links and chains of a state."""

    def __init__(self, rng, state):
        self._rng, self._state, self._count = rng, state, 0

    def any(self):
        kinds = list(EVENT_TYPES)
        (kind,) = self._rng.choices(kinds, [_WEIGHTS.get(kind, 1) for kind in kinds])
        return self.of_type(kind)

    def of_type(self, kind):
        rng, values, event = self._rng, self.values(kind), {"type": kind}
        for name, field in EVENT_TYPES[kind].model_fields.items():
            if name != "type":
                choices = values[name]
                if field.is_required() or rng.random() < _CHANCE_IF_OPTIONAL.get(name, 0.15):
                    event[name] = rng.choice(choices)
        if kind == "arrival":
            event.pop("vnfs", None)
            if "service" not in event:
                event["vnfs"] = values["vnfs"][0]
        if kind in ("node_down", "node_drain", "node_up"):
            event.pop("node" if "labels" in event else "labels", None)
            event |= {} if "labels" in event else {"node": rng.choice(values["node"])}
        if event.get("any_function"):
            event.pop("functions", None)
        if kind == "update":
            event.pop(rng.choice(["service", "vnfs"]), None)
            optional = [name for name, field in UPDATABLE.items() if not field.is_required()]
            event[rng.choice([name for name in optional if name not in ("service", "vnfs")])] = None
        if kind in ("node_update", "link_update"):  # Either must update something.
            key = rng.choice(
                ["cores", "labels"] if kind == "node_update" else ["latency_ms", "bandwidth_mbps"]
            )
            event[key] = rng.choice(values[key])
        return event

    def members(self):
        kinds = ["arrival", "arrival", "update", "resize", "departure"]
        chosen = self._rng.choices(kinds, k=self._rng.randint(1, 3))
        return [self.of_type(kind) | {"dry_run": False} for kind in chosen]

    def values(self, kind):
        """What each field may hold."""
        rng, state = self._rng, self._state
        self._count += 1
        topology, conditions = state.network.topology, state.network.conditions
        nodes, hops = sorted(topology.nodes), sorted(topology.link_at)
        out_of_service = sorted(
            conditions.down_nodes | conditions.drained_nodes | conditions.server_down_nodes
        )
        ends = rng.choices(nodes, k=2)
        if kind.startswith("link_") and hops:
            ends = rng.choice(
                (kind == "link_up" and sorted(conditions.down_hops | conditions.drained_hops))
                or hops
            )
        return {
            "event_id": [f"e{self._count}"],
            "time": [0, self._count, 100 * self._count],
            "decided_at": [self._count],
            "dry_run": [True, False],
            "by": ["operator", "autoscaler"],
            "comment": ["ticket 7", ""],
            "chain": [f"c{self._count}"] if kind == "arrival" else sorted(state.chains) or ["none"],
            "source": ends[:1],
            "target": ends[1:],
            "users": [1, 2, 5, 5, 10, 10, 11, 20],
            "service": ["own", "own", "voip"],
            "vnfs": [rng.choices(FUNCTIONS, k=rng.randint(1, 3))],
            "max_latency_ms": [5, 10, 15, 25, 50],
            "bandwidth_kbps": [0, 1000, 1000, 2000],
            "reply_kbps": [0, 1000, 2000],
            "match": [{"protocol": "tcp", "dst_port": 80}, {"dst_ip": "10.0.0.0/8"}],
            "pinned": [True, False],
            "fail_open": [True, False],
            "require": [{"site": rng.sample(SITES, 2)}],
            "apart": [
                {"group": "g", "by": by} for by in ("node", "route", "site", ["site", "route"])
            ],
            "max_hops": [0, 2, 5],
            "priority": [-1, 0, 1, 2],
            "avoid": [[], rng.sample(nodes, 1), rng.sample(nodes, min(2, len(nodes)))],
            "node": (kind == "node_up" and out_of_service) or nodes,
            "server_only": [True, True, False],
            "boot_seconds": [0, 120],
            "move_stateful": [True],
            "any_function": [True, False],
            "keep_drain": [True, False],
            "cores": [0, 1, 2, 8],
            "context_switch_ms": [0, 3],
            "context_switch_cores": [0, 0.5],
            "upscaling_ms": [0, 3],
            "upscaling_cores": [0, 0.5],
            "latency_factor": [0.5, 1, 3],
            "idle_watts": [0, 100],
            "watts_per_core": [0, 10],
            "node_model": ["sharing", "utilisation"],
            "labels": [{"site": site} for site in SITES + [None] * (kind == "node_update")],
            "max_utilisation": [0.5, 1],
            "lat": [0, 45],
            "lon": [0, 9],
            "latency_ms": [0, 3, 20],
            "bandwidth_mbps": [0, 10, 20, 100],
            "max_moves": [0, 1, 2],
            "tenant": ["acme", "other"],
            "all_traffic": [True, True, False],
            "transit": [True, False],
            "functions": [random_functions(rng), {}],
            "events": [self.members() if kind == "batch" else []],
        }
