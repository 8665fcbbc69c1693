"""Plays events through an engine and gathers the figures, for replay and for benchmarks."""

from dataclasses import dataclass
from math import inf

from orchestrator.engine import Checkpoint, Engine, Outcome, Reload
from orchestrator.errors import SfcdError, quote
from orchestrator.model import Catalogue, Network, Topology
from orchestrator.protocol.parsing import Fields
from orchestrator.registry import policy_named
from orchestrator.research.replay.summary import Summary
from orchestrator.settings.engine import EngineSettings


@dataclass(frozen=True)
class Mode:
    """A policy, and the seconds of trace time between consolidation passes, if any."""

    policy: str
    consolidate_every: float | None = None

    @staticmethod
    def parse(text: str) -> "Mode":
        """Parse `hca-online`, or `hca-online@15` for a consolidation pass every 15 seconds."""
        policy, at, seconds = text.strip().partition("@")
        policy_named(policy)
        try:
            if not at or 0 < float(seconds) < inf:
                return Mode(policy, float(seconds) if at else None)
        except ValueError:
            pass
        raise SfcdError(f"{quote(text)}: after @ should come seconds, above 0")

    def __str__(self) -> str:
        return (
            f"{self.policy}@{self.consolidate_every:g}" if self.consolidate_every else self.policy
        )


BASELINE = Mode("hca")
STANDARD_MODES = (BASELINE, Mode("hca-online"), Mode("hca-online", 15))


class Run:
    """An engine that starts empty and plays events in one mode, with its summary."""

    def __init__(
        self,
        mode: Mode,
        topology: Topology,
        catalogue: Catalogue,
        settings: EngineSettings | None = None,
    ) -> None:
        self.mode = mode
        setup = (settings or EngineSettings()).model_copy(update={"policy": mode.policy}).setup()
        self.engine = Engine(Checkpoint(Network(topology), catalogue=catalogue), setup)
        self.summary = Summary()
        self._next_pass: float | None = None

    def play(self, message: bytes | Fields | Reload) -> list[Outcome]:
        """Return the event's outcome, followed by that of a consolidation pass if one is due."""
        outcomes = self._handle(message)
        if every := self.mode.consolidate_every:
            now = self.engine.time
            if self._next_pass is not None and now >= self._next_pass:
                outcomes += self._handle({"type": "consolidate", "time": now})
            self._next_pass = (now // every + 1) * every
        return outcomes

    def _handle(self, message: bytes | Fields | Reload) -> list[Outcome]:
        if (outcome := self.engine.play(message)) is None:
            return []
        self.summary.add_outcome(outcome, self.engine.state)
        return [outcome]
