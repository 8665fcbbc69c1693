"""The state as JSON, for the HTTP routes and the retained topics."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, get_args

from orchestrator.daemon.views.census import Census, causes_of
from orchestrator.model import ChainState, LiveChain, NodeState, State
from orchestrator.model.units import CORE, KBPS, MBPS, MS, UNBOUNDED, WATT
from orchestrator.protocol.decisions import chain_entry
from orchestrator.protocol.rules import keys_of_rules

View = dict[str, Any]


def chain_view(state: State, live: LiveChain) -> View:
    chain = live.chain
    return {
        **chain_entry(state, chain.id, live),
        **_requirements(live),
        "vnfs": chain.functions,
        "bandwidth_kbps": [rate / KBPS for rate in chain.bandwidth_per_user],
        "match": chain.match,
        "pinned": chain.pinned,
        **keys_of_rules(chain.rules),
    }


def explanation(state: State, live: LiveChain) -> View:
    view = chain_view(state, live)
    if live.state is ChainState.STRANDED:
        cut_off = state.network.distance(live.chain.source, live.chain.target) is None
        return view | {"waits_for": "a route" if cut_off else "room"}
    causes = causes_of(live, state.loads)
    return view | {
        "slack_ms": _slack_ms(live, sum(causes)),
        "latency_by_cause_ms": {cause: part / MS for cause, part in causes._asdict().items()},
        "path_latencies_ms": [
            state.network.path_latency(path) / MS for path in live.placement.paths
        ],
        "function_latencies_ms": [
            state.loads[node].latency[function] / MS for node, function, _ in live.requests()
        ],
    }


def node_view(state: State, name: str) -> View:
    load = state.loads[name]
    return {
        "node": name,
        "state": state.node_state(name),
        "drained": name in state.network.conditions.drained_nodes,
        "chains": len(state.residents[name]),
        "active": name in state.active,
        "cores": load.node.cores / CORE,
        "free_cores": load.residual / CORE,
        "processes": load.processes,
        "instances": {vnf: cores / CORE for vnf, cores in sorted(load.instances.items())},
        **({"labels": load.node.labels} if load.node.labels else {}),
        **({"max_utilisation": share} if (share := load.node.max_utilisation) else {}),
        **({"watts": load.power / WATT} if state.network.has_watts else {}),
    }


def network_view(state: State) -> View:
    network = state.network
    conditions = network.conditions
    links = []
    for link in network.topology.links:
        hop = link.source, link.target
        limit = conditions.bandwidth.get(hop, link.bandwidth)
        links.append(
            {
                "source": link.source,
                "target": link.target,
                "directed": link.directed,
                "up": hop in network.latency,
                "latency_ms": conditions.latency.get(hop, link.latency) / MS,
                "bandwidth_mbps": None if limit is None else limit / MBPS,
                "reserved_mbps": max(state.traffic[way] for way in link.hops) / MBPS,
            }
        )
    nodes = [
        node_view(state, name) | {"lat": node.lat, "lon": node.lon}
        for name, node in network.topology.nodes.items()
    ]
    return {"name": network.topology.name, "nodes": nodes, "links": links}


def overview(state: State, census: Census) -> View:
    chains = dict.fromkeys((each.value for each in ChainState), 0)
    for (chain_state, _), count in census.counts.items():
        chains[chain_state] += count
    nodes = Counter(map(state.node_state, state.network.topology.nodes))
    slacks = [each.least_slack for each in census.services.values() if each.least_slack is not None]
    return {
        "topology": state.network.topology.name,
        "active_nodes": len(state.active),
        "floor": state.floor(),
        "nodes": {name: nodes[name] for name in get_args(NodeState)},
        "links_down": sum(
            (link.source, link.target) in state.network.conditions.down_hops
            for link in state.network.topology.links
        ),
        "chains": chains,
        "outdated_chains": len(census.outdated),
        "least_slack_ms": min(slacks) / MS if slacks else None,
    }


def chain_list(census: Census, query: str, limit: int, uninstalled: Mapping[str, str]) -> View:
    """Those with every word of `query` in their id, service, state, end points or nodes."""
    words = query.casefold().split()

    def is_wanted(name: str) -> bool:
        live = census.chains[name]
        chain, marks = (
            live.chain,
            (live.state, "outdated" * (name in census.outdated), uninstalled.get(name, "")),
        )
        text = " ".join((name, chain.service, *marks, chain.source, chain.target, *live.visits))
        return all(map(text.casefold().__contains__, words))

    def row(name: str) -> View:
        live = census.chains[name]
        latency = live.chain.bound - census.slack[name] if live.visits else None
        return {
            "chain": name,
            "state": live.state.value,
            "outdated": name in census.outdated,
            **({"installation": uninstalled[name]} if name in uninstalled else {}),
            **_requirements(live),
            "latency_ms": None if latency is None else latency / MS,
            "slack_ms": None if latency is None else _slack_ms(live, latency),
        }

    found = list(filter(is_wanted, census.least_slack_first)) if words else census.least_slack_first
    return {"seq": census.seq, "total": len(found), "chains": list(map(row, found[:limit]))}


def _requirements(live: LiveChain) -> View:
    chain = live.chain
    return {
        "service": chain.service,
        "source": chain.source,
        "target": chain.target,
        "users": chain.users,
        "max_latency_ms": None if chain.bound == UNBOUNDED else chain.bound / MS,
    }


def _slack_ms(live: LiveChain, latency: int) -> float | None:
    return None if live.chain.bound == UNBOUNDED else (live.chain.bound - latency) / MS
