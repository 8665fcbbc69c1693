"""How much work each cause affords. While the engine decides, every other event waits.

The table at the end has a row for each cause. Whoever starts some work calls `allow` on its row,
and hands the `Allowance` to each step. The allowance is frozen. Its `Budget` is the only thing that
a step can use up, and only the steps that were handed the same allowance notice that.

Work is counted in steps and never in seconds, so that every machine decides alike. A step is the
work of releasing one chain and checking one placement, which takes about 0.1 ms. Only the search
for room (`room`) spends steps, and it runs only when a chain has no free place. So an event costs
at most a few tries at a free place for each chain that it touches, plus the steps of its rows.
"""

from dataclasses import dataclass
from math import inf
from typing import NamedTuple

_ROUNDS = 10  # A round of a search may spend a tenth of the steps that are left,
_SHORTEST_ROUND = 40  # but no fewer than these, which are enough to try one target.
_LEAST_SHARE = 0.3  # of a row's steps, however many chains are hurt


@dataclass(slots=True)
class Budget:
    """What is left of an allowance."""

    steps: int
    failed_searches: int

    @property
    def affords_a_search(self) -> bool:
        return self.steps > 0 and self.failed_searches > 0

    def for_a_round(self) -> int:
        return max(self.steps // _ROUNDS, _SHORTEST_ROUND)


class Effort(NamedTuple):
    """One row of the table."""

    steps: int = 0  # for all of its searches for room together
    failed_searches: int = 1  # Once so many have failed, chains get only free places.
    failed_chains: float = inf  # Once so many waiting chains have failed, no more are tried.
    depth: int = 3  # how many chains may make room for themselves in one plan
    stops_at_first_plan: bool = False  # or else it goes on looking for a less harmful one

    def allow(self, *, may_search: bool = True, may_use_headroom: bool = True) -> "Allowance":
        budget = Budget(self.steps if may_search else 0, self.failed_searches)
        return Allowance(self, budget, may_use_headroom)

    def while_hurt(self, chains: int) -> "Effort":
        """Return this row for an event whose fault has hurt this number of chains.

        Hurt chains wait for the decision, so above `MANY_HURT` of them the row has fewer steps.
        """
        share = max(MANY_HURT / max(chains, MANY_HURT), _LEAST_SHARE)
        return self._replace(steps=round(self.steps * share))


class Allowance(NamedTuple):
    effort: Effort
    budget: Budget
    may_use_headroom: bool
    """Whether repairs may use the headroom. It is false after an arrival: otherwise a new chain
    could push an old one into the headroom that it may not use itself."""

    def to_keep_state(self) -> "Allowance":
        """Return a shallower allowance that spends from the same budget."""
        return self._replace(effort=self.effort._replace(depth=DEPTH_TO_KEEP_STATE))


class PassEffort(NamedTuple):
    """The row of a pass of consolidation, whose work is mostly tries at free places."""

    attempts: int  # at moving a chain off a node, and as many again at spreading tight chains
    attempts_with_state: int  # in a pass with `move_stateful`, which an operator asks for once
    # A pass stops after it has failed to empty `failed_nodes + active // nodes_for_a_failure`
    # nodes, but not before those failures have cost `wasted_attempts`.
    failed_nodes: int
    nodes_for_a_failure: int
    wasted_attempts: int
    # A swap wakes one node to empty others. After one that failed within this number of attempts,
    # the pass tries a second.
    cheap_swap: int
    room: Effort  # for each chain that has no free place on the other nodes


class SpareEffort(NamedTuple):
    """The row of the choice of spares, which is arithmetic on a sample."""

    failures: int  # of the active nodes that have the most chains
    chains: int  # the most urgent on each of those nodes
    hosts: int  # the nearest active ones for each chain, and as many idle ones
    chains_for_each_skip: int  # One event in 1 + chains // this checks that spares cover it.


class RebalanceEffort(NamedTuple):
    """The row of `rebalance`, in tries at a free place that may fail."""

    failures: int
    failures_for_a_hint: int  # to tell in the receipt of a mend whether it would help


FEW = 4
"""A queue of up to so many chains is short, and all of them are tried after every event."""
FULL_TRIES = 2 * FEW
"""How many tries in a short queue get an allowance of their own. Later ones share the last."""
MAX_CHAINS_SKIPPED = 100
"""How far along a long queue an event looks, past chains that are plainly too large."""
DEPTH_TO_KEEP_STATE = 1
"""A chain that has a free place searches only this deep for one that spares its state."""
MANY_HURT = 64
"""A fault that hurts twice this many chains halves the steps of its own searches, and of those
for a long queue after it. Fewer hurt chains than this change nothing."""
CHAINS_FOR_EACH_SKIP = 200
"""One ordinary event in 1 + live chains // this searches for room for the waiting chains."""

# A refusal is final, so a new chain gets a whole search, whatever else has happened in its event.
ARRIVAL = Effort(steps=10_000)
# Each member of a batch has this to itself, so that it fares as it would if it were sent alone.
MEMBER = ARRIVAL
# A resize, an update or a relocation. A live chain is owed no less than a new one.
RESIZE = ARRIVAL
# A `renew` may change every chain, so they share one budget. Those that are left keep running.
RENEWAL = Effort(steps=10_000, failed_searches=16)
# A fault may hurt thousands of chains, which carry nothing until the decision is out. They share
# one budget, most urgent first. Under pre-emption the rest get room by `displacement`.
FAULT = Effort(steps=10_000, failed_searches=16)
# A mend or a drain may help any waiting chain, so all are tried, and they share as after a fault.
MEND = Effort(steps=10_000, failed_searches=16)
# A chain in a short queue must be no worse off than if it arrived now. It has several ways to try.
WAITING = Effort(steps=10_000, failed_searches=4)
# The next three share out an ordinary event's work on a long queue, which must not grow with it.
# The most urgent chains have the first claim to freed room.
MOST_URGENT = Effort(steps=10_000, failed_chains=FEW)
# The smallest chain is the likeliest to fit, and is not worth moving others for.
SMALLEST = Effort(failed_chains=1)
# One more chain has its turn in rotation, so that chains which never fit hide no others.
IN_ROTATION = Effort(steps=10_000, failed_chains=1)
# After a fault or a pass the rotation goes further, since a quiet network has no other events.
IN_ROTATION_IF_RARE = Effort(steps=10_000, failed_searches=4, failed_chains=30)
# When a chain has just been given room, waiting chains of a higher priority may claim that room.
CLAIM = Effort(steps=10_000, failed_searches=30, failed_chains=30)
# A grown chain that has moved often first tries to move its steadier neighbours instead. The search
# is short, because the chain itself can still move if the search fails.
BURST = Effort(steps=1500, depth=1, stops_at_first_plan=True)
# A pass is optional work, and the next one starts at other nodes. So it gives up early.
PASS = PassEffort(
    attempts=1500,
    attempts_with_state=5000,
    failed_nodes=3,
    nodes_for_a_failure=20,
    wasted_attempts=25,
    cheap_swap=5,
    room=Effort(steps=1800, depth=1, stops_at_first_plan=True),
)
# The spares are chosen again after each fault and pass, so a large network gets only a sample.
SPARES = SpareEffort(failures=24, chains=48, hosts=24, chains_for_each_skip=50)
# An operator asks for a `rebalance` once, and wants it finished. A mend must stay quick.
REBALANCE = RebalanceEffort(failures=1000, failures_for_a_hint=20)
