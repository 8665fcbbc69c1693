"""The `consolidate` event, and what holds it back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from orchestrator.placing import Transaction
from orchestrator.protocol.events import Consolidate
from orchestrator.upkeep.consolidation import consolidate

_HOUR = 3600


class Move(NamedTuple):
    time: float
    chain: str


@dataclass(frozen=True)
class Restraint:
    """A move disturbs traffic, so consolidation may make only so many."""

    moves_per_hour: int = 1800
    cool_down: float = 10  # seconds between two moves of one chain

    def remember(self, moves: Sequence[Move], now: float) -> list[Move]:
        """Those of `moves` that still hold anything back."""
        return _within(moves, now, max(_HOUR, self.cool_down))


def run(
    transaction: Transaction,
    event: Consolidate,
    restraint: Restraint,
    earlier: Sequence[Move],
    now: float,
) -> list[str]:
    """Make the moves in `transaction`, and name their chains."""
    most_moves = restraint.moves_per_hour - len(_within(earlier, now, _HOUR))
    if event.max_moves is not None:
        most_moves = min(most_moves, event.max_moves)
    resting = {move.chain for move in _within(earlier, now, restraint.cool_down)}
    consolidate(transaction, most_moves, resting)
    return [change.name for change in transaction.changes()]


def _within(moves: Sequence[Move], now: float, seconds: float) -> list[Move]:
    # Either way: a clock that is set back a little must not renew the budget, and one event
    # with a wild time must not spend it for good.
    return [move for move in moves if abs(now - move.time) < seconds]
