"""The `consolidate` event, and what holds it back."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from orchestrator.placing import Transaction
from orchestrator.protocol.events import Consolidate
from orchestrator.upkeep.consolidation import consolidate
from orchestrator.upkeep.moves import Moves

_HOUR = 3600
_FREED_FOR = 15  # seconds, during which a freed node is the last to be woken
_SENDER_IS_BELIEVED_FOR = 10  # seconds, so that a trace may be played faster than life
_CLOCKS_RECALLED = 10
_MOVES_AN_EVENT = 0.15  # in the long run, so about one for three arrivals
_MOVES_IN_ADVANCE = 60


class ConsolidationPass(NamedTuple):
    time: float  # by the clock of whoever decided it
    stamp: float  # by its sender's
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
        return {
            name
            for each in earlier
            if _is_within(self.cool_down, each.time, now.time)
            and min(abs(now.stamp - each.stamp), _SENDER_IS_BELIEVED_FOR) < self.cool_down
            for name in each.moved
        }

    def remember(self, passes: Sequence[ConsolidationPass]) -> list[ConsolidationPass]:
        """Those that may yet hold something back, even if the last few had the wrong time."""
        *earlier, last = passes
        kept, horizon = (
            [*(each for each in earlier if each.moved), last],
            max(_HOUR, self.cool_down),
        )
        times = [each.time for each in kept[-_CLOCKS_RECALLED:]]
        return [each for each in kept if any(_is_within(horizon, each.time, t) for t in times)]


def just_freed(passes: Sequence[ConsolidationPass]) -> frozenset[str]:
    """As of the last pass, so that no arrival depends on the time."""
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
    transaction: Transaction,
    event: Consolidate,
    move_budget: MoveBudget,
    earlier: Sequence[ConsolidationPass],
    now: ConsolidationPass,
) -> Sequence[ConsolidationPass]:
    """Make the moves in `transaction`. The result is `earlier` itself if nothing is to be noted."""
    most_moves, active = move_budget.moves_left(earlier, now), set(transaction.state.active)
    if event.max_moves is not None:
        most_moves = min(most_moves, event.max_moves)
    moves = Moves(transaction, most_moves, move_budget.resting(earlier, now))
    consolidate(moves, now.turn, frugal=_is_in_debt(earlier, now))
    now = now._replace(moved=tuple(moves), freed=tuple(sorted(active - transaction.state.active)))
    if not moves and just_freed([*earlier, now]) == just_freed(earlier):
        return earlier
    return move_budget.remember([*earlier, now])


def _is_within(seconds: float, one: float, other: float) -> bool:
    # Either way: a clock that is set back a little must not renew the budget, and one event
    # with a wild time must not spend it for good.
    return abs(one - other) < seconds
