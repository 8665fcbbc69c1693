"""Waits until a node that is being drained is empty."""

import asyncio
from collections.abc import Callable, Mapping

from orchestrator.backoff import back_off
from orchestrator.errors import SfcdError
from orchestrator.operations.sender import Sender
from orchestrator.protocol.decisions import Decision, Reason, encode

OnWait = Callable[[list[str], Mapping[str, Reason]], None]
"""Called with the chains that are still on the node, and with the reason that holds each."""


async def follow_drain(sender: Sender, node: str, on_wait: OnWait) -> bool:
    """Return True once the node is empty, or False if somebody ends the drain first.

    It polls with dry runs, because a real `node_drain` would start an ended drain again.
    """

    async def drain(*, dry_run: bool) -> Decision:
        event = {"type": "node_drain", "node": node, "dry_run": dry_run}
        (decision,) = await sender.send([encode(event)])
        if decision["reason"] or "truncated" in decision:
            raise SfcdError(f"cannot follow the drain of {node}: see decision {decision['seq']}")
        return decision

    for delay in back_off(first=0.2):
        await asyncio.sleep(delay)
        plan = (await drain(dry_run=True))["plan"]
        if not plan.get("was_drained"):
            return False
        if plan["chains"]:  # They could leave now, and need not wait for their turn.
            await drain(dry_run=False)
        elif plan["remaining"]:
            on_wait(plan["remaining"], plan["held_by"])
        else:
            break
    return True
