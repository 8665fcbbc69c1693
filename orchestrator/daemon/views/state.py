"""The state as JSON, for the HTTP routes and the retained topics."""

import time
from collections import Counter
from typing import Any, get_args

from orchestrator.daemon.views.chain_stats import ChainStats, latency_parts
from orchestrator.engine.arrivals import copied_fields
from orchestrator.model import (
    Catalogue,
    ChainState,
    Link,
    LiveChain,
    NodeState,
    Quota,
    State,
    Usage,
)
from orchestrator.model.sleep import AwakeNodes
from orchestrator.model.units import CORE, KBPS, MS, UNBOUNDED, WATT
from orchestrator.protocol.decisions import chain_entry
from orchestrator.protocol.rules import keys_of_rules
from orchestrator.rules import headroom

View = dict[str, Any]


def chain_view(state: State, live: LiveChain) -> View:
    return {**chain_entry(state, live.chain.id, live), **definition(live)}


def definition(live: LiveChain) -> View:
    """All that a chain's topic says of it, except where it runs."""
    chain = live.chain
    return {
        **requirements(live),
        "vnfs": chain.functions,
        "bandwidth_kbps": [rate / KBPS for rate in chain.bandwidth_per_user],
        **(
            {"reply_kbps": [x / KBPS for x in chain.reply_per_user]} if chain.reply_per_user else {}
        ),
        **({"delay_ms": [delay / MS for delay in chain.delays]} if chain.delays else {}),
        "match": chain.match,
        "pinned": chain.pinned,
        **copied_fields(chain),
        **keys_of_rules(chain.rules),
    }


def explanation(state: State, live: LiveChain) -> View:
    view = chain_view(state, live)
    if live.state is ChainState.STRANDED:
        cut_off = state.network.distance(live.chain.source, live.chain.target) is None
        return view | {"waits_for": "a route" if cut_off else "room"}
    causes = latency_parts(live, state.loads)
    delays = live.chain.delays or [0] * len(live.chain.functions)
    return view | {
        "slack_ms": slack_ms(live, sum(causes)),
        "latency_by_cause_ms": {cause: part / MS for cause, part in causes._asdict().items()},
        "path_latencies_ms": [
            state.network.path_latency(path) / MS for path in live.placement.paths
        ],
        "function_latencies_ms": [
            (state.loads[node].latency[function] + delay) / MS
            for (node, function, _), delay in zip(live.requests(), delays, strict=True)
        ],
    }


def node_view(state: State, name: str, awake: AwakeNodes) -> View:
    load, network = state.loads[name], state.network
    power = load.power or (name in awake.nodes and load.node.idle_power) or 0
    return {
        "node": name,
        "state": state.node_state(name),
        "drained": name in state.network.conditions.drained_nodes,
        "chains": len(state.residents[name]),
        "active": name in state.active,
        "awake": name in state.active or name in awake.nodes,
        "cores": load.node.cores / CORE,
        "free_cores": load.residual / CORE,
        "processes": load.processes,
        "instances": {vnf: cores / CORE for vnf, cores in sorted(load.instances.items())},
        **({"latency_factor": factor} if (factor := load.node.latency_factor) else {}),
        **({"labels": load.node.labels} if load.node.labels else {}),
        **({"max_utilisation": share} if (share := load.node.max_utilisation) else {}),
        **({} if load.node.functions is None else {"functions": load.node.functions}),
        **({"boot_seconds": boot} if (boot := load.node.boot_seconds) else {}),
        **({"spare": True} if name in state.readiness.spares else {}),
        **({"server_only": True} if name in network.up and not network.has_server(name) else {}),
        **({"transit": False} if load.node.transit is False else {}),
        **({"all_traffic": True} if name in state.network.conditions.fully_drained_nodes else {}),
        **({"watts": power / WATT} if state.network.has_watts else {}),
    }


def boots_left(state: State, awake: AwakeNodes) -> dict[str, float]:
    """Return the nodes that are booting now, each with the seconds that it should still take."""
    now, has_server = time.time(), state.network.has_server
    return {
        node: end.clock - now
        for node, end in state.readiness.boots.items()
        if end.clock > now and (node in state.active or node in awake.nodes) and has_server(node)
    }


def failed_servers(state: State) -> list[str]:
    """Return the nodes whose server has failed while their switch works."""
    conditions = state.network.conditions
    return sorted(conditions.server_down_nodes - conditions.down_nodes)


def links_in_headroom(state: State) -> list[Link]:
    return list(
        dict.fromkeys(map(state.network.topology.link_at.__getitem__, headroom.hops_in_use(state)))
    )


def is_draining(state: State, link: Link) -> bool:
    """Whether a link's drain is not finished, because chains still cross it."""
    hops = state.network.conditions.drained_hops.intersection(link.hops)
    return bool(hops and state.chains_across(hops))


def overview(state: State, stats: ChainStats, awake: AwakeNodes) -> View:
    chains = dict.fromkeys((each.value for each in ChainState), 0)
    for (chain_state, _), count in stats.counts.items():
        chains[chain_state] += count
    nodes = Counter(map(state.node_state, state.network.topology.nodes))
    drains = {state.network.topology.link_at[hop] for hop in state.network.conditions.drained_hops}
    draining = sum(is_draining(state, link) for link in drains)
    slacks = [least for each in stats.services.values() if (least := each.least_slack) is not None]
    return {
        "topology": state.network.topology.name,
        "active_nodes": len(state.active),
        "awake_nodes": awake.count(state),
        "watts": state.power() / WATT if state.network.has_watts else None,
        "awake_watts": awake.power(state) / WATT if state.network.has_watts else None,
        "floor": state.floor(),
        "nodes": {name: nodes[name] for name in get_args(NodeState)},
        "failed_servers": failed_servers(state),
        "spares": state.readiness.spares,
        "booting": sorted(boots_left(state, awake)),
        "nodes_in_headroom": sorted(headroom.nodes_in_use(state)),
        "links_in_headroom": [[link.source, link.target] for link in links_in_headroom(state)],
        "links_down": sum(
            (link.source, link.target) in state.network.conditions.down_hops
            for link in state.network.topology.links
        ),
        "links_draining": draining,
        "links_drained": len(drains) - draining,
        "chains": chains,
        "chains_breaking_rules": len(stats.breaking_rules),
        "tenants": len(state.tenants),
        "outdated_chains": len(stats.outdated),
        "least_slack_ms": min(slacks) / MS if slacks else None,
    }


def tenants_view(state: State, catalogue: Catalogue) -> list[View]:
    """Each tenant that has chains or a quota, the largest first."""
    usage = dict.fromkeys(catalogue.tenants, Usage()) | state.tenants
    rows = []
    for name, used in sorted(usage.items(), key=lambda item: (-item[1].cores, item[0])):
        quota = catalogue.tenants.get(name, Quota())
        rows.append(
            {
                "tenant": name,
                "chains": used.chains,
                "cores": used.cores / CORE,
                "max_chains": quota.chains,
                "max_cores": None if quota.cores is None else quota.cores / CORE,
            }
        )
    return rows


def requirements(live: LiveChain) -> View:
    chain = live.chain
    return {
        "service": chain.service,
        "source": chain.source,
        "target": chain.target,
        "users": chain.users,
        "max_latency_ms": None if chain.bound == UNBOUNDED else chain.bound / MS,
    }


def slack_ms(live: LiveChain, latency: int) -> float | None:
    return None if live.chain.bound == UNBOUNDED else (live.chain.bound - latency) / MS
