"""What goes into an engine at its start, and what comes out for each event."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import NamedTuple

from orchestrator.engine.budgeted_events import ConsolidationPass
from orchestrator.model import PAPER_CATALOGUE, Catalogue, LiveChain, Network, Topology
from orchestrator.model.times import Moment, Readiness, Timeline
from orchestrator.placing import ChainChange
from orchestrator.protocol.decisions import Decision
from orchestrator.protocol.events import Event


class Checkpoint(NamedTuple):
    """All that an engine needs to go on where another stopped."""

    network: Network
    chains: Iterable[LiveChain] = ()
    passes: Sequence[ConsolidationPass] = ()
    receipts: Iterable[tuple[str, bytes, bytes]] = ()  # event_id, fingerprint and decision
    seq: int = 0
    time: float = 0.0
    catalogue: Catalogue = PAPER_CATALOGUE
    dry_runs: int = 0
    idle_since: Mapping[str, Moment] = MappingProxyType({})
    timeline: Timeline | None = None  # Without one, it starts at `time`.
    readiness: Readiness = Readiness()


class JournalDelta(NamedTuple):
    """What a leader has stored since a standby last read the journal. None means unchanged."""

    seq: int
    time: float
    network: Network
    catalogue: Catalogue
    chains: Mapping[str, LiveChain | None]  # those that changed; None has departed
    passes: Sequence[ConsolidationPass] | None
    dry_runs: int | None
    idle_since: Mapping[str, Moment]  # of the nodes that have become idle
    timeline: Timeline | None
    readiness: Readiness | None
    receipts: Iterable[tuple[str, bytes, bytes]] = ()


class Reload(NamedTuple):
    """A new configuration. What it leaves out stays as it is."""

    topology: Topology | None = None
    catalogue: Catalogue | None = None
    time: float | None = None
    is_opening: bool = False  # It is what a trace starts from, so it gets no decision.


@dataclass(slots=True)
class Outcome:
    """A decision, with what the journal, the metrics and the logs need to know of it."""

    decision: Decision
    encoded: bytes
    time: float = 0.0
    changes: Sequence[ChainChange] = ()
    kind: str | None = None  # the event's type, if it gave a known one
    event: Event | None = None
    networks: tuple[Network, Network] | None = None  # before and after, if it changed
    passes: Sequence[ConsolidationPass] | None = (
        None  # consolidation's recent ones, if it added one
    )
    idle_since: Mapping[str, Moment] | None = None  # of the nodes that it has left idle
    timeline: Timeline | None = None  # if it has advanced
    readiness: Readiness | None = None  # if it has changed
    fingerprint: bytes | None = None  # set if this is now the decision for its event_id
    dry_runs: int | None = None  # how many there have been, if this is one
    is_repeat: bool = False  # an earlier decision, given again
    error: Exception | None = None  # why the decision is an `internal_error`, for the log

    @property
    def subject(self) -> str | None:
        """The chain that the event names."""
        return getattr(self.event, "chain", None)

    @property
    def is_left_to_journal(self) -> bool:
        """Whether this repeats a long decision, of which the engine has kept only the `seq`."""
        return self.is_repeat and "status" not in self.decision

    @staticmethod
    def repeating(encoded: bytes) -> "Outcome":
        return Outcome(json.loads(encoded), encoded, is_repeat=True)
