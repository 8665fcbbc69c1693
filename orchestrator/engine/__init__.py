"""Event in, decision out."""

from orchestrator.engine.core import Checkpoint, Engine, Outcome

__all__ = ["Checkpoint", "Engine", "Outcome"]
