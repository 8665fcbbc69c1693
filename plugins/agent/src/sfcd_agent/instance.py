"""Brings one function to a size, and keeps it running. Its methods block."""

import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import structlog

from sfcd_agent.commands import CommandError, ExitCodeError, run, values_for
from sfcd_agent.config import Config

FAILURE_LIMIT = 3  # So many failed attempts in a row, or crashes in a minute, make it failed.
_MINUTE = 60
_FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS = 0.5, 30
RECHECK_SECONDS = 0.2


def retry_pause(earlier_failures: int) -> float:
    return min(_FIRST_RETRY_SECONDS * (1 << min(earlier_failures, 10)), _LONGEST_RETRY_SECONDS)


class Status(NamedTuple):
    cores: float | None = None  # The size that it was last given: 0 if stopped, None if unknown.
    is_up: bool = False
    failure: str | None = None
    look_again_at: float = 0
    is_held: bool = False  # It should run, but was not to be started yet.


class Instance:
    def __init__(self, config: Config, vnf: str) -> None:
        self._config, self._vnf, self._commands = config, vnf, config.functions[vnf]
        self._log = structlog.get_logger().bind(vnf=vnf)
        self._cores: float | None = None
        self._is_up = self._needs_cleanup = self._was_unsure = False
        self.was_found_running = False
        self._failed_attempts = 0
        self._crashes: deque[float] = deque(maxlen=FAILURE_LIMIT)

    def reconcile(self, cores: float | None, *, may_start: bool = True) -> Status:
        """Check the function, and bring it to `cores`. 0 stops it, and None only checks it."""
        failure, pause = None, self._config.check_seconds if cores != 0 else _MINUTE
        is_held = False
        try:
            is_held = self._bring_to(cores, may_start)
            self._failed_attempts = 0
        except CommandError as error:
            pause = retry_pause(self._failed_attempts)
            self._failed_attempts += 1
            self._log.error("a command failed", cause=str(error), retry_s=pause)
            if self._failed_attempts >= FAILURE_LIMIT:
                failure = str(error)
        now = time.monotonic()
        if not failure and len(self._crashes) == FAILURE_LIMIT and now < self._crashes[0] + _MINUTE:
            failure = f"it has ended {FAILURE_LIMIT} times in a minute"
        return Status(self._cores, self._is_up, failure, now + pause, is_held)

    def _bring_to(self, cores: float | None, may_start: bool) -> bool:
        """Return whether the function still has to be started."""
        size = cores or self._cores or 0
        was_up, self._is_up = self._is_up, self._check(size)
        self.was_found_running |= self._is_up and not was_up
        if was_up and not self._is_up and cores:
            self._log.warning("function is down")
            self._crashes.append(time.monotonic())
            self._needs_cleanup = True
        if cores is None:
            self._cores = None if self._is_up else 0
        elif not cores:
            self._stop(size)
        elif not self._is_up and not may_start:
            self._clean_up(cores)
            self._needs_cleanup = False
            return True
        elif not self._is_up:
            self._start(cores)
        elif cores != self._cores:
            self._resize(cores)
            self._log.info("function resized", cores=cores)
        return False

    def _start(self, cores: float) -> None:
        self._clean_up(cores)
        self._needs_cleanup = True
        self._run("start", self._commands.start, cores)
        self._await_check(cores, "started, but does not come up")
        self._cores, self._is_up, self._needs_cleanup = None, True, False
        self._resize(cores)
        self._log.info("function started", cores=cores)

    def _resize(self, cores: float) -> None:
        if self._commands.resize:
            self._run("resize", self._commands.resize, cores)
            if self._commands.down_codes and cores > (self._cores or 0):
                self._await_check(cores, "resized, but is not ready", or_down=True)
        self._cores = cores

    def _await_check(self, cores: float, otherwise: str, *, or_down: bool = False) -> None:
        """Wait until the check passes, or with `or_down` until it gives any clear answer."""
        deadline = time.monotonic() + self._config.timeout_seconds
        while (error := self._failed_check(cores)) and not (or_down and self._says_down(error)):
            if time.monotonic() > deadline:
                raise CommandError(f"{otherwise}; {error}")
            time.sleep(RECHECK_SECONDS)

    def _stop(self, size: float) -> None:
        if self._is_up:
            self._is_up = False  # Even if `stop` fails, it must not be given traffic.
            self._run("stop", self._commands.stop, size)
            self._log.info("function stopped")
        elif self._cores or self._needs_cleanup:
            self._needs_cleanup = True
            self._clean_up(size)
        self._cores, self._needs_cleanup = 0, False

    def _clean_up(self, size: float) -> None:
        """Run `stop` after a crash or a failed start, which may have left something behind."""
        if self._needs_cleanup:
            with suppress(CommandError):
                self._run("stop", self._commands.stop, size)

    def _check(self, size: float) -> bool:
        """Return whether the function is up. If the check cannot tell, one that was up still is."""
        error = self._failed_check(size)
        if error and self._is_up and self._says_down(error):
            # A restart interrupts the traffic, so one failed check is not enough.
            time.sleep(RECHECK_SECONDS)
            error = self._failed_check(size)
        is_unsure = error is not None and not self._says_down(error)
        if error and is_unsure and not self._is_up:
            raise error
        if is_unsure and not self._was_unsure:
            self._log.warning("the check cannot tell", cause=str(error))
        self._was_unsure = is_unsure
        return error is None or is_unsure

    def _says_down(self, error: ExitCodeError) -> bool:
        return self._commands.down_codes is None or error.code in self._commands.down_codes

    def _failed_check(self, size: float) -> ExitCodeError | None:
        """Return None if the check passes. Raise if it hangs, or cannot be run."""
        try:
            self._run("check", self._commands.check, size)
        except ExitCodeError as error:
            return error
        return None

    def _run(self, step: str, command: Sequence[str], cores: float) -> None:
        values = values_for(self._config.node, self._vnf, cores)
        try:
            run(command, values, self._config.timeout_seconds)
        except CommandError as error:
            error.args = (f"{step}: {error}",)
            raise
