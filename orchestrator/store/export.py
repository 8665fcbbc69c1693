"""Turns the journal into a trace, which a replay decides as the daemon did."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from orchestrator.engine import Checkpoint, Reload
from orchestrator.engine.arrivals import arrival_of
from orchestrator.errors import quote
from orchestrator.formats.networks.readers.native import keys_of_link
from orchestrator.formats.reloads import content_of
from orchestrator.model import Catalogue, Network
from orchestrator.model.units import MBPS, MS
from orchestrator.protocol import parsing
from orchestrator.protocol.events import BUDGETED_TYPES, RELOAD
from orchestrator.protocol.fields import in_seconds
from orchestrator.protocol.hardware import keys_of
from orchestrator.protocol.stamping import line_of, stamped_line, valid_fields
from orchestrator.store import records
from orchestrator.store.journal import Journal
from orchestrator.store.network_records import decode_catalogue, decode_topology
from orchestrator.store.versions import Versions

_SUBJECT = ("type", "node", "source", "target")
_MORE_IS_ROOMIER = ("cores", "max_utilisation", "bandwidth_mbps")
_LESS_IS_ROOMIER = (
    "latency_ms",
    "context_switch_ms",
    "context_switch_cores",
    "upscaling_ms",
    "upscaling_cores",
)


def trace_of(journal: Journal, warn: Callable[[str], None]) -> Iterator[bytes]:
    """One line for each event, with the time at which it was decided."""
    with journal.db.transaction(write=False):
        snapshot, events = journal.history()
        if snapshot.seq:
            warn(
                f"events up to seq {snapshot.seq} are compacted; the trace opens with their result"
            )
        if unfit := _no_longer_arriving(snapshot):
            warn(
                f"a replay will refuse {len(unfit):,} of the live chains, such as"
                f" {quote(unfit[0])}, since an end point or a function of each has left the"
                " configuration"
            )
        query = "SELECT seq FROM records WHERE key = ? AND seq > ?"
        new_topologies, new_catalogues = (
            {seq for (seq,) in journal.db.execute(query, key, snapshot.seq)}
            for key in (records.TOPOLOGY, records.CATALOGUE)
        )
        catalogue = _catalogue_at(journal, snapshot.seq)
        first = catalogue
        # If the configuration has ever changed, the user's files may lack the first one.
        if new_topologies or Versions.read(journal.record).number > 1:
            if catalogue and snapshot.chains:  # They may be over a quota that was lowered later.
                first = replace(catalogue, tenants={})
            yield _reload_line(Reload(snapshot.network.configured, first, is_opening=True))
        for fields in _opening(snapshot):
            yield line_of({"time": snapshot.time, **fields})
        if first != catalogue:
            yield _reload_line(Reload(catalogue=catalogue))
        for seq, time, payload in events:
            if seq in new_topologies:
                topology = decode_topology(journal.record(records.TOPOLOGY, seq) or b"")
                yield _reload_line(Reload(topology, time=time))
            else:
                event = valid_fields(payload)
                yield stamped_line(payload, event, _times_for(event, time) if event else {})
            if seq in new_catalogues and catalogue != (catalogue := _catalogue_at(journal, seq)):
                yield _reload_line(Reload(catalogue=catalogue))


def _no_longer_arriving(snapshot: Checkpoint) -> list[str]:
    """Return the chains that name a node or a function which the configuration no longer has."""
    nodes, functions = snapshot.network.topology.nodes, snapshot.catalogue.cores_per_user
    return sorted(
        chain.id
        for chain in (live.chain for live in snapshot.chains)
        if {chain.source, chain.target}.difference(nodes)
        or {*chain.functions}.difference(functions)
    )


def _times_for(event: parsing.Fields, decided_at: float) -> parsing.Fields:
    """Return the times that an event needs, to be decided as it was at the journal's time."""
    own = decided_at if event.get("time") is None else in_seconds(event["time"])
    times = {"time": decided_at} if event.get("time") is None else {}
    if event["type"] not in BUDGETED_TYPES:
        return times if own == decided_at else {"time": decided_at}  # It was from the future.
    is_alike = in_seconds(event.get("decided_at", own)) == decided_at
    return times if is_alike else times | {"decided_at": decided_at}


def _catalogue_at(journal: Journal, seq: int) -> Catalogue | None:
    value = journal.record(records.CATALOGUE, seq)
    return decode_catalogue(value) if value else None


def _reload_line(reload: Reload) -> bytes:
    return line_of({"type": RELOAD, **content_of(reload)})


def _opening(snapshot: Checkpoint) -> Iterator[parsing.Fields]:
    """The events that rebuild a snapshot.

    Updates that made the network roomier come before the chains, which may need them. Faults come
    after the chains, since a chain that a fault has stranded could not arrive.
    """
    network = snapshot.network
    for update, configured in _updates(network):
        easing = {
            key: value
            for key, value in update.items()
            if key == "labels" or _is_roomier(key, value, configured.get(key))
        }
        if easing:
            yield {key: value for key, value in update.items() if key in _SUBJECT} | easing
    for live in sorted(snapshot.chains, key=lambda live: live.chain.urgency):
        yield arrival_of(live.chain, snapshot.catalogue)
        if avoid := [node for node in live.chain.rules.avoid if node in network.topology.nodes]:
            yield {"type": "relocate", "chain": live.chain.id, "avoid": avoid}
    yield from (update for update, _ in _updates(network))
    yield from _faults(network)


def _is_roomier(key: str, value: Any, configured: Any) -> bool:
    if key in _MORE_IS_ROOMIER:
        return configured is not None and bool(value > configured)
    if key == "latency_factor":
        return bool(value < (configured or 1))
    if key == "functions":
        return configured is not None
    if key in ("transit", "any_function"):
        return bool(value)
    return key in _LESS_IS_ROOMIER and bool(value < configured)


def _updates(network: Network) -> Iterator[tuple[parsing.Fields, parsing.Fields]]:
    """Each update that stands, as an event, with the values that the topology has in its place."""
    conditions = network.conditions
    for link in network.topology.links:
        hop, keys = (link.source, link.target), parsing.Fields()
        if hop in conditions.latency:
            keys["latency_ms"] = conditions.latency[hop] / MS
        if hop in conditions.bandwidth:
            keys["bandwidth_mbps"] = conditions.bandwidth[hop] / MBPS
        if keys:
            ends = {"source": link.source, "target": link.target}
            yield {"type": "link_update", **ends, **keys}, keys_of_link(link)
    for name, update in conditions.nodes.items():
        keys, node = keys_of(update), network.configured.nodes[name]
        if "labels" in keys:
            keys["labels"] = dict.fromkeys(node.labels) | keys["labels"]
        if keys:
            yield {"type": "node_update", "node": name, **keys}, keys_of(node)


def _faults(network: Network) -> Iterator[parsing.Fields]:
    conditions = network.conditions
    for link in network.topology.links:
        for kind, hops in (
            ("link_drain", conditions.drained_hops),
            ("link_down", conditions.down_hops),
        ):
            if (link.source, link.target) in hops:
                yield {"type": kind, "source": link.source, "target": link.target}
    for node in sorted(conditions.drained_nodes.intersection(network.topology.nodes)):
        all_traffic = {"all_traffic": True} if node in conditions.fully_drained_nodes else {}
        yield {"type": "node_drain", "node": node, **all_traffic}
    for node in sorted(conditions.server_down_nodes):
        yield {"type": "node_down", "node": node, "server_only": True}
    yield from ({"type": "node_down", "node": node} for node in sorted(conditions.down_nodes))
