"""Waits until a node or a link that is being drained is empty."""

import asyncio
import time
from collections.abc import Callable
from contextlib import closing
from typing import cast

from orchestrator import client
from orchestrator.backoff import back_off
from orchestrator.errors import SfcdError
from orchestrator.operations.sender import Sender
from orchestrator.protocol.decisions import Decision, Plan, encode
from orchestrator.protocol.parsing import Fields

_ANSWER_SECONDS = 5
_WITHOUT_TRIALS = (
    "the `trial` query gets no answer, so this waits with dry runs, which the journal keeps;"
    " let this user ask it in the broker's ACL"
)


class DrainFollower:
    """Polls with trials, because a real drain would start one again that somebody has ended."""

    def __init__(self, sender: Sender, drain: Fields, warn: Callable[[str], None]) -> None:
        self._sender, self._warn = sender, warn
        self._drain = {
            key: value for key, value in drain.items() if key not in ("event_id", "time")
        }
        self._has_trials: bool | None = None  # None until the first has been asked for
        self._answered_at = 0.0

    async def follow(self, on_wait: Callable[[Plan], None]) -> Plan | None:
        """Return the last trial once nothing remains, or None if somebody ends the drain first."""
        with closing(client.Query(self._sender.broker, "trial", _ANSWER_SECONDS)) as query:
            for delay in back_off(first=0.2):
                await asyncio.sleep(delay)
                if (decision := await self._try(query)) is None:
                    continue
                if not (plan := _accepted(decision)["plan"]).get("was_drained"):
                    return None
                if plan["chains"]:  # They could leave now, and need not wait for their turn.
                    _accepted(await self._send(self._drain))
                elif plan["remaining"]:
                    on_wait(plan)
                else:
                    return plan
        return None

    async def _try(self, query: client.Query) -> Decision | None:
        """Return what the drain would do now, or None if the question must be asked again."""

        def ask() -> Decision:
            query.upload(encode(self._drain).decode())
            return cast(Decision, query.fetch())

        if self._has_trials is False:
            return await self._send(self._drain | {"dry_run": True})
        try:
            decision = await asyncio.to_thread(ask)
        except client.ClientError as error:
            if self._has_trials is None:  # An older daemon, or an ACL that was written for one.
                self._has_trials = False
                self._warn(_WITHOUT_TRIALS)
            elif time.monotonic() - self._answered_at >= self._sender.patience:
                raise SfcdError(
                    f"cannot follow the drain, which is still in force: {error}"
                ) from None
            return None
        self._has_trials, self._answered_at = True, time.monotonic()
        return decision

    async def _send(self, event: Fields) -> Decision:
        return (await self._sender.send([encode(event)]))[0]


def _accepted(decision: Decision) -> Decision:
    if reason := decision["reason"]:
        raise SfcdError(f"cannot follow the drain: {reason['message']}")
    if "truncated" in decision:
        raise SfcdError(f"cannot follow the drain: decision {decision['seq']} is too large")
    return decision
