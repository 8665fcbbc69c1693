"""The paper's equations once more, from scratch and in fractions, to check the live state by."""

from collections import Counter, defaultdict
from fractions import Fraction
from itertools import pairwise
from math import ceil

from orchestrator.model.state import State
from orchestrator.model.units import CORE


def instance_sizes(chains):
    sizes = Counter()
    for live in chains:
        chain = live.chain
        for index, node in enumerate(live.placement.nodes):
            sizes[node, chain.functions[index]] += chain.cores_per_user[index] * chain.users
    return sizes


def check_state(state):
    """Assert that the state is what its chains imply, and that it breaks no constraint."""
    topology, conditions = state.network.topology, state.network.conditions
    sizes = instance_sizes(state.chains.values())
    processes = {instance: ceil(Fraction(size, CORE)) for instance, size in sizes.items()}
    on_node = Counter()
    for (node, _), count in processes.items():
        on_node[node] += count

    assert state.active == set(on_node)
    for name, node in topology.nodes.items():
        instances = {vnf: size for (host, vnf), size in sizes.items() if host == name}
        overhead = on_node[name] * (node.context_switch_cores + node.upscaling_cores)
        load = state.loads[name]
        assert (load.instances, load.processes) == (instances, on_node[name])
        assert load.residual == node.cores - overhead - sum(instances.values()) >= 0

    traffic, riders, residents = Counter(), defaultdict(set), defaultdict(dict)
    for name, live in state.chains.items():
        chain, (nodes, paths) = live.chain, live.placement
        if live.state == "stranded":
            assert (nodes, paths) == ((), ())
            continue
        stops = [chain.source, *nodes, chain.target]
        assert [(path[0], path[-1]) for path in paths] == list(pairwise(stops))
        latency, replies = sum(chain.delays), chain.reply_per_user or [0] * len(paths)
        for path, rate, reply in zip(paths, chain.bandwidth_per_user, replies, strict=True):
            assert conditions.down_nodes.isdisjoint(path)
            for hop in pairwise(path):
                assert hop not in conditions.down_hops
                latency += conditions.latency.get(hop, topology.link_at[hop].latency)
                traffic[hop] += rate * chain.users
                traffic[hop[::-1]] += reply * chain.users
                riders[hop].add(name)
        for host, vnf in zip(nodes, chain.functions, strict=True):
            node = topology.nodes[host]
            factor = node.latency_factor or 1
            if node.model_name == "sharing":
                latency += on_node[host] * round(node.context_switch_latency * factor)
                latency += processes[host, vnf] * round(node.upscaling_latency * factor)
            else:
                latency += round(node.model(node, state.loads[host].instances)[vnf] * factor)
            residents[host].setdefault(name, []).append(vnf)
        assert state.latency(live) == latency
        assert live.state != "placed" or state.slack[name] == chain.bound - latency
        assert live.state == ("placed" if latency <= chain.bound else "degraded")

    assert Counter(state.traffic) == traffic
    across = {hop: state.chains_across({hop}) for hop in topology.link_at}
    assert riders == {hop: {c.chain.id for c in lives} for hop, lives in across.items() if lives}
    assert residents == {
        node: {name: [vnf for vnf, _ in visit] for name, visit in visits.items()}
        for node, visits in state.residents.items()
        if visits
    }
    for hop, link in topology.link_at.items():
        limit = conditions.bandwidth.get(hop, link.bandwidth)
        # Only replies can be on a hop that is down, where each direction is a link of its own.
        assert limit is None or traffic[hop] <= limit or hop in conditions.down_hops
    check_history_left_no_trace(state)
    check_visits(state)
    assert state.demand == sum(sizes.values())


def check_visits(state):
    visits = Counter(request[:2] for live in state.chains.values() for request in live.requests())
    for (host, vnf), count in visits.items():
        if (functions := state.network.topology.nodes[host].functions) is not None:
            assert count <= functions[vnf].get("max_visits", count)


def check_history_left_no_trace(state):
    rebuilt = State(state.network, (state.chains[name] for name in sorted(state.chains)))
    assert vars(state.backlog) == vars(rebuilt.backlog)
    assert state.unserved == {name for name, live in state.chains.items() if live.state != "placed"}
    assert state.roomy() == rebuilt.roomy()
    assert state.idle == rebuilt.idle
    assert (state.tenants, state.cores_by_priority) == (rebuilt.tenants, rebuilt.cores_by_priority)
    assert state.groups == rebuilt.groups
    for live in state.chains.values():
        assert state.matches.clashes(live.chain, 5) == rebuilt.matches.clashes(live.chain, 5)
    assert Counter(state.tightness) == Counter(rebuilt.tightness)
    assert Counter(state.requests) == Counter(rebuilt.requests)
