"""What a request changed, as old and new values in the keys and units that users write."""

from collections.abc import Iterator
from dataclasses import fields
from typing import Any

from orchestrator.engine import Outcome
from orchestrator.engine.arrivals import as_admitted
from orchestrator.model import Catalogue, Chain, Hop, Network
from orchestrator.model.units import CORE, MBPS, MS, UNBOUNDED
from orchestrator.placing import ChainChange
from orchestrator.protocol import events
from orchestrator.protocol.changes import ChangeReceipt
from orchestrator.protocol.fields import in_kbps
from orchestrator.protocol.hardware import keys_of
from orchestrator.reporting.steps import Change, Values

Fault = tuple[str, str]
"""A node or link, and what is wrong with it, as in `("node SEAT", "down")`."""

_LINK_KEYS = {"latency": ("latency_ms", MS), "bandwidth": ("bandwidth_mbps", MBPS)}


def changes_in(outcome: Outcome, event: events.Event, catalogue: Catalogue) -> list[Change]:
    """Return what an accepted event asked for."""
    if members := events.members_of(event):
        by_name = {change.name: change for change in outcome.changes}
        found = [_of_chain(event, x, x.chain, by_name.get(x.chain), catalogue) for x in members]
    elif isinstance(event, events.Renew | events.Relocate):
        found = [
            _of_chain(event, event, change.name, change, catalogue)
            for change in outcome.changes
            if change.before and change.after and change.before.chain != change.after.chain
        ]
    else:
        found = []
    is_for_all = event.type == "renew" and event.chain is None
    if found and (is_for_all or len({x for change in found for x in change.tenants}) > 1):
        return [change._replace(is_shared=True) for change in found]
    if found or not (outcome.changes or outcome.networks or event.by or event.comment):
        return found  # A timer's pass or a monitor's repeated fault that did nothing is left out.
    old, new = _of_network(*outcome.networks) if outcome.networks else (None, None)
    return [
        Change(event.type, event.by, event.comment, getattr(event, "chain", None), (), old, new)
    ]


def change_of_configuration(
    receipt: ChangeReceipt, origin: str, by: str | None, comment: str | None
) -> Change:
    old: dict[str, Any] = {"version": receipt["version"] - 1}
    new: dict[str, Any] = {"version": receipt["version"], "origin": origin}
    for part, difference in receipt["difference"].items():
        for names, is_there in (difference["added"], True), (difference["removed"], False):
            for name in names:
                old[f"{part} {name}: exists"], new[f"{part} {name}: exists"] = (
                    not is_there,
                    is_there,
                )
        for name, values in difference["changed"].items():
            for key, pair in values.items():
                old[f"{part} {name}: {key}"], new[f"{part} {name}: {key}"] = pair
    return Change("apply", by, comment, old=old, new=new)


def _of_chain(
    whole: events.Event,
    event: events.Event,
    name: str,
    change: ChainChange | None,
    catalogue: Catalogue,
) -> Change:
    """Describe `event`, which is `whole` or a member of it. `change` is the net effect of all."""
    _, before, after = change or (name, None, None)
    old: Values | None = None
    new: Values | None = None
    tenants: tuple[str | None, ...]
    if event.type == "arrival":
        tenants, new = (event.tenant,), _given(event)
    elif event.type == "departure":
        tenants = (before.chain.tenant,) if before else ()
    elif before and after:
        was, now = before.chain, after.chain
        tenants = (was.tenant,) if was.tenant == now.tenant else (was.tenant, now.tenant)
        if event.type == "resize":
            old, new = {"users": was.users}, {"users": event.users}
        else:
            old, new = _differing(_values_of(was, catalogue), _values_of(now, catalogue))
    else:  # It changed nothing, or its batch also has the chain's arrival or departure.
        tenants, new = (), _given(event)
    by, comment = event.by or whole.by, event.comment or whole.comment
    return Change(event.type, by, comment, name, tenants, old, new, is_shared=len(tenants) > 1)


def _given(event: events.Event) -> Values:
    values = vars(event)
    return {
        key: values[key] for key in sorted(event.model_fields_set.intersection(events.UPDATABLE))
    }


def _values_of(chain: Chain, catalogue: Catalogue) -> Values:
    """A chain's fields, including those that it has from its service and its functions."""
    return as_admitted(chain, catalogue) | {
        "vnfs": chain.functions,
        "max_latency_ms": chain.bound / MS if chain.bound < UNBOUNDED else None,
        "bandwidth_kbps": in_kbps(chain.bandwidth_per_user),
        "reply_kbps": in_kbps(chain.reply_per_user),
        "cores_per_user": [cores / CORE for cores in chain.cores_per_user],
        "delay_ms": chain.delay / MS,
        "require": {label: list(values) for label, values in chain.rules.require.items()} or None,
        "fail_open": chain.rules.fail_open,
        "priority": chain.rules.priority,
        "max_hops": chain.rules.max_hops,
        "avoid": chain.rules.avoid,
    }


def _differing(old: Values, new: Values) -> tuple[Values, Values]:
    keys = [key for key in {**old, **new} if old.get(key) != new.get(key)]
    return {key: old.get(key) for key in keys}, {key: new.get(key) for key in keys}


def _of_network(before: Network, after: Network) -> tuple[Values, Values]:
    old, new, faults = {}, {}, faults_of(after)
    flipped = [(*x, x not in faults, x in faults) for x in sorted(faults_of(before) ^ faults)]
    for place, key, was, now in *flipped, *updates_between(before, after):
        old[f"{place}: {key}"], new[f"{place}: {key}"] = was, now
    return old, new


def faults_of(network: Network) -> set[Fault]:
    """Return all that is down or drained. Each set in `Conditions` holds one kind of fault."""
    faults = set()
    for field in fields(network.conditions):
        if isinstance(members := getattr(network.conditions, field.name), frozenset):
            what = field.name.removesuffix("_nodes").removesuffix("_hops")
            faults |= {(place_of(network, member), what) for member in members}
    return faults


def updates_between(before: Network, after: Network) -> Iterator[tuple[str, str, Any, Any]]:
    """Yield the place, key, old value and new value of all that an update has changed."""
    for node, update in after.conditions.nodes.items():
        if update != before.conditions.nodes.get(node):
            old, new = _differing(*(keys_of(x.topology.nodes[node]) for x in (before, after)))
            yield from ((place_of(after, node), key, old[key], new[key]) for key in new)
    for field, (key, unit) in _LINK_KEYS.items():
        earlier, configured = getattr(before.conditions, field), getattr(before.configured, field)
        for hop, now in getattr(after.conditions, field).items():
            if (was := earlier.get(hop, configured.get(hop))) != now:
                yield place_of(after, hop), key, was and was / unit, now / unit


def place_of(network: Network, where: str | Hop) -> str:
    """Name a node, or the link of a hop."""
    if isinstance(where, str):
        return f"node {where}"
    link = network.configured.link_at.get(where)
    return "link " + (" > ".join(where) if link and link.directed else " - ".join(sorted(where)))
