"""Events and decisions in a few words, for people."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby

from orchestrator.placing import ChainChange
from orchestrator.protocol.decisions import Decision, Plan
from orchestrator.protocol.events import UPDATABLE, Arrival, Batch, Departure, Event, Resize, Update


def event_in_words(event: Event | None, kind: str | None) -> str:
    match event:
        case Arrival():
            return f"+ {event.chain} {event.service or 'custom'} {event.source} → {event.target}"
        case Departure():
            return f"- {event.chain}"
        case Resize():
            return f"resize {event.chain} to {_counted(event.users, 'user')}"
        case Batch():
            return f"batch of {_counted(len(event.events), 'event')}"
        case Update():
            given = (name for name in UPDATABLE if name in event.model_fields_set)
            return f"update {event.chain}: {', '.join(given)}"
        case None:
            return kind or "?"
    fields = event.model_dump(exclude={"type", "event_id", "time"}, exclude_defaults=True)
    words = [value if isinstance(value, str) else f"{key}={value}" for key, value in fields.items()]
    return " ".join([event.type, *words])


def result_in_words(
    decision: Decision, subject: str | None = None, changes: Sequence[ChainChange] = ()
) -> str:
    """Summarise a decision in one line.

    `subject` is the event's own chain, which is not named again. With `changes`, the line can tell
    moves from reroutes.
    """
    if decision["reason"]:
        return decision["reason"]["message"]
    if "truncated" in decision:
        return f"too large for the broker; the daemon has it at {decision['truncated']['http']}"
    if (plan := decision.get("plan")) is None:
        return _changes_in_words(decision, subject, "emptied", changes)
    words = _changes_in_words(plan, subject, "would empty")
    return words if "gain" in plan else f"in a dry run, {words or 'no chain changes'}"


def _changes_in_words(
    decision: Decision | Plan,
    subject: str | None,
    emptied: str,
    changes: Sequence[ChainChange] = (),
) -> str:
    if "freed_nodes" in decision:
        return _emptying(emptied, decision["freed_nodes"], len(decision["chains"]))
    last = {entry["chain"]: entry for entry in decision["chains"]}  # A chain may take two steps.
    changed = [entry for entry in last.values() if entry["state"] != "removed"]
    how = {change.name: change.result for change in changes}
    unsure = "rerouted or moved" if decision["instances"] else "rerouted"
    if len(changed) == 1 and changed[0]["state"] == "placed":
        nodes = " ".join(node for node, _ in groupby(changed[0]["nodes"]))
        name = "" if changed[0]["chain"] == subject else f"{changed[0]['chain']} "
        parts = [f"{name}on {nodes}, {changed[0]['latency_ms']:.1f} ms"]
    else:
        results = Counter(
            how.get(e["chain"], unsure) if e["state"] == "placed" else e["state"] for e in changed
        )
        parts = [f"{count} {result}" for result, count in results.items()]
    if decision.get("remaining"):
        parts.append(f"{len(decision['remaining'])} left behind")
    return ", ".join(parts)


def _emptying(verb: str, nodes: list[str], moves: int) -> str:
    return (
        f"{verb} {' '.join(nodes)} with {_counted(moves, 'move')}" if nodes else "nothing to gain"
    )


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
