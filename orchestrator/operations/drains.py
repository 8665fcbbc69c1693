"""Follows a drain to its end."""

import asyncio
from collections.abc import Callable, Mapping

from orchestrator.backoff import back_off
from orchestrator.errors import SfcdError
from orchestrator.operations.sender import Sender
from orchestrator.protocol.decisions import Decision, Reason, encode

OnWait = Callable[[list[str], Mapping[str, Reason]], None]
"""Takes the chains that are still on the node, and what holds them."""


async def follow_drain(sender: Sender, node: str, on_wait: OnWait) -> bool:
    """False if somebody ends it first. It asks by dry runs, which would not undo that."""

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
