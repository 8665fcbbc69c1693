"""The paper's optimisation model (section IV-A), on OR-Tools CP-SAT. docs/solve.md maps it."""

from importlib.util import find_spec

from orchestrator.errors import missing_extra


def require_solver() -> None:
    """Call this before importing `solver`, which needs the extra."""
    if find_spec("ortools") is None:
        raise missing_extra("the exact model", "solve")
