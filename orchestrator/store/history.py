"""Finds what the journal has about one chain, node or link, newest first.

No index holds the names in events, so the database scans for them. Call these functions inside a
transaction, on a connection that the daemon does not write through.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice, pairwise
from typing import NamedTuple

from pydantic_core import to_json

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

    def refused_arrival(self) -> Decided | None:
        """Return the latest refused arrival, unless the chain is live or has been live since."""
        if self.changes and self.changes[0].after:
            return None
        left = self.changes[0].seq if self.changes else 0
        arrivals = (each for each in self.refusals if each.fields.get("type") == "arrival")
        return next((each for each in arrivals if each.seq > left), None)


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
    own = (each for each in refused if each.fields.get("chain") == name)
    return Past(changes, list(islice(own, most)))


def events_at_node(journal: Journal, name: str, before: int) -> Iterator[Decided]:
    found = _naming(journal, name, before, "{event}", b'"node_')
    return (each for each in found if each.fields.get("node") == name)


def events_at_link(
    journal: Journal, hops: tuple[tuple[str, str], ...], before: int
) -> Iterator[Decided]:
    for each in _naming(journal, hops[0][0], before, "{event}", b'"link_'):
        fields = each.fields
        if "chain" not in fields and (fields.get("source"), fields.get("target")) in hops:
            yield each


def decisions_before(journal: Journal, before: int, most: int) -> list[Decided]:
    condition = "seq >= ? AND seq < ? ORDER BY seq DESC LIMIT ?"
    return _decided(journal, condition, journal.kept_from(), before, most)


def _naming(journal: Journal, name: str, before: int, also: str, mark: bytes) -> Iterator[Decided]:
    """Yield the events that may mention `name`, without dry runs. The caller checks each.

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
        yield from (each for each in page if each.fields.get("dry_run") is not True)
        before = page[-1].seq if len(page) == _PAGE else 0


def _decided(journal: Journal, condition: str, *parameters: object) -> list[Decided]:
    return [Decided(*row[1:]) for row in journal.read(f"{_ROWS} {condition}", *parameters)]
