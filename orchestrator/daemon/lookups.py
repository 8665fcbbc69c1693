"""The whole state, a decision in full, or an old configuration. None shows what is not stored."""

from collections.abc import Iterator, Mapping
from copy import copy

from orchestrator.daemon.pacing import slices
from orchestrator.daemon.term import Term
from orchestrator.daemon.views.state import chain_view, node_view
from orchestrator.engine import Checkpoint, Engine
from orchestrator.errors import SfcdError
from orchestrator.model import Configuration
from orchestrator.protocol.decisions import encode
from orchestrator.store.records import records_in

_SLICE = 500


class NotKeptError(SfcdError):
    pass


async def whole_state(term: Term) -> tuple[int, bytes]:
    """With its seq. It is written from a copy, a slice at a time, so decisions go on meanwhile."""
    async with term.settled:
        seq, state = term.engine.seq, copy(term.engine.state)
        chains, state.loads = list(state.chains.values()), dict(state.loads)
        nodes = [node_view(state, name) | {"seq": seq} for name in state.network.topology.nodes]
    views = await _joined(encode(chain_view(state, live) | {"seq": seq}) for live in chains)
    return seq, b'{"seq":%d,"chains":[%b],"nodes":%b}' % (seq, views, encode(nodes))


def checkpoint_of(engine: Engine) -> Checkpoint:
    """A copy of the engine's state, without its receipts. Later decisions do not change it."""
    state = engine.state
    start = Checkpoint(state.network, list(state.chains.values()), engine.passes, seq=engine.seq)
    return start._replace(time=engine.time, catalogue=engine.catalogue, dry_runs=engine.dry_runs)


async def checkpoint(term: Term, settings: Mapping[str, object]) -> bytes:
    """All that another engine needs to repair as this one would, in the store's format."""
    async with term.settled:
        start = checkpoint_of(term.engine)
    seq, records = start.seq, records_in(start)
    pairs = await _joined(b"%b:%b" % (encode(key), value) for key, value in records)
    return b'{"seq":%d,"settings":%b,"records":{%b}}' % (seq, encode(settings), pairs)


async def earlier_version(term: Term, number: int) -> Configuration:
    async with term.settled:
        found = await term.control.ask_store(lambda: term.journal.version(number))
    if found is None:
        kept = term.control.versions.kept
        raise NotKeptError(f"the journal has only versions {kept[0].number} to {kept[-1].number}")
    return found


async def whole_decision(term: Term, seq: int) -> bytes:
    async with term.settled:
        decision = await term.control.ask_store(lambda: term.journal.decision(seq))
    if decision is None:
        raise NotKeptError(f"the journal has no decision {seq}; the last is {term.engine.seq}")
    return decision


async def _joined(texts: Iterator[bytes]) -> bytes:
    return b",".join([b",".join(some) async for some in slices(texts, _SLICE)])
