"""Nodes and links as JSON."""

import asyncio
import time
from collections.abc import Mapping

from orchestrator.daemon.concurrency import Worker
from orchestrator.daemon.views.chain_stats import CACHE_FACTOR
from orchestrator.daemon.views.state import View, boots_left, is_draining, node_view
from orchestrator.engine import Engine
from orchestrator.model import Link, State
from orchestrator.model.sleep import AwakeNodes
from orchestrator.model.units import MBPS, MS
from orchestrator.protocol.decisions import encode
from orchestrator.rules.headroom import used_at


def link_view(state: State, link: Link) -> View:
    network, hop = state.network, (link.source, link.target)
    limit = network.conditions.bandwidth.get(hop, link.bandwidth)
    is_in_headroom = any(used_at(state, way) for way in link.hops)
    return {
        "source": link.source,
        "target": link.target,
        "directed": link.directed,
        "up": hop in network.latency,
        "drained": hop in network.conditions.drained_hops,
        **({"draining": True} if is_draining(state, link) else {}),
        **({"in_headroom": True} if is_in_headroom else {}),
        "latency_ms": network.conditions.latency.get(hop, link.latency) / MS,
        "bandwidth_mbps": None if limit is None else limit / MBPS,
        "reserved_mbps": max(state.traffic.get(way, 0) for way in link.hops) / MBPS,
    }


def link_in_full(state: State, link: Link) -> View:
    return link_view(state, link) | {
        "reserved_each_way_mbps": [state.traffic.get(way, 0) / MBPS for way in link.hops],
        "ends_down": [end for end in link.hops[0] if end not in state.network.up],
        **({"max_utilisation": share} if (share := link.max_utilisation) else {}),
    }


def _node_now(state: State, name: str, awake: AwakeNodes, boots: Mapping[str, float]) -> View:
    """A node as its topic has it, and with what is only for people."""
    return {
        **node_view(state, name, awake),
        **({"booting": True} if name in boots else {}),
        **({"in_headroom": True} if used_at(state, name) else {}),
    }


def node_in_full(state: State, name: str, awake: AwakeNodes) -> View:
    topology = state.network.topology
    links = dict.fromkeys(topology.link_at[hop] for hop in topology.hops_at[name])
    boots = boots_left(state, awake)
    return _node_now(state, name, awake, boots) | {
        **({"boot_seconds_left": boots[name]} if name in boots else {}),
        "function_latencies_ms": {vnf: ns / MS for vnf, ns in state.loads[name].latency.items()},
        "links": [link_view(state, link) for link in links],
    }


def network_view(state: State, awake: AwakeNodes, boots: Mapping[str, float]) -> View:
    topology = state.network.topology
    nodes = [
        _node_now(state, name, awake, boots) | {"lat": node.lat, "lon": node.lon}
        for name, node in topology.nodes.items()
    ]
    links = [link_view(state, link) for link in topology.links]
    return {"name": topology.name, "nodes": nodes, "links": links}


class NetworkViews:
    """Caches the whole network as JSON. It is made on the engine's thread, so events wait."""

    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self._busy = asyncio.Lock()
        self._body, self._good_until = b"", 0.0
        self._version: object = None

    async def encoded(self, engine: Engine, awake: AwakeNodes, *, may_be_old: bool) -> bytes:
        async with self._busy:
            if not (may_be_old and time.monotonic() < self._good_until):
                await self._worker.do(lambda: self._renew(engine, awake))
            return self._body

    def _renew(self, engine: Engine, awake: AwakeNodes) -> None:
        boots = boots_left(engine.state, awake)
        if (version := (engine.seq, awake.nodes, set(boots))) != self._version:
            started = time.thread_time()
            self._body = encode(network_view(engine.state, awake, boots) | {"seq": engine.seq})
            self._version = version
            self._good_until = time.monotonic() + CACHE_FACTOR * (time.thread_time() - started)
