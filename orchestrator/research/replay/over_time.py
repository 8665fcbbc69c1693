"""The figures of a run that add up over the trace's time: awake nodes, and demand and moves."""

from collections import Counter

from orchestrator.engine import Outcome
from orchestrator.model import State
from orchestrator.model.sleep import AwakeNodes
from orchestrator.model.units import WATT
from orchestrator.protocol.decisions import Decision
from orchestrator.protocol.events import members_of

DAY = 86400


class TimeAverage:
    """The mean over time of a value that holds until the next. Time that runs back counts as 0."""

    def __init__(self) -> None:
        self._latest: float | None = None
        self._value = self._area = self._span = self._sum = 0.0
        self._count = 0
        self.marked: float | None = None
        """The mean as it was at the last `mark`."""
        self._marked_span = 0.0

    def add(self, time: float | None, value: float) -> None:
        if time is not None and (self._latest is None or time > self._latest):
            elapsed = 0 if self._latest is None else time - self._latest
            self._area += self._value * elapsed
            self._span += elapsed
            self._latest = time
        self._value = value
        if not self._span:
            self._sum += value
            self._count += 1

    def mark(self) -> None:
        self.marked, self._marked_span = self.mean, self._span

    @property
    def is_marked_at_start(self) -> bool:
        return self._span > 0 and not self._marked_span

    @property
    def area(self) -> float:
        return self._area

    @property
    def mean(self) -> float:
        """The mean over time, or over the events if no time has passed."""
        return self._area / self._span if self._span else self._sum / max(self._count, 1)


class SleepFigures:
    """The awake nodes and their power. Nodes also fall asleep between two events."""

    def __init__(self) -> None:
        self.nodes, self.watts = TimeAverage(), TimeAverage()
        self.wakes = 0
        """Wakes at the trace's first moment do not count, since the network starts empty."""
        self._tracker: AwakeNodes | None = None
        self._awake: set[str] = set()
        self._watts = 0.0
        self._lingering: list[tuple[float, str, float]] = []  # until when, which, its idle watts

    @property
    def count(self) -> int:
        return len(self._awake)

    def add(self, state: State, time: float | None, *, is_start: bool) -> None:
        """`time` never runs back, and is None until the trace has given one."""
        now = time or 0
        while self._lingering and self._lingering[-1][0] <= now:
            end, name, watts = self._lingering.pop()
            self._awake.remove(name)
            self._watts -= watts
            if not is_start:
                self.nodes.add(end, len(self._awake))
                self.watts.add(end, self._watts)
        is_first, tracker = self._tracker is None, self._tracker or AwakeNodes(state, now)
        if is_first or tracker.is_stale(state, now):
            tracker.update(state, now)
            self.wakes += 0 if is_start else len(tracker.nodes - self._awake)
            self._tracker, self._awake = tracker, set(tracker.nodes)
            lingering = self._awake.difference(state.active, state.readiness.spares)
            linger = state.options.linger
            self._lingering = [
                (state.idle_since[name].clock + linger, name, _idle_watts(state, name))
                for name in lingering
            ]
            self._lingering.sort(reverse=True)
        self.nodes.add(time, len(self._awake))
        if state.network.has_watts or self._watts:
            self._watts = tracker.power(state) / WATT if state.network.has_watts else 0
            self.watts.add(time, self._watts)


def _idle_watts(state: State, name: str) -> float:
    return (state.loads[name].node.idle_power or 0) / WATT


class BootFigures:
    """The time for which chains carry nothing, since their servers are still booting."""

    def __init__(self) -> None:
        self.waits = 0
        """Waits at the trace's first moment do not count, since the network starts empty."""
        self.seconds = 0.0
        self._until: dict[str, float] = {}

    def add(self, decision: Decision, now: float, *, is_start: bool) -> None:
        for entry in decision["chains"]:
            # A new decision about a chain ends its earlier wait, or replaces it.
            left = max(self._until.pop(entry["chain"], now) - now, 0)
            self.seconds -= left
            if (boot := entry.get("boot")) and boot["dark"] and not is_start:
                self.waits += not left
                self.seconds += boot["seconds"]
                self._until[entry["chain"]] = now + boot["seconds"]


class DemandFigures:
    """The users that the trace asks for, those that are carried, and how often chains move.

    A chain is wanted from its arrival to its departure, at the size last asked for, even if the
    arrival or the resize was rejected.
    """

    def __init__(self) -> None:
        self.chains, self.wanted, self.served = TimeAverage(), TimeAverage(), TimeAverage()
        self.most_moves = 0
        """The moves of the chain that has moved most."""
        self._users: dict[str, tuple[int, int]] = {}  # wanted and served, by chain
        self._wanted = self._served = 0
        self._moves = Counter[str]()

    def add(self, outcome: Outcome, state: State, now: float | None) -> None:
        event, status = outcome.event, outcome.decision["status"]
        for each in members_of(event) if status != "invalid" else ():
            if each.type == "arrival":
                if status == "accepted" or each.chain not in state.chains:  # not a duplicate
                    self._set(state, each.chain, each.users)
            elif each.type == "departure":
                self._set(state, each.chain, None)
            elif each.chain in self._users:
                users = getattr(each, "users", None)  # An update need not give any.
                self._set(state, each.chain, users or self._users[each.chain][0])
        for change in outcome.changes:
            if change.before and change.name in self._users:
                self._set(state, change.name, self._users[change.name][0])
                if change.is_move:
                    self._moves[change.name] += 1
                    self.most_moves = max(self.most_moves, self._moves[change.name])
        self.chains.add(now, len(self._users))
        self.wanted.add(now, self._wanted)
        self.served.add(now, self._served)

    def _set(self, state: State, name: str, wanted: int | None) -> None:
        was_wanted, was_served = self._users.pop(name, (0, 0))
        self._wanted -= was_wanted
        self._served -= was_served
        if wanted is None:
            self._moves.pop(name, None)
            return
        live = state.chains.get(name)
        served = min(live.chain.users, wanted) if live and live.placement.nodes else 0
        self._users[name] = wanted, served
        self._wanted += wanted
        self._served += served
