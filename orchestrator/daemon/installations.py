"""Whether each chain's placement is installed, according to the reports of controllers and agents.

Only the chains that are pending or failed have an entry. Once any report has come, every other
carried chain counts as installed. A failed chain is moved by a `relocate` event, after a wait that
doubles with each move. This module does no I/O; `now` is always a time on the monotonic clock.
"""

import heapq
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from pydantic_core import from_json, to_json

from orchestrator.engine import Outcome
from orchestrator.model import LiveChain, State
from orchestrator.protocol import limits
from orchestrator.protocol.reports import AGENT, Installation, Report

_FIRST_WAIT, _LONGEST_WAIT = 2, 300  # seconds, from a failure to a move
_STABLE_SECONDS = 600  # A chain that stays installed this long starts again from the first wait.
_MOVES_AT_ONCE, _MOVES_PER_SECOND = 20, 2  # a token bucket, for all chains together
_MOST_REPORTERS = limits.CHAIN_LENGTH + 8


@dataclass(slots=True)
class _Uninstalled:
    seq: int  # of the decision that placed the chain
    since: float
    is_confirmed: bool = False  # Somebody who may vouch for the whole chain has said `installed`.
    failures: dict[str, tuple[str, str | None]] = field(default_factory=dict)
    """The reason and the node to blame, by reporter."""
    moves: int = 0  # since the chain was last stable
    move_at: float | None = None


class Installations:
    def __init__(self) -> None:
        self.in_use = False
        """False until the first report."""
        self.is_saved = True
        self._seconds_taken: dict[str, float] = {}  # from decision to installation
        self._has_controller = False
        self._uninstalled: dict[str, _Uninstalled] = {}
        self._after_moves: dict[str, tuple[int, float]] = {}
        """For each chain that was installed only after moves: how many, and when."""
        self._drops: dict[str, Report] = {}
        """The last report of each chain that has had packets dropped. It is not stored."""
        self._tokens, self._refilled_at = float(_MOVES_AT_ONCE), 0.0

    def __contains__(self, name: str) -> bool:
        """Whether a chain is pending or failed."""
        return name in self._uninstalled

    def state_of(self, live: LiveChain) -> Installation | None:
        if not (self.in_use and live.visits):
            return None
        entry = self._uninstalled.get(live.chain.id)
        return "installed" if entry is None else "failed" if entry.failures else "pending"

    def view_of(self, live: LiveChain, now: float) -> dict[str, object]:
        name = live.chain.id
        view: dict[str, object] = {"installation": self.state_of(live)}
        if entry := self._uninstalled.get(name):
            reasons = "; ".join(
                f"{by}{f' on {node}' if node and node not in by else ''}: {reason}"
                for by, (reason, node) in entry.failures.items()
            )
            view["installation_seconds"] = now - entry.since
            view["installation_reason"] = reasons or None
        elif self.in_use:
            view["installation_seconds"] = self._seconds_taken.get(name)
        if report := self._drops.get(name):
            view |= {"dropping": report.dropping, "dropped_packets": report.dropped_packets or 0}
            if report.dropping and report.reason:
                view["dropping_reason"] = report.reason
        return view

    def note_drops(self, report: Report) -> None:
        """Keep what a controller says of a live chain's dropped packets, stranded or not."""
        if report.dropping or report.dropped_packets:
            self._drops[report.chain] = report
        elif not report.by.startswith(AGENT):
            self._drops.pop(report.chain, None)

    def uninstalled(self) -> dict[str, Installation]:
        entries = self._uninstalled.items()
        return {name: "failed" if entry.failures else "pending" for name, entry in entries}

    def counts(self, state: State) -> dict[Installation, int]:
        if not self.in_use:
            return {}
        failed = sum(bool(entry.failures) for entry in self._uninstalled.values())
        carried = len(state.slack)
        return {
            "pending": len(self._uninstalled) - failed,
            "installed": max(carried - len(self._uninstalled), 0),
            "failed": failed,
        }

    def longest_wait(self, now: float) -> float:
        return now - min((entry.since for entry in self._uninstalled.values()), default=now)

    def expect(self, placed_at: Mapping[str, int], now: float) -> None:
        """Mark chains as pending, each from the decision with the given seq."""
        self.in_use, self.is_saved = True, False
        for name, seq in placed_at.items():
            self._uninstalled[name] = _Uninstalled(seq, now, moves=self._moves_of(name, now))
            self._seconds_taken.pop(name, None)
            self._after_moves.pop(name, None)

    def follow(self, outcome: Outcome, now: float) -> None:
        """Mark the chains that a decision lists as pending, or forget them if they hold nothing."""
        for entry in outcome.decision["chains"] if self._drops and outcome.changes else ():
            if entry["state"] == "removed":
                self._drops.pop(entry["chain"], None)
        if not (self.in_use and outcome.changes):
            return
        self.is_saved = False
        for entry in outcome.decision["chains"]:
            if entry["nodes"]:
                self.expect({entry["chain"]: outcome.decision["seq"]}, now)
            else:
                for by_chain in self._uninstalled, self._seconds_taken, self._after_moves:
                    by_chain.pop(entry["chain"], None)

    def take(self, report: Report, placed_at: int, now: float) -> float | None:
        """Apply a report. If that installs the chain, return how many seconds it has taken.

        `placed_at` is the seq of the chain's placement. It is read only for an installed chain.
        """
        name, was_installed = report.chain, report.chain not in self._uninstalled
        entry = self._uninstalled.get(name) or _Uninstalled(
            placed_at, now, is_confirmed=True, moves=self._moves_of(name, now)
        )
        if report.seq < entry.seq:
            return None
        is_agent, self.is_saved = report.by.startswith(AGENT), False
        self._has_controller |= not is_agent
        if report.state == "failed":
            if report.move and entry.move_at is None:
                entry.move_at = now + _wait_after(entry.moves)
            if len(entry.failures) < _MOST_REPORTERS:
                entry.failures[report.by] = report.reason or "no reason given", report.node
            self._uninstalled[name] = entry
            self._after_moves.pop(name, None)
            return None
        entry.failures.pop(report.by, None)
        if not entry.failures:
            entry.move_at = None
        if not (is_agent and self._has_controller):
            entry.is_confirmed = report.state == "installed"
        if not entry.is_confirmed:
            self._uninstalled[name] = entry
        if entry.failures or not entry.is_confirmed or was_installed:
            return None
        del self._uninstalled[name]
        if entry.moves:
            self._after_moves[name] = entry.moves, now
        self._seconds_taken[name] = now - entry.since
        return self._seconds_taken[name]

    def moves_due(self, state: State, now: float) -> Iterator[dict[str, object]]:
        """Yield a `relocate` event for each failed chain whose wait is over, as the pace allows.

        If no report named a node, the chain avoids all its present hosts. It also avoids the
        hosts of its earlier tries, except at every third try, since those may be mended by now.
        """
        refill = _MOVES_PER_SECOND * (now - self._refilled_at)
        self._tokens, self._refilled_at = min(self._tokens + refill, _MOVES_AT_ONCE), now
        due = (
            (entry.move_at, entry.seq, name)
            for name, entry in self._uninstalled.items()
            if entry.move_at is not None and entry.move_at <= now and name in state.chains
        )
        nodes = state.network.topology.nodes
        for *_, name in heapq.nsmallest(int(self._tokens), due):
            entry, live = self._uninstalled[name], state.chains[name]
            self._tokens -= 1
            entry.moves, self.is_saved = entry.moves + 1, False
            entry.move_at = now + _wait_after(entry.moves)
            blamed = [node for _, node in entry.failures.values() if node in live.visits]
            earlier = live.chain.rules.avoid if entry.moves % 3 else ()
            avoid = dict.fromkeys([*(blamed or live.visits), *filter(nodes.__contains__, earlier)])
            yield {"type": "relocate", "chain": name, "avoid": [*avoid][: limits.CHAIN_LENGTH]}

    def encode(self, seq: int, *, wall_clock_ahead: float) -> bytes:
        """The stored record, as of the decision `seq`. Its times are those of the wall clock."""

        def stored(moment: float | None) -> float | None:
            return None if moment is None else moment + wall_clock_ahead

        rows = {
            name: (e.seq, stored(e.since), e.is_confirmed, e.failures, e.moves, stored(e.move_at))
            for name, e in self._uninstalled.items()
        }
        moved = {name: (moves, stored(at)) for name, (moves, at) in self._after_moves.items()}
        record = {"seq": seq, "has_controller": self._has_controller, "open": rows}
        return to_json(record | {"after_moves": moved})

    def decode(self, value: bytes, now: float, *, wall_clock_ahead: float) -> int:
        """Load a stored record, and return its seq. A clock that was set back lengthens no wait."""
        record = from_json(value)
        self.in_use, self._has_controller = True, record["has_controller"]
        for name, row in record["open"].items():
            entry = self._uninstalled[name] = _Uninstalled(*row)
            entry.since = min(entry.since - wall_clock_ahead, now)
            if entry.move_at is not None:
                latest = now + _wait_after(entry.moves)
                entry.move_at = min(entry.move_at - wall_clock_ahead, latest)
        for name, (moves, at) in record.get("after_moves", {}).items():
            self._after_moves[name] = moves, min(at - wall_clock_ahead, now)
        return int(record["seq"])

    def keep_only(self, chains: Mapping[str, LiveChain]) -> None:
        """Forget the chains that are not carried, and the drops of those that have departed."""
        self._drops = {name: report for name, report in self._drops.items() if name in chains}
        for by_chain in self._uninstalled, self._after_moves:
            for name in [n for n in by_chain if n not in chains or not chains[n].visits]:
                del by_chain[name]

    def _moves_of(self, name: str, now: float) -> int:
        if entry := self._uninstalled.get(name):
            return entry.moves
        moves, installed_at = self._after_moves.get(name, (0, now))
        return moves if now - installed_at < _STABLE_SECONDS else 0


def _wait_after(moves: int) -> float:
    return min(_FIRST_WAIT << min(moves, 16), _LONGEST_WAIT)
