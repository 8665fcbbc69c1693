"""Pre-emption without a search, for chains that the search for room has had no steps left for.

It releases the chains of the lowest priorities, more and more of them, until a chain in need has a
free place. Then each released chain goes back to where it was if it still fits there, or takes
another free place, or stays stranded. That may strand more chains than the best plan would. But it
costs little for each chain, and no chain stays out while a lower priority holds room that it needs.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby, pairwise
from math import inf
from typing import NamedTuple

from orchestrator.model import Hop, LiveChain, State
from orchestrator.placing import Transaction
from orchestrator.placing.ordering import checker_to_keep
from orchestrator.rules import Checker, avoid, headroom
from orchestrator.upkeep.context import EventContext
from orchestrator.upkeep.free_places import Propose, place_freely, repair_briefly


class Need(NamedTuple):
    """A chain that has no free place, as the arguments of `place_freely`."""

    checker: Checker
    propose: Propose
    was: LiveChain | None


def displace(context: EventContext, needs: Sequence[Need]) -> bool:
    """Place these chains at the cost of lower priorities. Return whether any has got a place."""
    state = context.state
    lowest = min(state.cores_by_priority, default=inf) if state.options.preemption else inf
    needs = [need for need in needs if need.checker.chain.rules.priority > lowest]
    needs.sort(key=lambda need: need.checker.chain.urgency)
    return bool(needs) and _Sweep(context, needs[0].checker.chain.rules.priority).run(needs)


def place_again(context: EventContext, was: LiveChain) -> bool:
    """Give a free place to a chain that has been released for another's sake."""
    checker = context.checker_to_move(was)
    return not place_freely(context, checker, partial(repair_briefly, was), was)


class _Sweep:
    """Serves the chains in need from the highest priority down, and releases no chain twice."""

    def __init__(self, context: EventContext, top_priority: int) -> None:
        self._context, self._transaction, self._state = context, context.transaction, context.state
        safe, victims = list[LiveChain](), list[LiveChain]()
        for live in self._state.chains.values():
            is_safe = live.chain.pinned or live.chain.id in context.protected
            if live.visits:
                (safe if is_safe or priority_of(live) >= top_priority else victims).append(live)
        victims.sort(key=lambda live: (priority_of(live), -sum(live.chain.demands), live.chain.id))
        self._victims = victims
        """The chains that may be released, in that order: the largest first, so that few are."""
        self._released: list[tuple[LiveChain, Checker]] = []
        """The first of `_victims`, each with the checker that lets it go back."""
        bare = State(self._state.network, safe, self._state.options)
        self._bare = EventContext(Transaction(bare), context.policy)
        """The network without `_victims`. A chain that does not fit there is worth no release."""
        self._no_headroom: set[str | Hop] = set()
        """The nodes and hops that new chains have taken. A victim may not return into the headroom
        there, or the new chain would in effect have used it."""

    def run(self, needs: Sequence[Need]) -> bool:
        context, is_any_placed = self._context, False
        context.end_stage()
        start = self._transaction.savepoint()
        for need in needs:
            self._exempt_from(need.checker.chain.rules.priority)
            is_any_placed |= self._serve(need)
        if not is_any_placed:
            self._transaction.roll_back(start)
            return False
        self._exempt_from(-inf)
        context.end_stage()
        return True

    def _serve(self, need: Need) -> bool:
        if self._released and self._place(need):
            return True
        if len(self._released) == len(self._victims) or not self._fits_without_victims(need):
            return False
        while self._release_more():
            if self._place(need):
                return True
        return False

    def _place(self, need: Need) -> bool:
        if place_freely(self._context, *need):
            return False
        if headroom.CODE not in need.checker.waived:
            self._no_headroom |= self._reserves_used_by(self._state.chains[need.checker.chain.id])
        return True

    def _fits_without_victims(self, need: Need) -> bool:
        bare, savepoint = self._bare, self._bare.transaction.savepoint()
        obstacle = place_freely(bare, replace(need.checker, state=bare.state), need.propose)
        bare.transaction.roll_back(savepoint)
        return obstacle is None

    def _release_more(self) -> bool:
        """Release more victims, about doubling their number. Return whether any was left.

        A batch that spans several priorities leaves out the highest, since the lower ones may do.
        """
        done = len(self._released)
        more = self._victims[done : 2 * done + 1]
        if more and priority_of(more[0]) < (highest := priority_of(more[-1])):
            more = [live for live in more if priority_of(live) < highest]
        for live in more:
            self._released.append((live, checker_to_keep(self._state, live)))
            self._transaction.strand(live.chain)
        return bool(more)

    def _exempt_from(self, priority: float) -> None:
        """Take the chains of this priority and above off the victims, and settle the released."""
        returning = []
        while self._victims and priority_of(self._victims[-1]) >= priority:
            live = self._victims.pop()
            if len(self._released) > len(self._victims):
                returning.append(self._released.pop())
            if priority > -inf:
                self._bare.transaction.put(live.chain.id, live)
        for _, equals in groupby(returning, lambda pair: priority_of(pair[0])):
            homeless = [live for live, checker in equals if not self._put_back(live, checker)]
            for live in homeless:
                self._context.displaced.add(name := live.chain.id)
                if not place_again(self._context, live):
                    # A chain that this event has hurt or repaired waits as after a fault, and so
                    # may use the headroom later. One that has only made way for another may not.
                    is_owed_headroom = name in self._context.hurt or name in self._context.newcomers
                    self._transaction.strand(live.chain, is_displaced=not is_owed_headroom)

    def _put_back(self, live: LiveChain, checker: Checker) -> bool:
        if not self._no_headroom.isdisjoint(self._reserves_used_by(live)):
            checker = replace(checker, waived=[avoid.CODE])
        return not self._transaction.place(checker, [live.placement])

    def _reserves_used_by(self, live: LiveChain) -> set[str | Hop]:
        """Return a chain's hosts, and those of its hops that have headroom."""
        hops = (hop for path in live.placement.paths for hop in pairwise(path))
        return {*live.visits, *filter(self._state.network.reserved_bandwidth.get, hops)}


def priority_of(live: LiveChain) -> int:
    return live.chain.rules.priority
