"""What the engine learns about a chain from its events, if `--wake-cost` is set.

It is stored with the chain. Both figures fade, so an old burst or an old move stops counting.
"""

from typing import NamedTuple

_MOVES_HALF_LIFE = 6 * 3600  # seconds. A chain that moves ten times a day settles at 3.6.


class History(NamedTuple):
    time: float = 0  # of the last event that changed the chain
    peak: float = 0  # its recent peak of users, as of `time`
    moves: float = 0  # its recent moves, as of `time`
    moved_at: float = 0

    def peak_at(self, time: float, users: int, half_life: float) -> float:
        """The users to plan for. The excess over the present ones halves in each `half_life`."""
        return users + max(self.peak - users, 0) * _fading(time - self.time, half_life)

    def moves_at(self, time: float) -> float:
        return self.moves * _fading(time - self.time, _MOVES_HALF_LIFE)

    def after(self, time: float, old: int, new: int, is_move: bool, half_life: float) -> "History":
        """Return the history after an event that has taken the chain from `old` to `new` users."""
        peak, moves = max(self.peak_at(time, old, half_life), new), self.moves_at(time) + is_move
        return History(time, peak, moves, time if is_move else self.moved_at)


NO_HISTORY = History()


def _fading(seconds: float, half_life: float) -> float:
    """Halve in each `half_life`, and fall evenly between. `pow` may differ between machines."""
    halvings, part = divmod(abs(seconds), half_life)
    return (1 - part / half_life / 2) / (1 << int(min(halvings, 64)))
