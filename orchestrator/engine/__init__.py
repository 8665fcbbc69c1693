"""Event in, decision out."""

from orchestrator.engine.consolidate_event import Restraint
from orchestrator.engine.core import Engine
from orchestrator.engine.outcome import Checkpoint, Outcome, Reload, Sequel
from orchestrator.engine.setup import Setup
