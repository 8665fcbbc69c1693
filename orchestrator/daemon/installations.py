"""What became of each chain's placement, as far as controllers and agents have said.

Only the exceptions are kept: once anybody has reported, a carried chain that is not among them is
installed. This does no I/O, and is told the time.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from pydantic_core import from_json, to_json

from orchestrator.engine import Outcome
from orchestrator.model import LiveChain, State
from orchestrator.protocol import limits
from orchestrator.protocol.reports import AGENT, Installation, Report

_FIRST_WAIT, _LONGEST_WAIT = 2, 300  # seconds, from a failure to a move
_LONGEST_REASON = 500
_MOST_REPORTERS = limits.CHAIN_LENGTH + 8


@dataclass(slots=True)
class _Open:
    seq: int  # of the decision that placed it
    since: float
    is_confirmed: bool = False
    failures: dict[str, tuple[str, str | None]] = field(default_factory=dict)  # reason and node
    moves: int = 0  # since it was last installed
    move_at: float | None = None


class Installations:
    def __init__(self) -> None:
        self.in_use = False
        self.is_saved = True
        self.took: dict[str, float] = {}
        """The seconds from decision to installation, for those seen since the start."""
        self._has_controller = False
        self._open: dict[str, _Open] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._open

    def state_of(self, live: LiveChain) -> Installation | None:
        if not (self.in_use and live.visits):
            return None
        entry = self._open.get(live.chain.id)
        return "installed" if entry is None else "failed" if entry.failures else "pending"

    def view_of(self, live: LiveChain, now: float) -> dict[str, object]:
        name, view = live.chain.id, {"installation": self.state_of(live)}
        if (entry := self._open.get(name)) is None:
            return (
                {**view, "installation_seconds": self.took.get(name)} if self.in_use else {**view}
            )
        reasons = "; ".join(
            f"{by}{f' on {node}' if node and node not in by else ''}: {reason}"
            for by, (reason, node) in entry.failures.items()
        )
        return {
            **view,
            "installation_seconds": now - entry.since,
            "installation_reason": reasons or None,
        }

    def exceptions(self) -> dict[str, Installation]:
        return {name: "failed" if each.failures else "pending" for name, each in self._open.items()}

    def counts(self, state: State) -> dict[Installation, int]:
        if not self.in_use:
            return {}
        failed = sum(bool(entry.failures) for entry in self._open.values())
        carried = len(state.slack)
        return {
            "pending": len(self._open) - failed,
            "installed": max(carried - len(self._open), 0),
            "failed": failed,
        }

    def longest_wait(self, now: float) -> float:
        return now - min((entry.since for entry in self._open.values()), default=now)

    def expect(self, seqs: Mapping[str, int], now: float) -> None:
        """Of chains that were placed while nobody kept track."""
        self.in_use, self.is_saved = True, False
        self._open |= {name: _Open(seq, now) for name, seq in seqs.items()}

    def follow(self, outcome: Outcome, now: float) -> None:
        for entry in outcome.decision["chains"] if self.in_use and not outcome.is_repeat else ():
            name, self.is_saved = entry["chain"], False
            earlier = self._open.pop(name, None)
            self.took.pop(name, None)
            if entry["nodes"]:
                self._open[name] = _Open(
                    outcome.decision["seq"], now, moves=earlier.moves if earlier else 0
                )

    def take(self, report: Report, placed_at: int, now: float) -> float | None:
        """If this installs the chain, how long that took. `placed_at` is for an installed one."""
        entry = self._open.get(report.chain) or _Open(placed_at, now, is_confirmed=True)
        if report.seq < entry.seq:
            return None
        was_open, self.is_saved = report.chain in self._open, False
        is_agent = report.by.startswith(AGENT)
        self._has_controller |= not is_agent
        if report.state == "failed":
            if report.move and entry.move_at is None:
                entry.move_at = now + _wait_after(entry.moves)
            if len(entry.failures) < _MOST_REPORTERS:
                reason = (report.reason or "no reason given")[:_LONGEST_REASON]
                entry.failures[report.by] = reason, report.node
            self._open[report.chain] = entry
            return None
        entry.failures.pop(report.by, None)
        if not entry.failures:
            entry.move_at = None
        entry.is_confirmed |= not (is_agent and self._has_controller)
        if entry.failures or not entry.is_confirmed or not was_open:
            return None
        del self._open[report.chain]
        self.took[report.chain] = now - entry.since
        return self.took[report.chain]

    def moves_due(self, state: State, now: float) -> Iterator[dict[str, object]]:
        """Events. With no node to blame it leaves all. Every third try forgives earlier ones."""
        nodes = state.network.topology.nodes
        for name, entry in self._open.items():
            if (
                entry.move_at is not None
                and entry.move_at <= now
                and (live := state.chains.get(name))
            ):
                entry.moves, self.is_saved = entry.moves + 1, False
                entry.move_at = now + _wait_after(entry.moves)
                blamed = [node for _, node in entry.failures.values() if node in live.visits]
                earlier = live.chain.rules.avoid if entry.moves % 3 else ()
                avoid = [
                    *dict.fromkeys([*(blamed or live.visits), *filter(nodes.__contains__, earlier)])
                ]
                yield {"type": "relocate", "chain": name, "avoid": avoid[: limits.CHAIN_LENGTH]}

    def encode(self, seq: int) -> bytes:
        rows = {
            name: (e.seq, e.since, e.is_confirmed, e.failures, e.moves, e.move_at)
            for name, e in self._open.items()
        }
        return to_json({"seq": seq, "has_controller": self._has_controller, "open": rows})

    def decode(self, value: bytes) -> int:
        """The result is the seq up to which it had followed the decisions."""
        record = from_json(value)
        self.in_use, self._has_controller = True, record["has_controller"]
        self._open = {name: _Open(*row) for name, row in record["open"].items()}
        return int(record["seq"])

    def keep_only(self, chains: Mapping[str, LiveChain]) -> None:
        self._open = {n: e for n, e in self._open.items() if n in chains and chains[n].visits}


def _wait_after(moves: int) -> float:
    return min(_FIRST_WAIT << min(moves, 16), _LONGEST_WAIT)
