"""The stored form of the engine's state: keys with JSON values, in the model's integer units.

This is a file format. A chain is stored as the fields of `Chain` and `LiveChain` by name, so
renaming one of those needs a migration. The stores under tests/releases catch a rename by accident.
"""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from sys import intern
from typing import Any

from pydantic_core import from_json, to_json

from orchestrator.engine import Checkpoint, JournalDelta, Outcome
from orchestrator.engine.budgeted_events import ConsolidationPass
from orchestrator.model import (
    PAPER_CATALOGUE,
    Catalogue,
    Chain,
    ChainState,
    LiveChain,
    Network,
    Placement,
)
from orchestrator.model.history import History
from orchestrator.model.times import Moment, Readiness, Timeline
from orchestrator.store import network_records as stored

Records = Mapping[str, bytes]
TOPOLOGY = "topology"
CATALOGUE = "catalogue"
VERSIONS = "versions"
MOVES = "moves"
TIMELINE = "timeline"
READINESS = "readiness"
ONLY_NEWEST = MOVES, TIMELINE, READINESS
"""The keys of which no earlier value is ever read."""
VERSION = "version/"
INSTALLATIONS = "installations"
_CONDITIONS = "conditions"
_DRY_RUNS = "dry_runs"
_CHAIN = "chain/"
_IDLE = "idle/"
_NOT_BY_NAME = "chain", "placement"


def records_of(outcome: Outcome) -> Iterator[tuple[str, bytes | None]]:
    """Yield the records that a decision changed. None stands for one that is gone."""
    for name, _, live in outcome.changes:
        yield _CHAIN + name, None if live is None else _encode_chain(live)
    if outcome.idle_since:
        yield from _idle_records(outcome.idle_since)
    if outcome.passes:
        yield MOVES, to_json(outcome.passes)
    if outcome.timeline:
        yield TIMELINE, to_json(outcome.timeline)
    if outcome.readiness:
        yield READINESS, stored.encode(outcome.readiness._asdict())
    if outcome.dry_runs:
        yield _DRY_RUNS, to_json(outcome.dry_runs)
    if outcome.networks:
        old, new = outcome.networks
        yield _CONDITIONS, stored.encode_conditions(new.conditions)
        if new.configured is not old.configured:
            yield TOPOLOGY, stored.encode_topology(new.configured)


def records_in(checkpoint: Checkpoint) -> Iterator[tuple[str, bytes]]:
    yield TOPOLOGY, stored.encode_topology(checkpoint.network.configured)
    yield _CONDITIONS, stored.encode_conditions(checkpoint.network.conditions)
    yield CATALOGUE, stored.encode_catalogue(checkpoint.catalogue)
    yield _DRY_RUNS, to_json(checkpoint.dry_runs)
    yield MOVES, to_json(checkpoint.passes)
    if checkpoint.timeline:
        yield TIMELINE, to_json(checkpoint.timeline)
    if any(checkpoint.readiness):
        yield READINESS, stored.encode(checkpoint.readiness._asdict())
    yield from _idle_records(checkpoint.idle_since)
    for live in checkpoint.chains:
        yield _CHAIN + live.chain.id, _encode_chain(live)


def describes_a_network(records: Records) -> bool:
    return TOPOLOGY in records and _CONDITIONS in records


def checkpoint_in(records: Records, catalogue: Catalogue = PAPER_CATALOGUE) -> Checkpoint:
    """Decode a whole state. `catalogue` is for a store of format 1, which has none."""
    topology = stored.decode_topology(records[TOPOLOGY])
    return Checkpoint(
        Network(topology, stored.decode_conditions(records[_CONDITIONS])),
        chains=[
            decode_chain(chain_named_by(key), value)
            for key, value in records.items()
            if key.startswith(_CHAIN)
        ],
        passes=_decode_passes(records.get(MOVES)),
        catalogue=stored.decode_catalogue(records[CATALOGUE])
        if CATALOGUE in records
        else catalogue,
        dry_runs=from_json(records.get(_DRY_RUNS, b"0")),
        idle_since=_idle_since_in(records),
        timeline=_decode_timeline(records.get(TIMELINE)),
        readiness=_decode_readiness(records.get(READINESS)) or Readiness(),
    )


def delta_in(
    changed: Mapping[str, bytes | None], network: Network, seq: int, time: float
) -> JournalDelta:
    if conditions := changed.get(_CONDITIONS):
        configured = (
            stored.decode_topology(new) if (new := changed.get(TOPOLOGY)) else network.configured
        )
        network = Network(configured, stored.decode_conditions(conditions), network)
    chains = {
        chain_named_by(key): decode_chain(chain_named_by(key), value) if value else None
        for key, value in changed.items()
        if key.startswith(_CHAIN)
    }
    catalogue = stored.decode_catalogue(changed[CATALOGUE] or b"")
    dry_runs = from_json(changed.get(_DRY_RUNS) or b"null")
    passes, idle_since = _decode_passes(changed.get(MOVES)), _idle_since_in(changed)
    timeline = _decode_timeline(changed.get(TIMELINE))
    readiness = _decode_readiness(changed.get(READINESS))
    return JournalDelta(
        seq, time, network, catalogue, chains, passes, dry_runs, idle_since, timeline, readiness
    )


def _idle_records(idle_since: Mapping[str, Moment]) -> Iterator[tuple[str, bytes]]:
    return ((_IDLE + node, to_json(since)) for node, since in idle_since.items())


def _idle_since_in(records: Mapping[str, bytes | None]) -> dict[str, Moment]:
    return {
        key.removeprefix(_IDLE): Moment(*from_json(value))
        for key, value in records.items()
        if value and key.startswith(_IDLE)
    }


def key_of_chain(name: str) -> str:
    return _CHAIN + name


def chain_named_by(key: str) -> str:
    return key.removeprefix(_CHAIN)


def _decode_timeline(value: bytes | None) -> Timeline | None:
    if value is None:
        return None
    time, offsets = from_json(value)
    return Timeline(time, tuple(offsets))


def _decode_readiness(value: bytes | None) -> Readiness | None:
    if value is None:
        return None
    record = from_json(value)
    boots = {node: Moment(*end) for node, end in record["boots"].items()}
    return Readiness(tuple(record["spares"]), boots)


def _decode_passes(value: bytes | None) -> list[ConsolidationPass]:
    return [_decode_pass(*fields) for fields in from_json(value or b"[]")]


def _decode_pass(time: float, *rest: Any) -> ConsolidationPass:
    # Format 1 has a time and one chain for each move.
    stamp, turn, moved, freed = rest if rest[1:] else (time, 0, rest, ())
    return ConsolidationPass(time, stamp, turn, tuple(moved), tuple(freed))


def _encode_chain(live: LiveChain) -> bytes:
    record = stored.record_of(live.chain, without=["id"]) | stored.record_of(live, _NOT_BY_NAME)
    record["own"] = live.chain.own  # Its absence marks format 1.
    record["nodes"], record["paths"] = live.placement
    return stored.encode(record)


def decode_chain(name: str, value: bytes) -> LiveChain:
    record = from_json(value)
    nodes, paths = record.pop("nodes"), record.pop("paths")
    placement = Placement(tuple(map(intern, nodes)), tuple([tuple(map(intern, p)) for p in paths]))
    state, record["rules"] = ChainState(record.pop("state")), stored.decode_rules(record)
    record.setdefault(
        "own", ("bound", "bandwidth_per_user")
    )  # Format 1 did not record who set them.
    if "history" in record:
        record["history"] = History(*record["history"])
    for key, field in record.items():
        if type(field) is list:
            record[key] = _shared(*field)
    of_live = {key: record.pop(key) for key in stored.defaults_of(LiveChain) if key in record}
    return LiveChain(Chain(name, **record), state, placement, **of_live)


@lru_cache(1024)
def _shared(*items: Any) -> tuple[Any, ...]:
    """Return one shared tuple for equal items, since most chains have the same functions."""
    return items
