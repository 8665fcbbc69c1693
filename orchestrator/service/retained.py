"""The retained topics, from which a controller that starts late learns the present."""

from collections.abc import Iterable, Iterator

from orchestrator.engine import Engine, Outcome
from orchestrator.model.network import Network
from orchestrator.model.units import CORE, KBPS, MS, UNBOUNDED
from orchestrator.protocol.decisions import chain_entry, encode
from orchestrator.protocol.topics import Topics
from orchestrator.service.mqtt import Publication

_CLEARED = b""


class RetainedTopics:
    def __init__(self, engine: Engine, topics: Topics) -> None:
        self._engine = engine
        self._topics = topics
        self.online = Publication(topics.status, encode({"state": "online"}), retain=True)
        self.offline = Publication(topics.status, encode({"state": "offline"}), retain=True)

    def everything(self, found: Iterable[str] = ()) -> Iterator[Publication]:
        """Every topic, and the clearing of those `found` on the broker that are stale."""
        state = self._engine.state
        stale = set(found)
        for publication in self._about(state.chains, state.network.topology.nodes):
            stale.discard(publication.topic)
            yield publication
        yield from (Publication(topic, _CLEARED, retain=True) for topic in sorted(stale))

    def changed_by(self, outcomes: Iterable[Outcome]) -> Iterator[Publication]:
        """Each topic once, however many of these decisions touched it."""
        chains: dict[str, None] = {}
        nodes: dict[str, None] = {}
        for outcome in outcomes:
            chains.update((entry["chain"], None) for entry in outcome.decision["chains"])
            nodes.update((entry["node"], None) for entry in outcome.decision["instances"])
            # More than the decision lists: chains on a slower link, nodes that swapped equals.
            for name, before, after in outcome.changes:
                chains[name] = None
                for live in filter(None, (before, after)):
                    nodes.update(dict.fromkeys(live.placement.nodes))
            if outcome.networks:
                nodes.update(dict.fromkeys(_changed_nodes(*outcome.networks)))
        return self._about(chains, nodes)

    def _about(self, chains: Iterable[str], nodes: Iterable[str]) -> Iterator[Publication]:
        for name in nodes:
            yield Publication(self._topics.node(name), self._node(name), retain=True)
        for name in chains:
            yield Publication(self._topics.chain(name), self._chain(name), retain=True)

    def _chain(self, name: str) -> bytes:
        state = self._engine.state
        if (live := state.chains.get(name)) is None:
            return _CLEARED
        chain = live.chain
        return encode(
            {
                **chain_entry(state, name, live),
                "service": chain.service,
                "source": chain.source,
                "target": chain.target,
                "users": chain.users,
                "vnfs": chain.functions,
                "max_latency_ms": None if chain.bound == UNBOUNDED else chain.bound / MS,
                "bandwidth_kbps": [rate / KBPS for rate in chain.bandwidth_per_user],
                "match": chain.match,
                "pinned": chain.pinned,
                "seq": self._engine.seq,
            }
        )

    def _node(self, name: str) -> bytes:
        state = self._engine.state
        if name not in state.network.topology.nodes:
            return _CLEARED
        load = state.loads[name]
        return encode(
            {
                "node": name,
                "state": state.node_state(name),
                "chains": len(state.residents[name]),
                "active": name in state.active,
                "cores": load.node.cores / CORE,
                "free_cores": load.residual / CORE,
                "processes": load.processes,
                "instances": {vnf: cores / CORE for vnf, cores in sorted(load.instances.items())},
                "seq": self._engine.seq,
            }
        )


def _changed_nodes(old: Network, new: Network) -> list[str]:
    edited = {name for name, _ in old.topology.nodes.items() ^ new.topology.nodes.items()}
    failed = old.conditions.down_nodes ^ new.conditions.down_nodes
    drained = old.conditions.drained_nodes ^ new.conditions.drained_nodes
    return sorted(edited | failed | drained)
