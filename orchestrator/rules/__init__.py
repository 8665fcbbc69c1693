"""What every placement obeys, one rule to a file: its check, its refusal and what can lift it.

`base` defines a rule, and `checker` lists all rules and applies them.
"""

from orchestrator.rules.base import ClosedHop, NoRoute, Obstacle, Refusal, RouteObstacle, Wait
from orchestrator.rules.checker import REPAIR, Checker, is_eased, overloads
