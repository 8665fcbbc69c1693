"""Where a chain goes when it outgrows its nodes, if `--wake-cost` is set.

A chain that has just grown is likely to grow again, so it goes where there is room to spare, if
need be on a node that is idle but still awake. A chain that has moved a lot stays where it is
instead, and steadier chains make way for it.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial

from orchestrator.model import Chain, LiveChain
from orchestrator.model.units import CORE
from orchestrator.placing import Draft, Proposal
from orchestrator.placing.search_area import SearchArea
from orchestrator.policies import is_to_the_letter
from orchestrator.policies.online import (
    CONGESTION_WORTH_A_NODE,
    nearest_warm,
    placement_on,
    shortlist,
)
from orchestrator.rules import Checker
from orchestrator.upkeep import effort, wake_cost
from orchestrator.upkeep.context import EventContext
from orchestrator.upkeep.free_places import place_freely
from orchestrator.upkeep.placement import carry_out, order_plan
from orchestrator.upkeep.room import Scope, find_room

# The cores to spare, beyond its recent peak, that a chain seeks:
_SPARE_IF_GROWN = 3 * CORE // 2
_SPARE_IF_MAKING_WAY = CORE
_SPARE_IN_PLACE = 3 * CORE // 10  # beyond its present size, where others make way for it
# By a chain's recent moves, how many other chains may make way for it:
_MAKING_WAY = (3, 6), (1.5, 2)


def _with_spare(chain: Chain, cores: int) -> Chain:
    return replace(chain, users=chain.users + cores // sum(chain.cores_per_user))


def place_grown(context: EventContext, was: LiveChain, chain: Chain) -> bool:
    """Place a chain that no longer fits in place, waking no node; or else change nothing."""
    if not wake_cost.is_set(context.state) or is_to_the_letter(context.policy):
        return False
    if _stay(context, was, _with_spare(chain, _SPARE_IN_PLACE), chain):
        return True
    if _stay(context, was, chain, chain):
        return True
    if chain.rules.stateful:  # `placement.place` knows how to keep those functions where they are.
        return False
    propose = partial(_with_room, was, _SPARE_IF_GROWN, ())
    return not place_freely(context, Checker(context.state, chain), propose, was)


def _stay(context: EventContext, was: LiveChain, hoped_for: Chain, chain: Chain) -> bool:
    """Keep a chain on its nodes, by moving steadier ones until there is room for `hoped_for`."""
    state, moves = context.state, was.history.moves_at(context.state.time)
    moves = max(moves, _MAKING_WAY[-1][0]) if chain.rules.stateful else moves
    if not (most := next((count for least, count in _MAKING_WAY if moves >= least), 0)):
        return False

    def is_steadier(live: LiveChain) -> bool:
        is_free = not (live.chain.pinned or live.chain.rules.stateful)
        return is_free and live.history.moves_at(state.time) < moves - 0.5

    def checker_for(live: LiveChain) -> Checker:
        return Checker(state, live.chain)

    def place(live: LiveChain) -> bool:
        propose = partial(_with_room, live, _SPARE_IF_MAKING_WAY, was.visits)
        return not place_freely(context, checker_for(live), propose)

    order = partial(order_plan, context)
    scope = Scope(effort.BURST.allow(), is_steadier, checker_for, place, order, hosts=was.visits)
    checker = Checker(state, hoped_for, fixed=list(enumerate(was.placement.nodes)))
    plan = find_room(context.transaction, checker, scope)
    if plan is None or plan.harm.moves > most:
        return False
    real = [
        change._replace(after=replace(change.after, chain=chain))
        if change.after and change.name == chain.id
        else change
        for change in plan.changes
    ]
    carry_out(context, plan._replace(changes=real))
    return True


def _with_room(
    was: LiveChain, spare: int, avoid: Collection[str], empty: Draft
) -> Iterator[Proposal]:
    """Yield a roomy place on active nodes, then on awake ones, and then any on active nodes."""
    state, chain = empty.state, empty.checker.chain
    larger = _with_spare(wake_cost.at_its_peak(state, was, chain), spare)
    for size, may_use_warm in (larger, False), (larger, True), (chain, False):
        draft = Draft.before(replace(empty.checker, chain=size))
        area = SearchArea(draft, state.options.max_detour, CONGESTION_WORTH_A_NODE)
        nodes = shortlist(area, avoid) + (nearest_warm(area) if may_use_warm else [])
        yield placement_on(area, nodes, thorough=False)
