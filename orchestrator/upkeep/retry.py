"""Offers room that has come back to the chains that wait for it.

While few chains wait, each is tried after every event. In a longer queue an ordinary event affords
only a few failed attempts, so that its cost does not grow with the queue. Which chains get those
depends on the state and the event's turn alone, so a restart changes nothing.
"""

from collections.abc import Sequence
from dataclasses import replace

from orchestrator.model import ChainState, LiveChain, Ranked
from orchestrator.placing import ChainChange
from orchestrator.upkeep.context import EventContext
from orchestrator.upkeep.repair import improve
from orchestrator.upkeep.room import Budget
from orchestrator.upkeep.rotation import rotated

FEW = 4
_FAILURES_IF_RARE = 30  # A consolidation pass may be all that happens in a quiet network.
# A search for room that fails costs as much as hundreds of events. So among many chains only some
# ordinary events search: with 1,000 chains, every sixth does.
_CHAINS_FOR_EACH_SKIP = 200
_SEARCHES_AFTER_A_MEND = 16  # for each priority
_FRESH_BUDGETS = 2 * FEW
_GLANCES = 100  # at chains that are plainly too large, in each order


def retry_all(context: EventContext) -> None:
    """Try every chain that waits, since the network has got better."""
    state = context.state
    too_far = [
        (False, *live.chain.urgency)
        for name in state.unserved
        if (live := state.chains[name]).state is ChainState.DEGRADED and name not in state.backlog
    ]
    for rank in sorted({key[1] for key in (*too_far, *state.backlog.tightest_first)}):
        for may_degrade in False, True:  # so that none stays out for an equal that would be late
            keys = {*too_far, *state.backlog.tightest_first}
            waiting = sorted(key for key in keys if key[1] == rank)
            _Retries(context, may_degrade).attempt(waiting, len(waiting), _SEARCHES_AFTER_A_MEND)
    _finish(context, may_degrade=True)


def retry_some(context: EventContext, *, is_rare: bool = False) -> None:
    """Try the most urgent chains, the smallest, and some in rotation, since room may be back.

    An event that `is_rare`, such as a fault or a consolidation pass, affords more attempts.
    """
    backlog = context.state.backlog
    if not backlog:
        return
    context.transaction.settle()
    is_due = context.turn % (1 + len(context.state.chains) // _CHAINS_FOR_EACH_SKIP) == 0
    searches = int(is_rare or (is_due and any(map(_frees_room, context.transaction.changes()))))
    if len(backlog) > FEW:
        retries = _Retries(context, may_degrade=True)
        retries.attempt(backlog.tightest_first[:_GLANCES], FEW, searches)
        retries.attempt(backlog.smallest_first[:_GLANCES], 1, searches=0)
        effort = (_FAILURES_IF_RARE, FEW) if is_rare else (1, searches)
        retries.attempt(rotated(backlog.tightest_first, context.turn, _GLANCES), *effort)
    _finish(context, may_degrade=True, may_search=searches > 0)


def _frees_room(change: ChainChange) -> bool:
    """Whether a change may help another chain. An arrival cannot, nor a chain's growth in place."""
    _, before, after = change
    if before is None or after is None or before.placement != after.placement:
        return before is not None
    grown = replace(before.chain, users=max(before.chain.users, after.chain.users))
    return after.chain != grown


def retry_before_arrival(context: EventContext) -> None:
    """Give the chains that `retry_some` had no time for a turn before a new chain."""
    backlog = context.state.backlog
    if len(backlog) > FEW:
        waiting = rotated(backlog.tightest_first, context.turn, _GLANCES)
        _Retries(context, may_degrade=False).attempt(waiting, 1, searches=0)
        context.transaction.settle()


def retry_after_arrival(context: EventContext) -> None:
    """An arrival that made room may have freed some. Any arrival changes what a policy finds."""
    context.lends_headroom = False
    if context.has_stages:
        retry_some(context)
    elif context.state.backlog:
        _finish(context, may_degrade=False, may_search=False)


def retry_those(context: EventContext, names: Sequence[str]) -> None:
    """Try these chains if they wait, for a drain that is asked for again."""
    wanted = set(names)
    waiting = [key for key in context.state.backlog.tightest_first if key[-1] in wanted]
    _Retries(context, may_degrade=True).attempt(waiting, len(waiting), _SEARCHES_AFTER_A_MEND)
    _finish(context, may_degrade=True)


def _finish(context: EventContext, *, may_degrade: bool, may_search: bool = True) -> None:
    """Let higher priorities claim what lower ones have just got, and then clear a short queue."""
    state = context.state
    if len(state.backlog) > FEW and context.newcomers:
        rank = max(state.chains[name].chain.urgency[0] for name in context.newcomers)
        higher = [key for key in state.backlog.tightest_first if key[1] < rank and not key[0]]
        _Retries(context, may_degrade).attempt(higher, _FAILURES_IF_RARE, _FAILURES_IF_RARE)
    # One success may free room for a chain that has already failed, so start again after each.
    # Each serves some chain better at the expense of lower priorities only, so this ends.
    fresh_budgets = _FRESH_BUDGETS
    while 0 < len(state.backlog) <= FEW:
        context.transaction.settle()
        searches = FEW if may_search or context.newcomers else 0
        for key in state.backlog.tightest_first[:]:
            if (fresh_budgets := fresh_budgets - 1) >= 0:  # It gets as much effort as an arrival.
                context.budget = Budget()
            if _Retries(context, may_degrade).attempt([key], 1, searches):
                break
        else:
            return


class _Retries:
    """Tries each chain once at most."""

    def __init__(self, context: EventContext, may_degrade: bool) -> None:
        self._context, self._may_degrade = context, may_degrade
        self._tried: set[str] = set()
        self._room = _Room(context)

    def attempt(self, waiting: Sequence[Ranked], failures: int, searches: int) -> bool:
        """Try chains until so many have failed, and return whether any is better off.

        Others are moved for them only until so many `searches` for room have failed.
        """
        context, state, is_any_better = self._context, self._context.state, False
        context.searches_left = searches
        for *_, name in waiting:
            live = state.chains[name]
            if not state.is_waiting(live) or name in self._tried or self._room.rules_out(live):
                continue
            self._tried.add(name)
            if improve(context, name, may_degrade=self._may_degrade):
                self._room, is_any_better = _Room(context), True
            elif (failures := failures - 1) == 0:
                break
        return is_any_better


class _Room:
    """A bound on what can fit, quick enough to pass over a long queue in a full network."""

    def __init__(self, context: EventContext) -> None:
        self._context, state = context, context.state
        self._unseen = (state.loads[node].residual for node in state.network.hosts)
        self._total = self._largest = 0

    def rules_out(self, live: LiveChain) -> bool:
        """Whether a stranded chain plainly cannot fit. It looks at no more nodes than it must."""
        if live.state is not ChainState.STRANDED or self._may_take_from_others(live):
            return False
        demands = live.chain.demands
        while sum(demands) > self._total or max(demands) > self._largest:
            if (free := next(self._unseen, None)) is None:
                return True
            self._total, self._largest = self._total + free, max(self._largest, free)
        return False

    def _may_take_from_others(self, live: LiveChain) -> bool:
        context, priority = self._context, live.chain.rules.priority
        chains = context.state.chains
        return context.searches_left > 0 and (
            context.state.options.moves_others
            or any(chains[name].chain.rules.priority < priority for name in context.newcomers)
        )
