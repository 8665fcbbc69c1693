"""The events `consolidate`, `reroute` and `rebalance`, and the budget of moves that they share."""

from collections.abc import Sequence
from dataclasses import dataclass
from heapq import nsmallest
from itertools import pairwise
from typing import NamedTuple

from orchestrator.engine.chain_events import reason_of
from orchestrator.model import PlacementOptions
from orchestrator.protocol.decisions import Extras, InHeadroom
from orchestrator.protocol.events import Consolidate, Rebalance, Reroute
from orchestrator.upkeep import effort, rebalance
from orchestrator.upkeep.consolidation import consolidate
from orchestrator.upkeep.context import EventContext
from orchestrator.upkeep.held_nodes import what_holds_node
from orchestrator.upkeep.moves import Moves
from orchestrator.upkeep.reroute import reroute

_HOUR = 3600
_NODES_EXPLAINED = 100
_FREED_FOR = 15  # seconds, during which a freed node is the last to be woken
# A cool-down of up to so many seconds also ends by the events' own times, so that a trace can be
# played into a daemon faster than life.
_SENDER_IS_BELIEVED_FOR = 10
_CLOCKS_RECALLED = 10
# Each event earns consolidation this much of a move. Past an advance, passes become frugal.
_MOVES_AN_EVENT = 0.15
_MOVES_IN_ADVANCE = 60


class ConsolidationPass(NamedTuple):
    """What one of these events did, for as long as the budget must know."""

    time: float  # by the clock of the daemon or replay that decided it
    stamp: float  # by the event's own `time`
    turn: int = 0
    moved: tuple[str, ...] = ()
    freed: tuple[str, ...] = ()


@dataclass(frozen=True)
class MoveBudget:
    """A move disturbs traffic, so consolidation may make only so many."""

    moves_per_hour: int = 1800
    cool_down: float = 10  # seconds between two moves of one chain

    def moves_left(self, earlier: Sequence[ConsolidationPass], now: ConsolidationPass) -> int:
        recent = (each for each in earlier if _is_within(_HOUR, each.time, now.time))
        return self.moves_per_hour - sum(len(each.moved) for each in recent)

    def resting(self, earlier: Sequence[ConsolidationPass], now: ConsolidationPass) -> set[str]:
        """Return the chains that were moved too recently to be moved again."""
        return {
            name
            for each in earlier
            if _is_within(self.cool_down, each.time, now.time)
            and min(abs(now.stamp - each.stamp), _SENDER_IS_BELIEVED_FOR) < self.cool_down
            for name in each.moved
        }

    def remember(self, passes: Sequence[ConsolidationPass]) -> list[ConsolidationPass]:
        """Keep the passes that may yet hold something back, even if the latest times are wrong."""
        *earlier, last = passes
        kept, horizon = (
            [*(each for each in earlier if each.moved), last],
            max(_HOUR, self.cool_down),
        )
        times = [each.time for each in kept[-_CLOCKS_RECALLED:]]
        return [each for each in kept if any(_is_within(horizon, each.time, t) for t in times)]


def to_wake_last(passes: Sequence[ConsolidationPass], options: PlacementOptions) -> frozenset[str]:
    """Return the nodes that placement should leave free, since a pass has just freed them.

    Where idle nodes are known to stay awake for a while, a freed one is the best to use again.
    """
    return frozenset() if options.prefers_awake_nodes else _just_freed(passes)


def _just_freed(passes: Sequence[ConsolidationPass]) -> frozenset[str]:
    """Return the nodes freed shortly before the last pass, so that no arrival depends on time."""
    recent = (each for each in passes if _is_within(_FREED_FOR, each.stamp, passes[-1].stamp))
    return frozenset(node for each in recent for node in each.freed)


def _is_in_debt(earlier: Sequence[ConsolidationPass], now: ConsolidationPass) -> bool:
    """Whether the last hour's passes have moved more than the events between them have earned."""
    debt = 0.0
    for each, following in pairwise([*earlier, now]):
        debt += len(each.moved) if _is_within(_HOUR, each.time, now.time) else 0
        debt = max(debt - _MOVES_AN_EVENT * (following.turn - each.turn), 0)
    return debt > _MOVES_IN_ADVANCE


def run(
    context: EventContext,
    event: Consolidate | Reroute | Rebalance,
    move_budget: MoveBudget,
    earlier: Sequence[ConsolidationPass],
    now: ConsolidationPass,
    extras: Extras,
) -> Sequence[ConsolidationPass]:
    """Make the moves, and return the passes to remember: `earlier` itself if they are the same."""
    transaction, active = context.transaction, set(context.state.active)
    most_moves = move_budget.moves_left(earlier, now)
    if event.max_moves is not None:
        most_moves = min(most_moves, event.max_moves)
    if isinstance(event, Reroute):
        names = [event.chain] if event.chain else context.state.chains
        moved, extras["remaining"] = reroute(transaction, names, most_moves)
    elif isinstance(event, Rebalance):
        moved = _rebalance(context, most_moves, move_budget.resting(earlier, now), extras)
    else:
        resting, with_state = move_budget.resting(earlier, now), event.move_stateful
        moves = Moves(transaction, most_moves, resting, with_state=with_state)
        consolidate(moves, now.turn, frugal=not with_state and _is_in_debt(earlier, now))
        moved, state = list(moves), context.state
        emptiest = nsmallest(_NODES_EXPLAINED, state.active, lambda n: (len(state.residents[n]), n))
        extras["held_nodes"] = {n: reason_of(what_holds_node(moves, n)) for n in sorted(emptiest)}
    now = now._replace(moved=tuple(moved), freed=tuple(sorted(active - transaction.state.active)))
    if not moved and _just_freed([*earlier, now]) == _just_freed(earlier):
        return earlier
    return move_budget.remember([*earlier, now])


def _rebalance(context: EventContext, most: int, resting: set[str], extras: Extras) -> list[str]:
    work = rebalance.Rebalance(context, most, resting, effort.REBALANCE.failures)
    work.run()
    extras["in_headroom"] = [
        InHeadroom(node=place, reason=reason_of(work.what_holds(place)))
        if isinstance(place, str)
        else InHeadroom(source=place[0], target=place[1], reason=reason_of(work.what_holds(place)))
        for place in work.places()
    ]
    return list(work.moved)


def _is_within(seconds: float, one: float, other: float) -> bool:
    # Either way: a clock that is set back a little must not renew the budget, and one event
    # with a wild time must not spend it for good.
    return abs(one - other) < seconds
