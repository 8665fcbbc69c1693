"""Finds what the journal has about one chain, node or link, newest first.

No index holds the names in events, so the database scans for them. Call these functions inside a
transaction, on a connection that the daemon does not write through.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from heapq import merge
from itertools import islice, pairwise
from typing import NamedTuple

from pydantic_core import from_json, to_json

from orchestrator.model import LiveChain
from orchestrator.protocol import parsing
from orchestrator.store import records
from orchestrator.store.journal import Journal

_ROWS = "SELECT checksum, decision, seq, time, event FROM journal WHERE"
_HAS = {"BLOB": "instr({}, ?) > 0", "BYTEA": "position(? in {}) > 0"}  # by `Database.blob`
_PAGE = 100


class Decided(NamedTuple):
    """A row of the journal: an event and its decision, both still encoded."""

    decision: bytes
    seq: int
    time: float
    event: bytes

    @property
    def fields(self) -> parsing.Fields:
        with suppress(parsing.InvalidEventError):
            return parsing.decode(self.event)
        return {}

    @property
    def is_dry_run(self) -> bool:
        return self.fields.get("dry_run") is True

    def events_of(self, chain: str) -> list[parsing.Fields]:
        """Return the event if it names this chain, or those members of a batch that do."""
        fields = self.fields
        members = fields.get("events") if fields.get("type") == "batch" else None
        events = members if isinstance(members, list) else [fields]
        return [each for each in events if isinstance(each, dict) and each.get("chain") == chain]


class Change(NamedTuple):
    """One change of a chain's record."""

    seq: int
    before: LiveChain | None
    after: LiveChain | None
    cause: Decided | None  # None once it is compacted away


class Past(NamedTuple):
    """A chain's changes and its refused events, each newest first."""

    changes: list[Change]
    refusals: list[Decided]
    refused_arrival: Decided | None
    """The latest, unless the chain has been live since. It may be a batch or a dry run."""


def past_of_chain(journal: Journal, name: str, before: int, most: int) -> Past:
    """Return up to `most` changes and as many refusals, from before the seq `before`."""
    rows = journal.read(
        "SELECT checksum, coalesce(value, ?), seq FROM records WHERE key = ? AND seq < ?"
        " ORDER BY seq DESC LIMIT ?",
        *(b"", records.key_of_chain(name), before, most + 1),
    )
    states = [(seq, records.decode_chain(name, value) if value else None) for _, value, seq in rows]
    changes = [
        Change(seq, old, new, next(iter(_decided(journal, "seq = ?", seq)), None))
        for (seq, new), (_, old) in islice(pairwise([*states, (0, None)]), most)
    ]
    refused = _naming(journal, name, before, "NOT {decision}", b'"status":"accepted"')
    is_live = bool(changes and changes[0].after)
    past = Past(changes, [], None)
    for each in refused:
        if not (events := each.events_of(name)):
            continue
        keeps_it_out = not is_live and each.seq > (changes[0].seq if changes else 0)
        if keeps_it_out and any(event.get("type") == "arrival" for event in events):
            past = past._replace(refused_arrival=past.refused_arrival or each)
        if not each.is_dry_run:
            past.refusals.append(each)
        if len(past.refusals) == most:
            break
    return past


def events_at_node(journal: Journal, name: str, before: int) -> Iterator[Decided]:
    """Yield the events that name a node, and those with `labels` whose decisions list it."""
    named = _naming(journal, name, before, "{event}", b'"node_')
    labelled = _naming(journal, "labels", before, "{decision}", to_json(name))
    found = merge(
        (each for each in named if each.fields.get("node") == name),
        (each for each in labelled if name in from_json(each.decision).get("nodes", ())),
        key=lambda each: -each.seq,
    )
    return (each for each in found if not each.is_dry_run)


def events_at_link(
    journal: Journal, hops: tuple[tuple[str, str], ...], before: int
) -> Iterator[Decided]:
    for each in _naming(journal, hops[0][0], before, "{event}", b'"link_'):
        fields = each.fields
        is_of_link = "chain" not in fields and (fields.get("source"), fields.get("target")) in hops
        if is_of_link and not each.is_dry_run:
            yield each


def decisions_before(journal: Journal, before: int, most: int) -> list[Decided]:
    condition = "seq >= ? AND seq < ? ORDER BY seq DESC LIMIT ?"
    return _decided(journal, condition, journal.kept_from(), before, most)


def _naming(journal: Journal, name: str, before: int, also: str, mark: bytes) -> Iterator[Decided]:
    """Yield the events that may mention `name`. The caller checks each.

    `also` is one more SQL condition, in which `{event}` or `{decision}` tests that column for the
    bytes `mark`.
    """
    has = {column: _HAS[journal.db.blob].format(column) for column in ("event", "decision")}
    # A sender may have escaped some characters of the name, but not its letters and digits.
    plain = max(re.findall(rb"[A-Za-z0-9]+", name.encode()), key=len, default=b'"')
    condition = "seq >= ? AND seq < ? AND {event} AND ({event} OR {event}) AND " + also
    condition = condition.format_map(has) + f" ORDER BY seq DESC LIMIT {_PAGE}"
    needles = plain, to_json(name), b"\\", mark
    while page := _decided(journal, condition, journal.kept_from(), before, *needles):
        yield from page
        before = page[-1].seq if len(page) == _PAGE else 0


def _decided(journal: Journal, condition: str, *parameters: object) -> list[Decided]:
    return [Decided(*row[1:]) for row in journal.read(f"{_ROWS} {condition}", *parameters)]
