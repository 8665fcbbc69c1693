"""Whether the daemon makes progress, and if not, why.

Being connected proves little. So the store and the broker are each put to a round trip all the
time, and one that fails or is overdue is a problem.
"""

import asyncio
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal, NamedTuple, get_args

Cause = Literal["starting", "standby", "recovering", "store", "broker", "engine"]
Party = Literal["store", "broker", "engine"]

OVERDUE_SECONDS = 5
_LONGEST_DECISION_SECONDS = 60


class Problem(NamedTuple):
    cause: Cause
    text: str


STARTING = Problem("starting", "starting")
STANDBY = Problem("standby", "standby")
RECOVERING = Problem("recovering", "recovering")
NO_STORE = Problem("store", "not connected to the store")
READ_ONLY = Problem("store", "the store is read-only")
NO_BROKER = Problem("broker", "not connected to the broker")


class Health:
    def __init__(self) -> None:
        self.phase: Problem | None = STARTING
        """What comes before taking events."""
        self.changed = asyncio.Event()
        self._faults: dict[Party, str | None] = dict.fromkeys(get_args(Party))
        self._awaited: list[tuple[Party, float]] = []

    @property
    def problem(self) -> Problem | None:
        """Why events are not being answered."""
        return next(filter(None, map(self.problem_with, self._faults)), self.phase)

    @property
    def is_well(self) -> bool:
        return self.problem in (None, STANDBY)

    def problem_with(self, party: Party) -> Problem | None:
        now = time.monotonic()
        waited = max((now - since for whom, since in self._awaited if whom == party), default=0)
        if waited > (_LONGEST_DECISION_SECONDS if party == "engine" else OVERDUE_SECONDS):
            return Problem(party, f"the {party} has not answered for {waited:.0f} s")
        return Problem(party, text) if (text := self._faults[party]) else None

    def note(self, party: Party, fault: str | None) -> bool:
        """How the last round trip went. Returns whether that is news."""
        is_news, self._faults[party] = fault != self._faults[party], fault
        if is_news:
            self.changed.set()
        return is_news

    def enter(self, phase: Problem | None) -> None:
        """The faults so far were those of connections that are gone."""
        self.phase, self._faults = phase, dict.fromkeys(self._faults)

    @contextmanager
    def awaiting(self, party: Party) -> Iterator[None]:
        self._awaited.append(entry := (party, time.monotonic()))
        try:
            yield
        finally:
            self._awaited.remove(entry)
