"""Brings one function to a size, and keeps it running. Its steps block."""

import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import structlog

from sfcd_agent.commands import CommandError, NotZeroError, run, values_for
from sfcd_agent.config import Config

_STRIKES = 3  # failed attempts in a row, or crashes in a minute, before it counts as failed
_MINUTE = 60
_FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS = 0.5, 30
_STARTING_POLL_SECONDS = 0.2


class Standing(NamedTuple):
    cores: float | None = None  # what it was last given: 0 if stopped, None if that is not known
    is_up: bool = False
    failure: str | None = None
    look_again_at: float = 0


class Instance:
    def __init__(self, config: Config, vnf: str) -> None:
        self._config, self._vnf, self._commands = config, vnf, config.functions[vnf]
        self._log = structlog.get_logger().bind(vnf=vnf)
        self._cores: float | None = None
        self._is_up = self._has_remains = False
        self._failed_attempts = 0
        self._crashes: deque[float] = deque(maxlen=_STRIKES)

    def tend(self, cores: float | None) -> Standing:
        """With 0 it is stopped; with None it is only looked at."""
        failure, pause = None, self._config.check_seconds if cores != 0 else _MINUTE
        try:
            self._bring_to(cores)
            self._failed_attempts = 0
        except CommandError as error:
            pause = _FIRST_RETRY_SECONDS * 2 ** min(self._failed_attempts, 10)
            pause = min(pause, _LONGEST_RETRY_SECONDS)
            self._failed_attempts += 1
            self._log.error("a command failed", cause=str(error), retry_s=pause)
            if self._failed_attempts >= _STRIKES:
                failure = str(error)
        now = time.monotonic()
        if not failure and len(self._crashes) == _STRIKES and now < self._crashes[0] + _MINUTE:
            failure = f"it has ended {_STRIKES} times in a minute"
        return Standing(self._cores, self._is_up, failure, now + pause)

    def _bring_to(self, cores: float | None) -> None:
        size = cores or self._cores or 0
        was_up, self._is_up = self._is_up, self._complaint(size) is None
        if was_up and not self._is_up and cores:
            self._log.warning("function is down")
            self._crashes.append(time.monotonic())
            self._has_remains = True
        if cores is None:
            self._cores = None if self._is_up else 0
        elif not cores:
            self._stop(size)
        elif not self._is_up:
            self._start(cores)
        elif cores != self._cores:
            self._resize(cores)
            self._log.info("function resized", cores=cores)

    def _start(self, cores: float) -> None:
        self._clear_remains(cores)
        self._has_remains = True
        self._run("start", self._commands.start, cores)
        deadline = time.monotonic() + self._config.timeout_seconds
        while complaint := self._complaint(cores):
            if time.monotonic() > deadline:
                raise CommandError(f"started, but does not come up; {complaint}")
            time.sleep(_STARTING_POLL_SECONDS)
        self._cores, self._is_up, self._has_remains = None, True, False
        self._resize(cores)
        self._log.info("function started", cores=cores)

    def _resize(self, cores: float) -> None:
        if self._commands.resize:
            self._run("resize", self._commands.resize, cores)
        self._cores = cores

    def _stop(self, size: float) -> None:
        if self._is_up:
            self._is_up = False  # Whatever comes of it, it is not to be trusted with traffic.
            self._run("stop", self._commands.stop, size)
            self._log.info("function stopped")
        elif self._cores or self._has_remains:
            self._has_remains = True
            self._clear_remains(size)
        self._cores, self._has_remains = 0, False

    def _clear_remains(self, size: float) -> None:
        """It may hang, or have left something in the way of a start."""
        if self._has_remains:
            with suppress(CommandError):
                self._run("stop", self._commands.stop, size)

    def _complaint(self, size: float) -> str | None:
        """None if it is up. A check that hangs, or cannot be run, says nothing of the function."""
        try:
            self._run("check", self._commands.check, size)
        except NotZeroError as error:
            return str(error)
        return None

    def _run(self, step: str, command: Sequence[str], cores: float) -> None:
        values = values_for(self._config.node, self._vnf, cores)
        try:
            run(command, values, self._config.timeout_seconds)
        except CommandError as error:
            raise type(error)(f"{step}: {error}") from None
