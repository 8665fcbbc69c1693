"""Event in, decision out."""

from orchestrator.engine.consolidate_event import MoveBudget
from orchestrator.engine.core import Engine
from orchestrator.engine.outcome import Checkpoint, JournalDelta, Outcome, Reload
from orchestrator.engine.setup import Setup
