"""The recent readings of each carried chain, and the verdict that they give.

Every change of a verdict passes through `Readings._judge`, which tells the `watchers`. This module
does no I/O; `now` is always a time on the monotonic clock.
"""

from collections import Counter, OrderedDict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args

from orchestrator.engine import Outcome
from orchestrator.model import ChainState, LiveChain, State
from orchestrator.model.units import MS
from orchestrator.placing import ChainChange
from orchestrator.protocol.readings import Reading

Verdict = Literal["fine", "late", "lossy", "unmeasured"]
"""A chain that is both late and lossy is `late`."""
Result = Literal["taken", "invalid", "unknown_chain", "other_placement", "flood"]
"""What has become of a reading. All but the first mean that it was dropped."""

EXCESSES_KEPT = 12
_LATENCIES_KEPT = 5  # Their median is the measured latency, so two outliers do not show in it.
_LATE_FROM = 1.01  # times the bound. A chain is fine again within the bound, so noise rarely flaps.
_LOSSY_FROM = 0.02
_LOSS_DECAY = 0.9  # at each reading, so that the loss is that of about the last ten


@dataclass(slots=True)
class Measured:
    """What the readings say of one chain where it runs now. Threads may read its fields."""

    heard_at: float = 0
    verdict: Verdict = "unmeasured"
    latency_ms: float | None = None  # None if every recent probe was lost
    latencies: tuple[float | None, ...] = ()  # None for a reading in which no probe came back
    sent: float = 0
    lost: float = 0
    excesses: tuple[float, ...] = ()
    """By how many ms each of the last readings was over the model's latency at that moment."""

    @property
    def loss(self) -> float:
        return self.lost / self.sent

    def add(self, reading: Reading, modelled_ms: float) -> None:
        _, _, latency, sent, lost = reading
        self.sent, self.lost = self.sent * _LOSS_DECAY + sent, self.lost * _LOSS_DECAY + lost
        self.latencies = (*self.latencies[1 - _LATENCIES_KEPT :], latency)
        if latency is not None:
            self.excesses = (*self.excesses[1 - EXCESSES_KEPT :], latency - modelled_ms)
        known = sorted([each for each in self.latencies if each is not None])
        self.latency_ms = known[(len(known) - 1) // 2] if known else None

    def verdict_for(self, bound_ms: float) -> Verdict:
        if self.latency_ms is None:
            return "lossy"
        if self.latency_ms > bound_ms * (1 if self.verdict == "late" else _LATE_FROM):
            return "late"
        # One lost probe proves nothing, however few were sent.
        return "lossy" if self.lost > 1 and self.lost >= _LOSSY_FROM * self.sent else "fine"


class Readings:
    def __init__(self, max_age: float = 60) -> None:
        self.max_age = max_age
        """The seconds without a reading after which a chain is unmeasured."""
        self.watchers: list[Callable[[str, Verdict], None]] = []
        """Each is called with a chain's id and its new verdict, whenever that changes.

        A chain starts as `unmeasured`. It returns to that when its readings expire, when it is
        moved, rerouted, stranded or removed, and when this daemon loses the lead.
        """
        self.measured: OrderedDict[str, Measured] = OrderedDict()
        """The chains that have a recent reading, the least recently heard first."""
        self.verdicts = Counter[Verdict]()
        """How many of the chains in `measured` have each verdict."""
        self.results = Counter[Result]()
        self.in_use = False
        """False until the first reading of a carried chain."""
        self.differences: list[dict[str, Any]] = []
        """The nodes and links whose readings differ from the model. The learner sets this."""
        self.corrected_links: list[dict[str, Any]] = []
        """The links whose latency the learner has corrected, until somebody sets another."""
        self._placed_at: dict[str, int] = {}

    def begin(self, placed_at: Mapping[str, int], state: State) -> None:
        """Start to follow the carried chains, given the seq of each one's placement."""
        self.in_use = True
        self._placed_at = {name: placed_at.get(name, 0) for name in state.slack}  # all carried

    def reset(self) -> None:
        for name in list(self.measured):
            self._forget(name)
        self.in_use, self._placed_at, self.differences, self.corrected_links = False, {}, [], []

    def take(self, reading: Reading, state: State, seq: int, now: float) -> Result:
        """Count a reading towards its chain. `state` is as of the decision `seq`."""
        name, its_seq, _, _, _ = reading
        if (live := state.chains.get(name)) is None:
            return "unknown_chain"
        if not self._placed_at.get(name, seq + 1) <= its_seq <= seq:
            return "other_placement"
        if (measured := self.measured.get(name)) is None:
            measured = self.measured[name] = Measured()
        self.measured.move_to_end(name)
        bound, measured.heard_at = live.chain.bound, now
        # The state keeps each placed chain's slack, so its latency need not be summed again.
        is_placed = live.state is ChainState.PLACED
        measured.add(
            reading, (bound - state.slack[name] if is_placed else state.latency(live)) / MS
        )
        if (verdict := measured.verdict_for(bound / MS)) != measured.verdict:
            self._judge(name, verdict)
        return "taken"

    def follow(self, outcome: Outcome, state: State) -> None:
        """Drop what a decision has outdated. `state` may already hold later decisions."""
        for change in outcome.changes:
            if change.after is None or not change.after.visits:
                self._placed_at.pop(change.name, None)
            elif change.needs_action:
                self._placed_at[change.name] = outcome.decision["seq"]
            if change.name in self.measured:
                self._follow_chain(change)
        if outcome.networks:
            was, now = (network.topology.nodes for network in outcome.networks)
            for node in () if was is now else state.active:
                if was.get(node) != now.get(node):
                    for name in self.measured.keys() & state.residents[node].keys():
                        self.measured[name].excesses = ()

    def expire(self, now: float) -> None:
        while self.measured:
            name, oldest = next(iter(self.measured.items()))
            if now - oldest.heard_at < self.max_age:
                return
            self._forget(name)

    def verdict_of(self, name: str) -> Verdict:
        measured = self.measured.get(name)
        return measured.verdict if measured else "unmeasured"

    def view_of(self, live: LiveChain, now: float) -> dict[str, object]:
        """The fields that a carried chain's JSON has about its readings."""
        if (measured := self.measured.get(live.chain.id)) is None or not measured.sent:
            return {"measured": "unmeasured"} if live.visits else {}
        return {
            "measured": measured.verdict,
            "measured_latency_ms": measured.latency_ms,
            "measured_loss": round(measured.loss, 6),
            "reading_age_seconds": round(max(now - measured.heard_at, 0), 3),
        }

    def counts(self, state: State) -> dict[Verdict, int]:
        """The carried chains by verdict."""
        counts = {verdict: self.verdicts[verdict] for verdict in get_args(Verdict)}
        return counts | {"unmeasured": max(len(state.slack) - len(self.measured), 0)}

    def _follow_chain(self, change: ChainChange) -> None:
        """A chain keeps its readings while its packets take the same way, as after a resize."""
        name, old, new = change
        if not (old and new) or _way_of(old) != _way_of(new):
            self._forget(name)
            return
        measured = self.measured[name]
        if old.link_latency != new.link_latency:
            measured.excesses = ()
        self._judge(name, measured.verdict_for(new.chain.bound / MS))

    def _forget(self, name: str) -> None:
        self._judge(name, "unmeasured")
        del self.measured[name]

    def _judge(self, name: str, verdict: Verdict) -> None:
        measured = self.measured[name]
        if verdict != measured.verdict:
            self.verdicts[measured.verdict] -= 1
            self.verdicts[verdict] += 1
            measured.verdict = verdict
            for watcher in self.watchers:
                watcher(name, verdict)


def _way_of(live: LiveChain) -> object:
    return live.placement, live.chain.functions
