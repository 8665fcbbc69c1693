"""The whole state, and any decision in full. Neither shows what is not stored yet."""

import asyncio
from copy import copy

from orchestrator.daemon.term import Term
from orchestrator.daemon.views.state import chain_view, node_view
from orchestrator.errors import SfcdError
from orchestrator.protocol.decisions import encode

_SLICE = 500


class NotKeptError(SfcdError):
    pass


async def whole_state(term: Term) -> tuple[int, bytes]:
    """With its seq. It is written from a copy, a slice at a time, so decisions go on meanwhile."""
    async with term.settled:
        seq, state = term.engine.seq, copy(term.engine.state)
        chains, state.loads = list(state.chains.values()), dict(state.loads)
        nodes = [node_view(state, name) | {"seq": seq} for name in state.network.topology.nodes]
    parts = []
    for start in range(0, len(chains), _SLICE):
        some = chains[start : start + _SLICE]
        parts += [encode(chain_view(state, live) | {"seq": seq}) for live in some]
        await asyncio.sleep(0)
    return seq, b'{"seq":%d,"chains":[%b],"nodes":%b}' % (seq, b",".join(parts), encode(nodes))


async def whole_decision(term: Term, seq: int) -> bytes:
    async with term.settled:
        decision = await term.control.ask_store(lambda: term.journal.decision(seq))
    if decision is None:
        raise NotKeptError(f"the journal has no decision {seq}; the last is {term.engine.seq}")
    return decision
