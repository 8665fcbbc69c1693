"""Powers the node's server on and off, by the operator's commands. Its methods block.

    off ──start──▶ booting ──the check passes──▶ up ──stop──▶ stopping ──the check fails──▶ off

Each call to `reconcile` takes one look and at most one step, so a change of mind is soon seen. A
server that is stopping may pass its check for a while, but it must go down before it is used again.

sfcd wakes no server that has failed, so only the agent can find that it is back. A failed server is
therefore booted even if it is not needed. If that boot fails too, the server is powered off for a
rest, which doubles each time. The failure ends when the check passes, or, if the server has failed
again soon after an earlier return, once the check has passed for a while.
"""

import time
from contextlib import suppress
from math import inf
from typing import NamedTuple

import structlog

from sfcd_agent.commands import CommandError, ExitCodeError, run
from sfcd_agent.config import Config, Power
from sfcd_agent.instance import FAILURE_LIMIT, RECHECK_SECONDS, retry_pause

_REPEAT_START_SECONDS = 30  # A start is lost on a server that is still shutting down.
_ASLEEP_CHECK_SECONDS = 60
_LONGEST_REST_SECONDS = 3600
_FIRST_HOLD_SECONDS, _LONGEST_HOLD_SECONDS = 30, 600  # for which a flapping server must stay up
_STABLE_SECONDS = 600  # A server that fails sooner than this after its return is flapping.

log = structlog.get_logger()


class ServerStatus(NamedTuple):
    is_up: bool = False
    failure: str | None = None
    look_again_at: float = 0


class Server:
    def __init__(self, config: Config, power: Power) -> None:
        self._config, self._power = config, power
        self._is_up = False
        self._failure: str | None = None
        self._failed_attempts = 0
        self._booting_since: float | None = None
        self._started_at: float | None = None  # when `start` last succeeded in this boot
        self._stopping_until = -inf
        self._rest_seconds, self._rests_until = 0.0, -inf
        self._hold_seconds, self._up_since, self._back_at = 0.0, -inf, -inf

    def reconcile(self, on: bool | None) -> ServerStatus:
        """Check the server, and bring it nearer to being on or off. None only checks it."""
        pause = self._config.check_seconds
        try:
            self._step(on)
            self._failed_attempts = 0
            is_settled = self._booting_since is None and time.monotonic() >= self._stopping_until
            if not (on or self._is_up or self._failure) and is_settled:
                pause = _ASLEEP_CHECK_SECONDS
        except CommandError as error:
            pause = retry_pause(self._failed_attempts)
            self._failed_attempts += 1
            log.error("a command failed", cause=str(error), retry_s=pause)
            if on and self._failed_attempts >= FAILURE_LIMIT:
                self.fail(str(error))
        return ServerStatus(self._is_up, self._failure, time.monotonic() + pause)

    def fail(self, reason: str) -> None:
        if not self._failure:
            self._failure = reason
            longer = min(max(2 * self._hold_seconds, _FIRST_HOLD_SECONDS), _LONGEST_HOLD_SECONDS)
            self._hold_seconds = longer if time.monotonic() < self._back_at + _STABLE_SECONDS else 0
            log.error("server failed", cause=reason)

    def _step(self, on: bool | None) -> None:
        error, now = self._why_down(), time.monotonic()
        if not error and now < self._stopping_until:
            return
        if self._stopping_until > -inf:
            self._stopping_until = -inf
            if error:
                log.info("server is off")
            else:
                log.error("the server was told to stop, but is still up")
        was_up, self._is_up = self._is_up, not error
        if error:
            self._step_while_down(on, was_up, error, now)
            return
        if not was_up:
            log.info("server is up")
            self._up_since, self._booting_since, self._started_at = now, None, None
        if not self._failure and on is False:
            self._stop()
        elif self._failure and now >= self._up_since + self._hold_seconds:
            self._failure, self._back_at = None, now
            self._rest_seconds, self._rests_until = 0, -inf

    def _step_while_down(self, on: bool | None, was_up: bool, error: Exception, now: float) -> None:
        is_overdue = self._booting_since and now > self._booting_since + self._power.boot_seconds
        if was_up and on:
            self.fail(f"the server has gone down; {error}")
        elif is_overdue:
            self.fail(f"the server did not come up in {self._power.boot_seconds:g} s; {error}")
        if on is False and is_overdue:
            self._stop()
            longer = max(2 * self._rest_seconds, self._power.boot_seconds)
            self._rest_seconds = min(longer, _LONGEST_REST_SECONDS)
            self._rests_until = now + self._rest_seconds
        elif on or (self._failure and now >= self._rests_until):
            self._start(now)

    def _start(self, now: float) -> None:
        self._booting_since = self._booting_since or now
        if self._started_at is None:
            self._run("start")
            self._started_at = now
            log.info("server powered on")
        elif now > self._started_at + _REPEAT_START_SECONDS:
            self._started_at = now
            with suppress(CommandError):  # It may object that the server is on already.
                self._run("start")

    def _stop(self) -> None:
        self._is_up, self._booting_since, self._started_at = False, None, None
        self._stopping_until = time.monotonic() + self._config.timeout_seconds
        try:
            self._run("stop")
        except CommandError as error:  # It may have worked even so: ssh fails when it is cut off.
            log.warning("a command failed", cause=str(error))
        else:
            log.info("server powered off")

    def _why_down(self) -> CommandError | None:
        """Return None if the server is up. If the check cannot tell, it is as it was."""
        error = self._failed_check()
        if error and self._is_up:
            time.sleep(RECHECK_SECONDS)  # All its chains would move, so once is not enough.
            error = self._failed_check()
        codes = self._power.down_codes
        says_down = isinstance(error, ExitCodeError) and (codes is None or error.code in codes)
        return None if self._is_up and not says_down else error

    def _failed_check(self) -> CommandError | None:
        try:
            self._run("check")
        except CommandError as error:
            return error
        return None

    def _run(self, step: str) -> None:
        command, values = getattr(self._power, step), {"node": self._config.node}
        try:
            run(command, values, self._config.timeout_seconds)
        except CommandError as error:
            error.args = (f"power {step}: {error}",)
            raise
