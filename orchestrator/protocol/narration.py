"""Events and decisions in a few words, for people."""

from collections import Counter
from collections.abc import Collection, Sequence
from itertools import groupby
from math import ceil

from orchestrator.errors import some_of
from orchestrator.placing import ChainChange
from orchestrator.protocol.decisions import ChainEntry, Decision, Plan
from orchestrator.protocol.events import (
    NOTES,
    UPDATABLE,
    Arrival,
    Batch,
    Departure,
    Event,
    NodesEvent,
    Resize,
    Update,
    members_of,
)

_NAMED = 3
_DONE = {"arrival": "placed", "update": "updated", "resize": "updated", "departure": "removed"}


def event_in_words(event: Event | None, kind: str | None) -> str:
    match event:
        case Arrival():
            return f"+ {event.chain} {event.service or 'custom'} {event.source} → {event.target}"
        case Departure():
            return f"- {event.chain}"
        case Resize():
            return f"resize {event.chain} to {_counted(event.users, 'user')}"
        case Batch():
            names = list(dict.fromkeys(each.chain for each in event.events))
            return f"batch of {_counted(len(event.events), 'event')} for {some_of(names, _NAMED)}"
        case Update():
            given = (name for name in UPDATABLE if name in event.model_fields_set)
            return f"update {event.chain}: {', '.join(given)}"
        case None:
            return kind or "?"
    fields = event.model_dump(exclude={"type", "event_id", "time", *NOTES}, exclude_defaults=True)
    labels = fields.pop("labels", {}) if isinstance(event, NodesEvent) else {}
    words = [f"{key}={value}" for key, value in labels.items()]
    words += [x if isinstance(x, str) else f"{key}={x}" for key, x in fields.items()]
    return " ".join([event.type, *words])


def result_in_words(
    decision: Decision,
    event: Event | None = None,
    changes: Sequence[ChainChange] = (),
    *,
    names_its_chain: bool = False,
) -> str:
    """Summarise a decision in one line. By default it does not name the event's own chain.

    With `changes`, the line can tell moves from reroutes, and both from changes in place.
    """
    if decision["reason"]:
        return "in a dry run, " * ("plan" in decision) + decision["reason"]["message"]
    if "truncated" in decision:
        return f"too large for the broker; the daemon has it at {decision['truncated']['http']}"
    plan = decision.get("plan")
    details = plan or decision
    if "freed_nodes" in details:
        verb = "would empty" if plan else "emptied"
        return _emptying(verb, details["freed_nodes"], len(last_entries(details)))
    words = _changes_in_words(details, event, changes, names_its_chain)
    if plan and isinstance(event, Departure):
        words = ", ".join(filter(None, [f"{event.chain} would be removed", words]))
    if plan or (event and event.type in ("renew", "reroute", "rebalance")):
        words = words or "no chain changes"
    words = "; ".join(filter(None, [words, _headroom_in_words(details)]))
    return f"in a dry run, {words}" if plan else words


def last_entries(decision: Decision | Plan) -> dict[str, ChainEntry]:
    """Return each chain's final entry. A chain that takes two steps is listed twice."""
    return {entry["chain"]: entry for entry in decision["chains"]}


def boots_in_words(entries: Collection[ChainEntry]) -> list[str]:
    """Say how many of these chains wait for a boot, without an old path and with one."""
    parts = []
    for is_dark, how in (True, "dark"), (False, "on the old path"):
        if boots := [x["boot"] for x in entries if "boot" in x and x["boot"]["dark"] == is_dark]:
            nodes = sorted({node for boot in boots for node in boot["nodes"]})
            seconds = max(boot["seconds"] for boot in boots)
            count = f"{len(boots)} " if len(entries) > 1 else ""
            parts.append(
                f"{count}{how} for about {ceil(seconds):,} s"
                f" while {some_of(nodes, _NAMED)} {'boot' if nodes[1:] else 'boots'}"
            )
    return parts


def unserved_after(decision: Decision) -> Counter[str]:
    """Count the chains that a decision leaves `degraded`, and those that it leaves `stranded`."""
    states = (entry["state"] for entry in last_entries(decision).values())
    return Counter(state for state in states if state in ("degraded", "stranded"))


def _changes_in_words(
    decision: Decision | Plan,
    event: Event | None,
    changes: Sequence[ChainChange],
    names_its_chain: bool,
) -> str:
    entries, subject = last_entries(decision), getattr(event, "chain", None)
    if subject in entries and entries[subject]["state"] == "removed":
        del entries[subject]
    parts, first = [], next(iter(entries)) if len(entries) == 1 else subject
    if first in entries and entries[first]["state"] == "placed":
        entry = entries.pop(first)
        nodes = " ".join(node for node, _ in groupby(entry["nodes"]))
        name = "" if first == subject and not names_its_chain else f"{first} "
        parts.append(f"{name}on {nodes}, {entry['latency_ms']:.1f} ms")
    how = {each.chain: _DONE[each.type] for each in members_of(event)}
    how |= dict.fromkeys(decision.get("moved", ()), "moved")
    how |= dict.fromkeys(decision.get("restored", ()), "restored")
    how |= {change.name: change.result for change in changes}
    unsure = "rerouted or moved" if decision["instances"] else "rerouted"
    unsure = "updated" if event and event.type == "renew" else unsure
    results = Counter(
        how.get(name, unsure) if entry["state"] == "placed" else entry["state"]
        for name, entry in entries.items()
    )
    parts += [f"{count} {result}" for result, count in results.items()]
    parts += boots_in_words(last_entries(decision).values())
    if decision.get("remaining"):
        parts.append(f"{len(decision['remaining'])} left behind")
    if "passing" in decision:
        parts.append(f"{decision['passing']} still passing")
    if codes := {each["code"] for each in decision.get("warnings", ())}:
        parts.append("with a warning" if "similar_tenant" in codes else "with a clash of matches")
    return ", ".join(parts)


def _headroom_in_words(decision: Decision | Plan) -> str:
    if "in_headroom" not in decision:
        return "a rebalance would help" if decision.get("rebalance_would_help") else ""
    nodes = [x["node"] for x in decision["in_headroom"] if "node" in x]
    links = {
        frozenset((x["source"], x["target"])) for x in decision["in_headroom"] if "source" in x
    }
    left = [_counted(len(x), noun) for x, noun in ((nodes, "node"), (links, "link")) if x]
    return f"headroom is still in use on {' and '.join(left)}" if left else "no headroom is in use"


def _emptying(verb: str, nodes: list[str], moves: int) -> str:
    return (
        f"{verb} {' '.join(nodes)} with {_counted(moves, 'move')}" if nodes else "no node to empty"
    )


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
