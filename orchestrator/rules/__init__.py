"""What every placement obeys, one rule to a file: its check, its refusal and what can lift it."""

from orchestrator.rules.base import ClosedHop, NoRoute, Obstacle, OnTheWay, Refusal
from orchestrator.rules.judge import REPAIR, Judge, is_eased
