"""What goes into an engine at its start, and what comes out for each event."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from orchestrator.engine.consolidate_event import Move
from orchestrator.model import LiveChain, Network
from orchestrator.placing import ChainChange
from orchestrator.protocol.decisions import Decision
from orchestrator.protocol.events import Event


class Checkpoint(NamedTuple):
    """All that an engine needs to go on where another stopped."""

    network: Network
    chains: Iterable[LiveChain] = ()
    moves: Sequence[Move] = ()
    receipts: Iterable[tuple[str, bytes, bytes]] = ()  # event_id, fingerprint and decision
    seq: int = 0
    time: float = 0.0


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
    moves: Sequence[Move] | None = None  # consolidation's recent ones, if it added any
    fingerprint: bytes | None = None  # set if this is now the decision for its event_id
    is_repeat: bool = False  # an earlier decision, given again

    @property
    def subject(self) -> str | None:
        """The chain that the event names."""
        return getattr(self.event, "chain", None)

    @staticmethod
    def repeating(encoded: bytes) -> "Outcome":
        return Outcome(json.loads(encoded), encoded, is_repeat=True)
