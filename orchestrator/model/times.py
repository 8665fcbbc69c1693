"""The times that the engine remembers."""

from typing import NamedTuple


class Moment(NamedTuple):
    """A time by two clocks, which differ only if a daemon gets events that carry their own."""

    clock: float  # the daemon's. Power follows it, so that no sender can switch a node off early.
    stamp: float  # the event's. Placement follows it, so that a replay decides alike.
