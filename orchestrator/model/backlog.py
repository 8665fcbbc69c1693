"""The chains that wait for room: degraded, stranded, or still on a drained node.

A chain that only a change of the network can help is left out, so that any number of those
costs other events nothing.
"""

from bisect import bisect_left, insort

from orchestrator.model.chain import ChainState, LiveChain
from orchestrator.model.network import Network

Ranked = tuple[bool, int, str]
"""A sort key that ends in the chain's id. Drained chains are served, so they come last."""


class Backlog:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._keys: dict[str, tuple[Ranked, Ranked]] = {}
        self.tightest_first: list[Ranked] = []
        self.smallest_first: list[Ranked] = []

    def __len__(self) -> int:
        return len(self._keys)

    def __contains__(self, name: str) -> bool:
        return name in self._keys

    def note(self, live: LiveChain) -> None:
        if self._waits_for_room(live):
            chain, served = live.chain, live.state is ChainState.PLACED
            keys = (served, chain.bound, chain.id), (served, sum(chain.demands), chain.id)
            self._keys[chain.id] = keys
            insort(self.tightest_first, keys[0])
            insort(self.smallest_first, keys[1])

    def forget(self, name: str) -> None:
        if keys := self._keys.pop(name, None):
            for ranking, key in zip((self.tightest_first, self.smallest_first), keys, strict=True):
                del ranking[bisect_left(ranking, key)]

    def _waits_for_room(self, live: LiveChain) -> bool:
        if not self._network.conditions.drained_nodes.isdisjoint(live.placement.nodes):
            return True
        if live.state is ChainState.PLACED:
            return False
        distance = self._network.distance(live.chain.source, live.chain.target)
        return distance is not None and (
            live.state is ChainState.STRANDED or distance <= live.chain.bound
        )
