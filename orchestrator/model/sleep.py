"""Which nodes must be awake: the active ones, those that were a short while ago, and the spares.

A node that wakes carries traffic only after its `boot_seconds`. `upkeep.readiness` chooses the
spares, and notes when each boot ends.
"""

from functools import partial
from math import inf

from orchestrator.model.state import State


def awake_nodes(state: State, clock: float) -> set[str]:
    """Return the nodes that must be powered on at this time of the daemon's clock."""
    linger = state.options.linger
    # The same sum as in `next_to_sleep`, so that rounding cannot make the two disagree.
    lingering = {
        n for n, at in state.idle_since.items() if at.clock - linger < clock < at.clock + linger
    }
    return state.active | (lingering & state.idle) | set(state.readiness.spares)


def next_to_sleep(state: State, clock: float) -> float:
    """Return the time at which `awake_nodes` may next shrink without an event, or infinity."""
    ends = (since.clock + state.options.linger for since in state.idle_since.values())
    return min((end for end in ends if end > clock), default=inf)


def awake_but_idle(state: State) -> set[str]:
    """Return the idle nodes that placement may use without waking them."""
    return {
        *filter(partial(_lingers, state), state.idle_since),
        *state.readiness.spares,
    } & state.idle


def was_asleep(state: State, node: str) -> bool:
    """Whether a node's server may have been off when the present event came."""
    return not (node in state.was_active or node in state.readiness.spares or _lingers(state, node))


def boot_wait(state: State, node: str) -> float:
    """The seconds until a node could carry traffic, if the present event gave it some."""
    if not (seconds := state.loads[node].node.boot_seconds):
        return 0
    if was_asleep(state, node):
        return seconds
    end = state.readiness.boots.get(node)
    return max(end.stamp - state.time, 0) if end else 0


def _lingers(state: State, node: str) -> bool:
    since = state.idle_since.get(node)
    return since is not None and abs(state.time - since.stamp) < state.options.linger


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
            or state.readiness.spares != self._spares
        )

    def update(self, state: State, clock: float) -> tuple[frozenset[str], frozenset[str]]:
        """Return the nodes that have woken since the last call, and those that now sleep."""
        before, now = self.nodes, frozenset(awake_nodes(state, clock))
        self._network, self._active = state.network, set(state.active)
        self._idle_since, self._spares = dict(state.idle_since), state.readiness.spares
        self._since, self.until = clock, next_to_sleep(state, clock)
        self.nodes = now
        return now - before, before - now

    def count(self, state: State) -> int:
        return len(state.active) + len(self.nodes & state.idle)

    def power(self, state: State) -> int:
        """Return what the awake nodes draw. One that runs nothing still draws its idle power."""
        idle = (state.loads[name].node for name in self.nodes & state.idle)
        return state.power() + sum(node.idle_power or 0 for node in idle)
