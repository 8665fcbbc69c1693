"""Works out the events that make the live chains those of a file.

The plan depends only on the file and the present state. So it is empty once it has been carried
out, and after an interruption a new plan holds just what is left to do.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, cast

from orchestrator.engine import Engine
from orchestrator.engine.arrivals import as_admitted, updated
from orchestrator.errors import quote
from orchestrator.model import Chain, Configuration, spelling_in
from orchestrator.protocol import limits
from orchestrator.protocol.decisions import Decision, Reason
from orchestrator.protocol.events import UPDATABLE, Update
from orchestrator.protocol.parsing import Fields, InvalidEventError, parse

_BATCH_BYTES = limits.PAYLOAD_BYTES - 10_000  # This leaves room for an id, `by` and `comment`.
_TRIES_AT_A_TRADE = 10  # Each leaves out the chain at which the last one failed.

FieldChanges = dict[str, tuple[Any, Any]]
"""For each field that changes, its value before and after. None means that it is not set."""


@dataclass
class ChainPlan:
    added: list[str] = field(default_factory=list)
    changed: dict[str, FieldChanges] = field(default_factory=dict)
    removed: list[str] = field(default_factory=list)
    unchanged: int = 0
    not_in_file: list[str] = field(default_factory=list)  # those that a prune would remove
    refused: dict[str, Reason] = field(default_factory=dict)  # No event is sent for these.
    objection: str | None = None  # why the prune needs --force
    events: list[Fields] = field(default_factory=list)


def plan_for(
    engine: Engine, wanted: Sequence[Fields], *, prune: bool, tenant: str | None = None
) -> ChainPlan:
    """`tenant` confines the prune, and keeps the file from taking other tenants' chains.

    It also owns the file's chains, if none of them has an owner.
    """
    live = {name: each.chain for name, each in sorted(engine.state.chains.items())}
    if tenant is not None and not any("tenant" in fields for fields in wanted):
        wanted = [fields | {"tenant": tenant} for fields in wanted]
    plan, events = ChainPlan(), []
    for fields in wanted:
        name = fields["chain"]
        if (chain := live.get(name)) is None:
            plan.added.append(name)
            events.append({"type": "arrival", "users": 1, **fields})
        elif tenant is not None and chain.tenant not in (None, tenant, fields.get("tenant")):
            message = f"it belongs to tenant {quote(chain.tenant)}"
            plan.refused[name] = Reason(code="other_tenant", message=message)
        elif changes := _changes(chain, fields, engine.configuration):
            plan.changed[name] = changes
            events.append(_update(name, {key: new for key, (_, new) in changes.items()}))
        else:
            plan.unchanged += 1

    by_name = {fields["chain"]: fields for fields in wanted}
    in_scope = [name for name, chain in live.items() if tenant in (None, chain.tenant)]
    absent = [name for name in in_scope if name not in by_name]
    if prune:
        listed = sum(tenant in (None, fields.get("tenant")) for fields in wanted)
        plan.removed, plan.objection = absent, _objection(len(absent), len(in_scope), listed)
        if plan.objection and tenant is not None:
            plan.objection = f"for tenant {quote(tenant)}, {plan.objection}"
    else:
        plan.not_in_file = absent
    plan.events = [{"type": "departure", "chain": name} for name in plan.removed]
    plan.events += _grouped(sorted(events, key=lambda x: _turn_of(x, live, engine)), by_name)
    return plan


def _update(name: str, fields: Fields) -> Fields:
    return {"type": "update", "chain": name, **fields}


def _changes(chain: Chain, wanted: Fields, configuration: Configuration) -> FieldChanges:
    """Compare a live chain with its entry. A new catalogue is no change: `renew` is for that."""
    catalogue = configuration.catalogue
    old = as_admitted(chain, catalogue)
    new = {"users": chain.users, **wanted}
    if "service" in new:
        new["service"] = spelling_in((chain.service,), new["service"])
    if "vnfs" in new:
        new["vnfs"] = [spelling_in(set(chain.functions), vnf) for vnf in new["vnfs"]]
    differing = {key: new.get(key) for key in UPDATABLE if new.get(key) != old.get(key)}
    if not differing:
        return {}
    try:  # Values may be written differently and mean the same, as `5` and `[5, 5]` do.
        after = updated(chain, cast(Update, parse(_update(chain.id, differing))), *configuration)
    except InvalidEventError:
        pass  # The daemon will refuse the update, and say why.
    else:
        if after == chain:
            return {}
        meant = as_admitted(after, catalogue)
        differing = {k: v for k, v in differing.items() if meant.get(k) != old.get(k)}
    return {key: (old.get(key), value) for key, value in differing.items()}


def _objection(removed: int, live: int, listed: int) -> str | None:
    """Guard against a file that is empty, cut short, or not the one that was meant."""
    if removed and (removed == live or removed > listed):
        return f"it would remove {removed:,} of {live:,} live chains, and the file has {listed:,}"
    return None


def _turn_of(event: Fields, live: Mapping[str, Chain], engine: Engine) -> tuple[int, int]:
    """A sort key: chains that shrink, then other live ones, then new ones, each by priority."""
    if chain := live.get(event["chain"]):
        stage, priority = int(event.get("users", chain.users) >= chain.users), chain.rules.priority
    else:
        services = engine.catalogue.services
        service = services.get(spelling_in(services, event.get("service", "")))
        stage, priority = 2, service.rules.priority if service else 0
    return stage, -(priority if event.get("priority") is None else event["priority"])


def _grouped(events: list[Fields], wanted: Mapping[str, Fields]) -> Iterator[Fields]:
    """Put the events of each `apart` group in a batch, at the turn of its first."""
    groups: dict[tuple[str, str], list[Fields]] = {}
    for event in events:
        apart = wanted[event["chain"]].get("apart")
        key = ("group", apart["group"]) if apart else ("chain", event["chain"])
        groups.setdefault(key, []).append(event)
    for group in groups.values():
        for members in _within_limits(group):
            yield {"type": "batch", "events": members} if members[1:] else members[0]


def rehearse(engine: Engine, events: Sequence[Fields], now: float) -> list[tuple[Fields, Decision]]:
    """Carry out a plan's events on a copy of the daemon's engine, and find an order that works.

    Return the events to send, each with its decision here. Departures and changes all have their
    turn before any new chain, which could take the room that one of them waits for.
    """
    changes = [each for each in events if any(x["type"] != "arrival" for x in members_in(each))]
    arrivals = [each for each in events if all(x["type"] == "arrival" for x in members_in(each))]
    done: list[tuple[Fields, Decision]] = []
    while True:  # A refused change may fit once another has been made.
        tried = [(event, engine.handle(event, now).decision) for event in changes]
        done += (each for each in tried if not each[1]["reason"])
        refused = [each for each in tried if each[1]["reason"]]
        changes = [event for event, _ in refused]
        if len(refused) == len(tried):
            rejected = [event for event, decision in refused if decision["status"] == "rejected"]
            if (trade := _trade(engine, rejected, now)) is None:
                break
            done.append(trade)
            changes = [each for each in changes if members_in(each)[0] not in trade[0]["events"]]
    return done + refused + [(event, engine.handle(event, now).decision) for event in arrivals]


def _trade(engine: Engine, events: list[Fields], now: float) -> tuple[Fields, Decision] | None:
    """Try refused changes as one batch, since each may need what another gives up."""
    for _ in range(_TRIES_AT_A_TRADE):
        members = next(_within_limits([x for event in events for x in members_in(event)]))
        if len(whole := [each for each in events if members_in(each)[-1] in members]) < 2:
            break
        batch = {"type": "batch", "events": [x for event in whole for x in members_in(event)]}
        decision = engine.handle(batch, now).decision
        if not (failed := decision.get("failed_member")):
            return None if decision["reason"] else (batch, decision)
        events = [x for x in events if all(m["chain"] != failed["chain"] for m in members_in(x))]
    return None


def members_in(event: Fields) -> list[Fields]:
    return cast(list[Fields], event.get("events", [event]))


def _within_limits(events: list[Fields]) -> Iterator[list[Fields]]:
    members, size = list[Fields](), 0
    for event in events:
        own = len(json.dumps(event, ensure_ascii=False).encode()) + 2  # as the sender writes it
        if members and (len(members) == limits.BATCH or size + own > _BATCH_BYTES):
            yield members
            members, size = [], 0
        members.append(event)
        size += own
    yield members
