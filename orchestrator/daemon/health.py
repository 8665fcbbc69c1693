"""Whether the daemon is making progress, and if not, why.

An open connection proves little. So the daemon makes round trips to the store and the broker all
the time, and it is not ready while one has failed or is overdue.
"""

import asyncio
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal, NamedTuple, get_args

Cause = Literal["starting", "standby", "recovering", "store", "broker", "engine"]
Dependency = Literal["store", "broker", "engine"]

OVERDUE_SECONDS = 5
_LONGEST_DECISION_SECONDS = 60


class Problem(NamedTuple):
    cause: Cause
    text: str


class Health:
    def __init__(self) -> None:
        self.phase: Problem | None = Problem("starting", "starting")
        """Why the daemon's phase in its life cycle takes no events. None once it is online."""
        self.changed = asyncio.Event()
        """Set when the status topic may need to change."""
        self._errors: dict[Dependency, str | None] = dict.fromkeys(get_args(Dependency))
        self._awaited: list[tuple[Dependency, float]] = []

    @property
    def problem(self) -> Problem | None:
        """Why events are not being answered, or None if they are."""
        return next(filter(None, map(self.problem_with, self._errors)), self.phase)

    @property
    def is_healthy(self) -> bool:
        """Whether the daemon is ready, or is a standby with nothing wrong."""
        return self.problem is None or self.problem.cause == "standby"

    def is_awaiting(self, dependency: Dependency) -> bool:
        return any(which == dependency for which, _ in self._awaited)

    def problem_with(self, dependency: Dependency) -> Problem | None:
        now = time.monotonic()
        waited = max(
            (now - since for which, since in self._awaited if which == dependency), default=0
        )
        if waited > (_LONGEST_DECISION_SECONDS if dependency == "engine" else OVERDUE_SECONDS):
            return Problem(dependency, f"the {dependency} has not answered for {waited:.0f} s")
        return Problem(dependency, text) if (text := self._errors[dependency]) else None

    def note(self, dependency: Dependency, error: str | None) -> bool:
        """Record the result of a round trip; None is success. Return whether it has changed."""
        has_changed, self._errors[dependency] = error != self._errors[dependency], error
        if has_changed:
            self.changed.set()
        return has_changed

    def reset(self, phase: Problem | None) -> None:
        """Enter a new phase, and forget the errors of the last phase's connections."""
        self.phase, self._errors = phase, dict.fromkeys(self._errors)

    @contextmanager
    def awaiting(self, dependency: Dependency) -> Iterator[None]:
        """Time a round trip, so that it becomes a problem once it is overdue."""
        self._awaited.append(entry := (dependency, time.monotonic()))
        try:
            yield
        finally:
            self._awaited.remove(entry)
