"""Offers room that has come back to the chains that wait for it.

While few chains wait, each is tried after every event. In a longer queue an ordinary event affords
only a few failed attempts, so that its cost does not grow with the queue. Which chains get those
depends on the state and the event's turn alone, so a restart changes nothing.
"""

from collections.abc import Collection, Iterable
from dataclasses import replace
from itertools import groupby
from operator import itemgetter

from orchestrator.model import ChainState, LiveChain, Ranked
from orchestrator.placing import ChainChange
from orchestrator.upkeep import effort
from orchestrator.upkeep.context import EventContext
from orchestrator.upkeep.effort import Allowance, Effort
from orchestrator.upkeep.placement import has_cores_for
from orchestrator.upkeep.repair import improve, preempt_for
from orchestrator.upkeep.rotation import rotated


def after_mend(context: EventContext, only: Collection[str] | None = None) -> None:
    """Try every chain that waits, or `only` these, since the network has got better."""
    state, allowance = context.state, effort.MEND.allow()
    too_far = [
        (False, *live.chain.urgency)
        for name in state.unserved
        if (live := state.chains[name]).state is ChainState.DEGRADED and name not in state.backlog
    ]
    queue = [
        key for key in (*too_far, *state.backlog.tightest_first) if only is None or key[-1] in only
    ]
    for _, group in groupby(sorted(queue, key=itemgetter(1, 0, 2, 3)), itemgetter(1)):
        equals = list(group)
        for may_degrade in False, True:  # so that none stays out for an equal that would be late
            _Retries(context, may_degrade=may_degrade).attempt(equals, allowance)
    preempt_for(context, allowance, [state.chains[name] for *_, name in queue])
    _Retries(context).finish(may_search=True)


def after_rare_event(context: EventContext) -> None:
    """Serve the queue after a fault or a pass, which afford more than an ordinary event."""
    if context.state.backlog:
        context.transaction.settle()
        _Retries(context).serve(effort.IN_ROTATION_IF_RARE, may_search=True)


def after_chain_event(context: EventContext, since: int, *, has_admitted: bool) -> None:
    """Serve the queue after an ordinary event, whose changes began at the savepoint `since`."""
    state = context.state
    if not state.backlog:
        return
    context.transaction.settle()
    has_freed = any(map(_frees_room, context.transaction.changes(since)))
    if has_admitted and not has_freed:  # Still, any arrival changes what a policy finds.
        retries = _Retries(context, may_degrade=False, may_use_headroom=False)
        retries.serve(effort.IN_ROTATION, may_search=False, only_in_rotation=True)
    else:
        is_due = context.turn % (1 + len(state.chains) // effort.CHAINS_FOR_EACH_SKIP) == 0
        retries = _Retries(context, may_use_headroom=not has_admitted)
        retries.serve(effort.IN_ROTATION, may_search=has_freed and is_due)


def _frees_room(change: ChainChange) -> bool:
    """Whether a change may help another chain. An arrival cannot, nor a chain's growth in place."""
    _, before, after = change
    if before is None or after is None or before.placement != after.placement:
        return before is not None
    grown = replace(before.chain, users=max(before.chain.users, after.chain.users))
    return after.chain != grown


class _Retries:
    def __init__(
        self, context: EventContext, *, may_degrade: bool = True, may_use_headroom: bool = True
    ) -> None:
        self._context, self._state = context, context.state
        self._may_degrade, self._may_use_headroom = may_degrade, may_use_headroom
        self._tried: set[str] = set()

    def serve(self, rotation: Effort, *, may_search: bool, only_in_rotation: bool = False) -> None:
        """In a long queue, try the most urgent chains, the smallest, and some in rotation."""
        backlog, most = self._state.backlog, effort.MAX_CHAINS_SKIPPED
        if len(backlog) > effort.FEW:
            hurt = len(self._context.hurt)
            if not only_in_rotation:
                allowance = self._allow(effort.MOST_URGENT.while_hurt(hurt), may_search)
                self.attempt(backlog.tightest_first[:most], allowance)
                self.attempt(backlog.smallest_first[:most], self._allow(effort.SMALLEST))
            in_turn = rotated(backlog.tightest_first, self._context.turn, most)
            self.attempt(in_turn, self._allow(rotation.while_hurt(hurt), may_search))
        self.finish(may_search=may_search)

    def finish(self, *, may_search: bool) -> None:
        """Let higher priorities claim what lower ones have just got, then clear a short queue."""
        context, state = self._context, self._state
        if len(state.backlog) > effort.FEW and context.newcomers:
            rank = max(state.chains[name].chain.urgency[0] for name in context.newcomers)
            higher = [key for key in state.backlog.tightest_first if key[1] < rank and not key[0]]
            self._tried.clear()
            self.attempt(higher, self._allow(effort.CLAIM))
        # One success may free room for a chain that has already failed, so start again after each.
        # Each serves some chain better at the expense of lower priorities only, so this ends.
        tries = 0
        while 0 < len(state.backlog) <= effort.FEW:
            context.transaction.settle()
            self._tried.clear()
            may_search = may_search or bool(context.newcomers)
            for key in state.backlog.tightest_first[:]:
                if tries < effort.FULL_TRIES:
                    allowance = self._allow(effort.WAITING, may_search)
                tries += may_search
                if self.attempt([key], allowance):
                    break
            else:
                return

    def attempt(self, waiting: Iterable[Ranked], allowance: Allowance) -> bool:
        """Try each chain that has not been tried yet, and return whether any is better off."""
        context, state, is_any_better = self._context, self._state, False
        failures, room = allowance.effort.failed_chains, _Room(context, allowance)
        for *_, name in waiting:
            if failures <= 0:
                break
            live = state.chains[name]
            if not state.is_waiting(live) or name in self._tried or room.rules_out(live):
                continue
            self._tried.add(name)
            if improve(context, allowance, name, may_degrade=self._may_degrade):
                room, is_any_better = _Room(context, allowance), True
            else:
                failures -= 1
        return is_any_better

    def _allow(self, row: Effort, may_search: bool = True) -> Allowance:
        return row.allow(may_search=may_search, may_use_headroom=self._may_use_headroom)


class _Room:
    """A bound on what can fit, quick enough to pass over a long queue in a full network."""

    def __init__(self, context: EventContext, allowance: Allowance) -> None:
        self._context, self._budget, state = context, allowance.budget, context.state
        self._unseen = (state.loads[node].residual for node in state.network.hosts)
        self._total = self._largest = 0

    def rules_out(self, live: LiveChain) -> bool:
        """Whether a stranded chain plainly cannot fit. It looks at no more nodes than it must."""
        if live.state is not ChainState.STRANDED or self._may_get_room_from_others(live):
            return False
        demands = live.chain.demands
        while sum(demands) > self._total or max(demands) > self._largest:
            if (free := next(self._unseen, None)) is None:
                return True
            self._total, self._largest = self._total + free, max(self._largest, free)
        return False

    def _may_get_room_from_others(self, live: LiveChain) -> bool:
        state, priority = self._context.state, live.chain.rules.priority
        return self._budget.affords_a_search and bool(
            (state.options.moves_others and has_cores_for(state, live.chain))
            or (
                state.options.preemption
                and min(state.cores_by_priority, default=priority) < priority
            )
            or self._context.newcomers_below(priority)
        )
