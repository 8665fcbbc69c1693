"""The retained topics, from which a controller that starts late learns the present."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from urllib.parse import unquote

from orchestrator.daemon.failures import Failures
from orchestrator.daemon.views.state import View, chain_view, node_view
from orchestrator.engine import Engine, Outcome
from orchestrator.model import Network
from orchestrator.model.sleep import AwakeNodes
from orchestrator.protocol.decisions import Truncation, encode
from orchestrator.protocol.topics import Topics
from orchestrator.transport.mqtt import Publication

_CLEARED = b""


def status(topics: Topics, *, online: bool) -> Publication:
    return Publication(topics.status, encode({"state": "online" if online else "offline"}), True)


class RetainedTopics:
    def __init__(
        self, engine: Engine, awake: AwakeNodes, topics: Topics, failures: Failures
    ) -> None:
        self._awake = awake
        self._failures = failures
        self._engine = engine
        self._topics = topics

    def all_topics(self) -> Iterator[str]:
        state, topics = self._engine.state, self._topics
        nodes, chains = list(state.network.topology.nodes), list(state.chains)
        return chain(map(topics.node, nodes), map(topics.chain, chains))

    def now_on(self, topic: str) -> Publication:
        """Return what a topic should hold now. An empty payload clears it."""
        topics, name = self._topics, unquote(topic.rpartition("/")[2])
        if topic == topics.chain(name):
            return Publication(topic, self._chain(name), retain=True)
        return Publication(
            topic, self._node(name) if topic == topics.node(name) else _CLEARED, True
        )

    def changed_by(
        self, outcomes: Iterable[Outcome], other_nodes: Iterable[str] = ()
    ) -> Iterator[Publication]:
        """Yield each topic that these decisions changed, once, with its present content.

        Nodes come first, so that a node is `awake` before any chain needs it.
        """
        chains: dict[str, None] = {}
        nodes = dict.fromkeys(other_nodes)
        draining = sorted(self._engine.state.network.conditions.fully_drained_nodes)
        for outcome in outcomes:
            chains.update((entry["chain"], None) for entry in outcome.decision["chains"])
            nodes.update((entry["node"], None) for entry in outcome.decision["instances"])
            # A decision leaves out chains whose latency alone changed, and nodes whose instances
            # kept their size while their chains changed.
            for name, before, after in outcome.changes:
                chains[name] = None
                for live in filter(None, (before, after)):
                    nodes.update(dict.fromkeys(live.placement.nodes))
                    # A drain of all traffic ends when the last chain stops passing.
                    passed = (n for n in draining if any(n in p for p in live.placement.paths))
                    nodes.update(dict.fromkeys(passed))
            if outcome.networks:
                nodes.update(dict.fromkeys(_changed_nodes(*outcome.networks)))
        for name in nodes:
            yield Publication(self._topics.node(name), self._node(name), retain=True)
        for name in chains:
            yield Publication(self._topics.chain(name), self._chain(name), retain=True)

    def _chain(self, name: str) -> bytes:
        state = self._engine.state
        if (live := state.chains.get(name)) is None:
            return _CLEARED
        return self._encoded(lambda: chain_view(state, live), {"chain": name, "state": live.state})

    def _node(self, name: str) -> bytes:
        state = self._engine.state
        if name not in state.network.topology.nodes:
            return _CLEARED
        brief = {"node": name, "state": state.node_state(name)}
        return self._encoded(lambda: node_view(state, name, self._awake), brief)

    def _encoded(self, view: Callable[[], View], brief: View) -> bytes:
        """If the view fails, give `brief` as a truncated message, which no reader acts on."""
        seq = {"seq": self._engine.seq}
        try:
            return encode(view() | seq)
        except Exception as error:
            self._failures.record("topics", error, **brief)
            rest = Truncation(bytes=0, query=self._topics.query("state"), http="/api/state")
            return encode(brief | seq | {"truncated": rest})


def _changed_nodes(old: Network, new: Network) -> list[str]:
    was, now = old.topology.nodes, new.topology.nodes
    edited = set() if was is now else {name for name, _ in was.items() ^ now.items()}
    failed = old.conditions.down_nodes ^ new.conditions.down_nodes
    failed |= old.conditions.server_down_nodes ^ new.conditions.server_down_nodes
    drained = old.conditions.drained_nodes ^ new.conditions.drained_nodes
    drained |= old.conditions.fully_drained_nodes ^ new.conditions.fully_drained_nodes
    return sorted(edited | failed | drained)
