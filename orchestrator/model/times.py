"""The engine's own time, which follows the times that events carry, except wild ones.

Placement goes by the events' times, so that a replay decides as the daemon did. But senders' clocks
may be wrong by years, and one such event must not make the engine forget each chain's recent peak
of users, or take every idle node for freshly idle. So a time that is over five minutes before the
last one, or over eight days after it, is taken for another clock's. It gets an offset that makes it
the present, and only the time that passes on that clock afterwards counts.
"""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

SKEW = 300
"""The seconds by which two clocks may differ and still count as one."""
_LONGEST_GAP = 8 * 86400  # between two events on one clock. A trace may have one event a week.
_MOST_CLOCKS = 4


class Timeline(NamedTuple):
    time: float = 0
    offsets: tuple[float, ...] = (0,)
    """What to add to a time from each clock that has been heard lately, the latest first."""

    def at(self, stamp: float) -> "Timeline":
        """Return the timeline after an event that carries this time. It never runs backward."""
        time, offsets = self
        if offsets == (0,) and time <= stamp <= time + _LONGEST_GAP:  # as nearly every event does
            return Timeline(stamp, offsets)
        steps = [
            (abs(stamp + x - time), x) for x in offsets if -SKEW <= stamp + x - time <= _LONGEST_GAP
        ]
        offset = min(steps)[1] if steps else time - stamp
        if offset != offsets[0]:
            offsets = (offset, *(x for x in offsets if x != offset))[:_MOST_CLOCKS]
        return Timeline(max(time, stamp + offset), offsets)


def not_ahead(stamp: float, clock: float) -> float:
    """Return an event's time, or the daemon's clock if the event claims to be from the future."""
    return clock if stamp > clock + SKEW else stamp


class Moment(NamedTuple):
    """A time by two clocks, which differ only if a daemon gets events that carry their own."""

    clock: float  # the daemon's clock. Servers sleep by it, so no sender can switch one off early.
    stamp: float  # the `Timeline`'s time. Placement goes by it, so that a replay decides alike.


class Readiness(NamedTuple):
    """Which idle nodes are kept awake, and which awake ones cannot carry traffic yet."""

    spares: tuple[str, ...] = ()
    boots: Mapping[str, Moment] = MappingProxyType({})  # when each is expected to end
