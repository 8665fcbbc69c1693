"""Which nodes must be awake: the active ones, those that were a short while ago, and the spares."""

from heapq import nsmallest
from math import inf

from orchestrator.model.state import State
from orchestrator.model.times import Moment


def awake_nodes(state: State, clock: float) -> set[str]:
    """Return the nodes that must be powered on at this time of the daemon's clock."""
    linger = state.options.linger
    # The same sum as in `next_to_sleep`, so that rounding cannot make the two disagree.
    lingering = {
        n for n, at in state.idle_since.items() if at.clock - linger < clock < at.clock + linger
    }
    return state.active | (lingering & state.idle) | spares(state)


def next_to_sleep(state: State, clock: float) -> float:
    """Return the time at which `awake_nodes` may next shrink without an event, or infinity."""
    ends = (since.clock + state.options.linger for since in state.idle_since.values())
    return min((end for end in ends if end > clock), default=inf)


def awake_but_idle(state: State) -> set[str]:
    """Return the idle nodes that placement may use without waking them."""
    linger, now = state.options.linger, state.time
    lingering = {n for n, since in state.idle_since.items() if abs(now - since.stamp) < linger}
    return (lingering & state.idle) | spares(state)


def spares(state: State) -> set[str]:
    """Choose the hosts that were active last, since those are awake already, then the largest."""
    if not (count := state.options.spares):
        return set()
    network = state.network
    remoteness = network.routes.rough.remoteness

    def rank(node: str) -> tuple[float, int, float, str]:
        since = state.idle_since.get(node, Moment(-inf, -inf))
        return (
            -since.stamp,
            -network.hosts[node].cores,
            remoteness[network.routes.number[node]],
            node,
        )

    return set(nsmallest(count, state.idle & network.hosts.keys(), key=rank))


class AwakeNodes:
    """Follows `awake_nodes` over time, for a daemon or a replay."""

    def __init__(self, state: State, clock: float) -> None:
        self.nodes: frozenset[str] = frozenset()
        """The nodes that were awake at the last `update`."""
        self.update(state, clock)

    def is_stale(self, state: State, clock: float) -> bool:
        return (
            not self._since <= clock < self.until
            or state.network is not self._network
            or state.active != self._active
            or state.idle_since != self._idle_since
        )

    def update(self, state: State, clock: float) -> tuple[frozenset[str], frozenset[str]]:
        """Return the nodes that have woken since the last call, and those that now sleep."""
        before, now = self.nodes, frozenset(awake_nodes(state, clock))
        self._network, self._active = state.network, set(state.active)
        self._idle_since = dict(state.idle_since)
        self._since, self.until = clock, next_to_sleep(state, clock)
        self.nodes = now
        return now - before, before - now

    def count(self, state: State) -> int:
        return len(state.active) + len(self.nodes & state.idle)

    def power(self, state: State) -> int:
        """Return what the awake nodes draw. One that runs nothing still draws its idle power."""
        idle = (state.loads[name].node for name in self.nodes & state.idle)
        return state.power() + sum(node.idle_power or 0 for node in idle)
