"""Where chains go. A policy only proposes; `Transaction.place` has the last word."""

from orchestrator.policies.base import Policy, place_by

__all__ = ["Policy", "place_by"]
