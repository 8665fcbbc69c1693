"""Lets one of several controllers lead, by OpenFlow's roles, while the others stand by.

OpenFlow does not tell a controller that the master has gone. But each switch keeps a generation id
that any controller can read and that never goes back. So the leader renews its role with a higher
id at each beat, and a standby takes over when the id has stood still on all its switches. It then
jumps far ahead, so the switches make the former leader a slave and refuse its flows.
"""

import random
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import wait

import structlog

from sfcd_openflow.switches import Role, Switch

_BEAT_SECONDS = 0.4
_MISSED_BEATS = 5
_ANSWER_SECONDS = 0.6  # A frozen switch must not hold up the beats on the others for long.
_JUMP = range(2**16, 2**20)  # Random, so that one of two simultaneous takeovers wins.
# Ids are compared as signed numbers. Ours are negative, so another product's master prevails.
_OURS = range(0xDFCD << 48, 0xDFCE << 48)
_NEVER_SET = 2**64 - 1

log = structlog.get_logger()


class Election:
    """Runs on a thread of its own, so that a long pass over the flows misses no beat."""

    def __init__(self, switches: Mapping[str, Switch], on_change: Callable[[], None]) -> None:
        self._switches, self._on_change = switches, on_change
        self.term: int | None = None
        """While this controller leads, a number that is new each time it takes the lead."""
        self._generation = _OURS.start
        self._seen: dict[Switch, tuple[int, int]] = {}  # An id, and how often in a row it was read.
        self._knows_a_leader = False
        self._confirmed_at = time.monotonic()
        threading.Thread(target=self._run, daemon=True).start()

    @property
    def is_current(self) -> bool:
        """False after a stall so long that a standby may have taken over meanwhile."""
        return time.monotonic() < self._confirmed_at + _MISSED_BEATS * _BEAT_SECONDS

    def _run(self) -> None:
        while True:
            started = time.monotonic()
            self._beat()
            self._confirmed_at = started
            time.sleep(_BEAT_SECONDS if self._seen else _BEAT_SECONDS / 10)

    def _beat(self) -> None:
        switches = list(self._switches.values())
        self._seen = {switch: seen for switch, seen in self._seen.items() if switch.is_connected}
        asked = {switch.request_role(Role.NO_CHANGE, 0): switch for switch in switches}
        answered, _ = wait(asked, _ANSWER_SECONDS)
        read: dict[Switch, int] = {}
        for future in answered:
            # A switch that knows no roles, or whose roles another product uses, has no say.
            switch, generation = asked[future], 0 if future.exception() else future.result()[0]
            if switch.is_connected:
                last, times = self._seen.get(switch, (None, 0))
                self._seen[switch] = generation, times + 1 if generation == last else 0
                read[switch] = generation
                if last is not None and last < generation < _OURS.stop and self.term is None:
                    self._note_leader()
        ours = {switch: generation for switch, generation in read.items() if generation in _OURS}
        highest = max(ours.values(), default=_OURS.start)
        if self.term is not None and highest > self._generation:
            self._become(None)
        elif self.term is None and read and self._has_no_leader():
            self._generation = max(highest, self._generation) + random.choice(_JUMP)
            self._claim()  # First, since a switch refuses the flows of a slave.
            self._become(self._generation)

        if self.term is None:
            for switch, generation in ours.items():
                switch.request_role(Role.SLAVE, generation)
        else:
            self._claim()

    def _claim(self) -> None:
        self._generation += 1
        for switch, (generation, _) in self._seen.items():
            if generation in _OURS or generation == _NEVER_SET:
                switch.request_role(Role.MASTER, self._generation)

    def _has_no_leader(self) -> bool:
        return all(times >= _MISSED_BEATS for id_, times in self._seen.values() if id_ in _OURS)

    def _note_leader(self) -> None:
        if not self._knows_a_leader:
            self._knows_a_leader = True
            log.info("standing by")

    def _become(self, term: int | None) -> None:
        self.term, self._knows_a_leader = term, False
        self._on_change()
