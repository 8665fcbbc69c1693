"""The chains that wait for room: degraded, stranded, or carried where they should not stay.

A chain whose end points are cut off, or too far apart for its bound, is left out. Only a change of
the network can help it, so other events need not spend time on it.
"""

from bisect import bisect_left, insort
from math import inf

from orchestrator.model.chain import ChainState, LiveChain
from orchestrator.model.network import Network

Ranked = tuple[bool, int, int, str]
"""A chain's sort key: whether it is placed, its negated priority, its bound or size, and its id.

A placed chain that only waits to leave its node thus comes after all that are unserved.
"""


class Backlog:
    """The waiting chains, kept sorted in the two orders in which they are retried."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._keys: dict[str, tuple[Ranked, Ranked]] = {}
        self.tightest_first: list[Ranked] = []
        self.smallest_first: list[Ranked] = []

    def __len__(self) -> int:
        return len(self._keys)

    def __contains__(self, name: str) -> bool:
        return name in self._keys

    def note(self, live: LiveChain, *, should_leave: bool) -> None:
        """Add a chain if it waits for room. It must not be in the backlog already."""
        served = live.state is ChainState.PLACED
        if should_leave or (not served and self._room_would_help(live)):
            chain, (rank, bound, name) = live.chain, live.chain.urgency
            keys = (served, rank, bound, name), (served, rank, sum(chain.demands), name)
            self._keys[name] = keys
            insort(self.tightest_first, keys[0])
            insort(self.smallest_first, keys[1])

    def forget(self, name: str) -> None:
        if keys := self._keys.pop(name, None):
            for ranking, key in zip((self.tightest_first, self.smallest_first), keys, strict=True):
                del ranking[bisect_left(ranking, key)]

    def _room_would_help(self, live: LiveChain) -> bool:
        within = inf if live.state is ChainState.STRANDED else live.chain.budget
        return self._network.connects(live.chain.source, live.chain.target, within)
