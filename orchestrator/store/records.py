"""The stored form of the engine's state: keys with JSON values, in the model's integer units.

This is a file format. It is spelled out field by field, so that renaming something in the
model cannot change it by accident.
"""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from sys import intern
from typing import Any

from pydantic_core import from_json, to_json

from orchestrator.engine import Checkpoint, JournalDelta, Outcome
from orchestrator.engine.consolidate_event import ConsolidationPass
from orchestrator.model import (
    PAPER_CATALOGUE,
    Catalogue,
    Chain,
    ChainState,
    LiveChain,
    Network,
    Placement,
)
from orchestrator.store import network_records as stored

Records = Mapping[str, bytes]
TOPOLOGY = "topology"
CATALOGUE = "catalogue"
VERSIONS = "versions"
MOVES = "moves"
VERSION = "version/"
INSTALLATIONS = "installations"
_CONDITIONS = "conditions"
_DRY_RUNS = "dry_runs"
_CHAIN = "chain/"


def records_of(outcome: Outcome) -> Iterator[tuple[str, bytes | None]]:
    """What a decision changed; None is a record that is gone."""
    for name, _, live in outcome.changes:
        yield _CHAIN + name, None if live is None else _encode_chain(live)
    if outcome.passes:
        yield MOVES, to_json(outcome.passes)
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
    for live in checkpoint.chains:
        yield _CHAIN + live.chain.id, _encode_chain(live)


def describes_a_network(records: Records) -> bool:
    return TOPOLOGY in records and _CONDITIONS in records


def checkpoint_in(records: Records, catalogue: Catalogue = PAPER_CATALOGUE) -> Checkpoint:
    """`catalogue` is for a store of format 1, which has none."""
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
    return JournalDelta(
        seq, time, network, catalogue, chains, _decode_passes(changed.get(MOVES)), dry_runs
    )


def key_of_chain(name: str) -> str:
    return _CHAIN + name


def chain_named_by(key: str) -> str:
    return key.removeprefix(_CHAIN)


def _decode_passes(value: bytes | None) -> list[ConsolidationPass]:
    return [_decode_pass(*fields) for fields in from_json(value or b"[]")]


def _decode_pass(time: float, *rest: Any) -> ConsolidationPass:
    stamp, turn, moved, freed = (
        rest if rest[1:] else (time, 0, rest, ())
    )  # Format 1 has single moves.
    return ConsolidationPass(time, stamp, turn, tuple(moved), tuple(freed))


def _encode_chain(live: LiveChain) -> bytes:
    chain = live.chain
    return to_json(
        {
            "service": chain.service,
            "source": chain.source,
            "target": chain.target,
            "users": chain.users,
            "functions": chain.functions,
            "cores_per_user": chain.cores_per_user,
            "bandwidth_per_user": chain.bandwidth_per_user,
            "bound": chain.bound,
            "match": chain.match,
            "pinned": chain.pinned,
            "own": chain.own,
            "state": live.state.value,
            "nodes": live.placement.nodes,
            "paths": live.placement.paths,
            "link_latency": live.link_latency,
            **stored.encode_rules(chain.rules),
        }
    )


def decode_chain(name: str, value: bytes) -> LiveChain:
    record = from_json(value)
    chain = Chain(
        id=name,
        service=intern(record["service"]),
        source=intern(record["source"]),
        target=intern(record["target"]),
        users=record["users"],
        functions=_shared(*record["functions"]),
        cores_per_user=_shared(*record["cores_per_user"]),
        bandwidth_per_user=_shared(*record["bandwidth_per_user"]),
        bound=record["bound"],
        match=record["match"],
        pinned=record["pinned"],
        own=tuple(record.get("own", ("bound", "bandwidth_per_user"))),  # Format 1 cannot tell.
        rules=stored.decode_rules(record),
    )
    paths = tuple([tuple(map(intern, path)) for path in record["paths"]])
    placement = Placement(tuple(map(intern, record["nodes"])), paths)
    return LiveChain(chain, ChainState(record["state"]), placement, record["link_latency"])


@lru_cache(1024)
def _shared(*items: Any) -> tuple[Any, ...]:
    """Most chains have the same, and need not each hold a copy."""
    return items
