"""Puts the journal's entries into words, for the page and `sfcd explain`."""

import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby, islice
from typing import Any

from pydantic_core import from_json

from orchestrator.model import ChainState, LiveChain
from orchestrator.model.units import MS
from orchestrator.placing import ChainChange
from orchestrator.protocol import events, parsing
from orchestrator.protocol.decisions import ChainEntry, Decision, encode
from orchestrator.protocol.narration import (
    boots_in_words,
    event_in_words,
    result_in_words,
    unserved_after,
)
from orchestrator.store.history import Change, Decided, Past

View = dict[str, Any]
_LARGEST_PARSED = 2_000_000  # bytes; no other thread runs while a decision is parsed


def decision_in_words(
    decision: Decision,
    time: float,
    event: events.Event | None,
    kind: str | None,
    changes: Sequence[ChainChange] = (),
) -> View:
    return {
        "seq": decision["seq"],
        "time": time,
        "type": kind,
        "status": decision["status"],
        "event": event_in_words(event, kind),
        "result": result_in_words(decision, event, changes),
        "about": _subject_of(event),
        **_notes_of(event),
        **({"dry_run": True} if "plan" in decision else {}),
        **({"unserved": unserved} if (unserved := unserved_after(decision)) else {}),
    }


def decisions_page(found: Iterable[Decided], limit: int) -> View:
    return _page([_stored_in_words(each) for each in islice(found, limit + 1)], limit)


def chain_page(name: str, past: Past, limit: int, *, is_newest: bool) -> View:
    entries = [_change_in_words(name, change) for change in past.changes]
    entries += map(_stored_in_words, past.refusals)
    page = _page(sorted(entries, key=lambda entry: -entry["seq"]), limit)
    return page | _present_state(past) if is_newest else page


def _page(entries: list[View], limit: int) -> View:
    older = entries[limit - 1]["seq"] if entries[limit:] else None
    return {"entries": entries[:limit], "older": older}


def _present_state(past: Past) -> View:
    """Say whether a chain is live, has departed or was refused, and as of which seq."""
    if refusal := past.refused_arrival:
        decision = from_json(refusal.decision)
        view = {"state": decision["status"], "seq": refusal.seq, "reason": decision["reason"]}
        return view | ({"dry_run": True} if refusal.is_dry_run else {})
    if not past.changes:
        return {"state": None}
    last = past.changes[0]
    return {"state": last.after.state.value if last.after else "departed", "seq": last.seq}


def _stored_in_words(decided: Decided) -> View:
    if len(decided.decision) <= _LARGEST_PARSED:
        return decision_in_words(from_json(decided.decision), decided.time, *_event_of(decided))
    view = _accepted(decided.seq, decided) | {"result": "too many changes to sum up here"}
    counts = {
        state: count
        for state in (ChainState.DEGRADED.value, ChainState.STRANDED.value)
        if (count := decided.decision.count(b'"state":"%b"' % state.encode()))
    }
    return view | ({"unserved": counts} if counts and not decided.is_dry_run else {})


def _accepted(seq: int, decided: Decided | None) -> View:
    """Describe an accepted event without reading its decision."""
    event, kind = _event_of(decided) if decided else (None, None)
    return {
        "seq": seq,
        "time": decided and decided.time,
        "type": kind,
        "status": "accepted",
        "event": event_in_words(event, kind) if decided else "an event that is no longer kept",
        "about": _subject_of(event),
        **_notes_of(event),
    }


def _notes_of(event: events.Event | None) -> View:
    return {key: text for key in events.NOTES if (text := getattr(event, key, None))}


def _change_in_words(name: str, change: Change) -> View:
    entry = _accepted(change.seq, change.cause)
    own, new = change.cause.events_of(name) if change.cause else [], change.after
    is_admitted = new and any(event["type"] == "arrival" for event in own)
    what = "admitted" if is_admitted else _kind_of_change(change)
    parts = []
    if new and new.visits:
        parts.append(f"on {_hosts(new)}")
        found = _entry_in(change.cause.decision, name) if change.cause else []
        latency = found[0]["latency_ms"] if found else None
        parts.append(
            f"{new.link_latency / MS:.1f} ms on links" if latency is None else f"{latency:.1f} ms"
        )
        parts += boots_in_words(found)
    notes = {key: event[key] for event in own for key in events.NOTES if event.get(key)}
    return entry | notes | {"change": what, "result": ", ".join(parts)}


def _kind_of_change(change: Change) -> str:
    _, old, new, _ = change
    if new is None:
        return "departed"
    if old is None or old.state is not new.state:
        return "restored" if old and new.state is ChainState.PLACED else new.state.value
    if old.chain.users != new.chain.users:
        return "resized" if replace(old.chain, users=new.chain.users) == new.chain else "updated"
    if ChainChange(new.chain.id, old, new).is_move:
        return "moved"
    if old.chain != new.chain:
        return "updated"
    if old.placement != new.placement:
        return "rerouted"
    return "slowed" if new.link_latency > old.link_latency else "quickened"


def _hosts(live: LiveChain) -> str:
    return " and ".join(node for node, _ in groupby(live.placement.nodes))


def _entry_in(decision: bytes, name: str) -> list[ChainEntry]:
    """Find a chain's entry, if any, in an encoded decision that may be too large to parse."""
    start = decision.rfind(b'{"chain":%b,"state"' % encode(name))  # Its last entry counts.
    if start < 0:
        return []
    end = decision.find(b'{"chain":', start + 1)  # No string can hold these bytes unescaped.
    return [json.JSONDecoder().raw_decode(decision[start : end if end > 0 else None].decode())[0]]


def _event_of(decided: Decided) -> tuple[events.Event | None, str | None]:
    if decided.event == events.RELOAD_EVENT:
        return None, events.RELOAD
    fields = decided.fields
    with suppress(parsing.InvalidEventError):
        return parsing.parse(fields), parsing.type_of(fields)
    return None, parsing.type_of(fields)


def _subject_of(event: events.Event | None) -> dict[str, str] | None:
    """The chain, node or link that an event is about, as the page's address names it."""
    for keys in ("chain",), ("node",), ("source", "target"):
        if getattr(event, keys[0], None):
            return {key: getattr(event, key) for key in keys}
    return None
