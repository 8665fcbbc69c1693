"""Large answers that queries and HTTP share: the whole state, a decision, an old configuration.

Each is read under the state lock, so none shows anything that is not stored.
"""

import time
from collections.abc import Iterator
from copy import copy
from functools import partial

from orchestrator.daemon.concurrency import slices
from orchestrator.daemon.leadership import Leadership
from orchestrator.daemon.views.state import chain_view, node_view
from orchestrator.errors import SfcdError
from orchestrator.model import Configuration
from orchestrator.planning.copies import EngineCopy
from orchestrator.protocol import parsing
from orchestrator.protocol.decisions import encode

_SLICE = 500


class NotKeptError(SfcdError):
    """What was asked for is not in the journal or the daemon's memory, or not any more."""


async def whole_state(leadership: Leadership) -> tuple[int, bytes]:
    """Return the seq and the state as JSON. It is written from a copy, so decisions go on."""
    async with leadership.state_lock:
        seq, state = leadership.engine.seq, copy(leadership.engine.state)
        chains, state.loads = list(state.chains.values()), dict(state.loads)
        awake = leadership.context.awake
        nodes = [
            node_view(state, name, awake) | {"seq": seq} for name in state.network.topology.nodes
        ]
    views = await _joined(encode(chain_view(state, live) | {"seq": seq}) for live in chains)
    return seq, b'{"seq":%d,"chains":[%b],"nodes":%b}' % (seq, views, encode(nodes))


async def checkpoint(leadership: Leadership) -> tuple[int, bytes]:
    """Return the seq, and all that another engine needs to decide as this one would."""
    async with leadership.state_lock:
        copied = EngineCopy.of(leadership.engine, leadership.settings, time.time())
    pairs = await _joined(b"%b:%b" % (encode(key), value) for key, value in copied.records())
    heading = encode(copied.heading()).removesuffix(b"}")
    return copied.start.seq, b'%b,"records":{%b}}' % (heading, pairs)


async def trial(leadership: Leadership, event: bytes) -> bytes:
    """Return the decision that a dry run would get now. It takes no seq, and is not stored."""
    fields = parsing.decode(event)
    async with leadership.state_lock:
        try:
            try_out = partial(leadership.engine.try_out, fields, time.time())
            return encode(await leadership.context.ask_engine(try_out))
        finally:  # If the query is cancelled, keep the lock until the trial has been undone.
            await leadership.context.worker.idle()


async def earlier_version(leadership: Leadership, number: int) -> Configuration:
    async with leadership.state_lock:
        found = await leadership.context.ask_store(lambda: leadership.journal.version(number))
    if found is None:
        kept = leadership.context.versions.kept
        raise NotKeptError(f"the journal has only versions {kept[0].number} to {kept[-1].number}")
    return found


async def whole_decision(leadership: Leadership, seq: int) -> bytes:
    async with leadership.state_lock:
        decision = await leadership.context.ask_store(lambda: leadership.journal.decision(seq))
    if decision is None:
        last = leadership.engine.seq
        raise NotKeptError(f"the journal has no decision {seq}; the last is {last}")
    return decision


async def _joined(texts: Iterator[bytes]) -> bytes:
    return b",".join([b",".join(some) async for some in slices(texts, _SLICE)])
