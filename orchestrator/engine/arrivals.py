"""Turns an arrival into a chain's requirements, and a chain back into its arrival.

A field that `Arrival` shares by name with `Chain` or `ChainRules` is copied both ways by itself.
"""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any, cast

from orchestrator.engine.names import look_up
from orchestrator.model import (
    INLINE_SERVICE,
    NO_RULES,
    Catalogue,
    Chain,
    ChainRules,
    Service,
    Topology,
    spelling_in,
    unless_zero,
)
from orchestrator.model.units import MS, UNBOUNDED
from orchestrator.protocol.events import UPDATABLE, Arrival, Update
from orchestrator.protocol.fields import in_kbps, per_virtual_link
from orchestrator.protocol.parsing import Fields, InvalidEventError, parse
from orchestrator.protocol.rules import requirement_of

_CONVERTED = {"service", "source", "target", "match", "require", "apart"}
_SHARED = Arrival.model_fields.keys() - _CONVERTED
_COPIED: Mapping[str, object] = {f.name: f.default for f in fields(Chain) if f.name in _SHARED}
_COPIED_RULES = [name for name in ChainRules._fields if name in _SHARED]


def chain_of(
    event: Arrival, topology: Topology, catalogue: Catalogue, was: Chain | None = None
) -> Chain:
    """The requirements of an arrival: its service's, with its own on top.

    For an update, `was` is the live chain. It may keep an end point that has left the topology.
    """
    source = _end_point("source", event.source, topology, kept=was.source if was else None)
    target = _end_point("target", event.target, topology, kept=was.target if was else None)
    if event.service is not None:
        name = spelling_in(catalogue.services, event.service)
        service = look_up("service", "service", name, catalogue.services)
    else:
        name = INLINE_SERVICE
        functions = tuple(spelling_in(catalogue.cores_per_user, vnf) for vnf in event.vnfs or ())
        service = Service(functions, UNBOUNDED, per_virtual_link(0, len(functions)))
    bandwidth, reply = service.bandwidth_per_user, service.reply_per_user
    if event.bandwidth_kbps is not None:
        bandwidth = _rates("bandwidth_kbps", event.bandwidth_kbps, service)
    if event.reply_kbps is not None:
        reply = unless_zero(_rates("reply_kbps", event.reply_kbps, service))
    own = _own_rules(event)
    return Chain(
        id=event.chain,
        service=name,
        source=source,
        target=target,
        functions=service.functions,
        cores_per_user=tuple(
            look_up("vnfs", "vnf", vnf, catalogue.cores_per_user) for vnf in service.functions
        ),
        bandwidth_per_user=bandwidth,
        reply_per_user=reply,
        delays=catalogue.delays_of(service.functions),
        bound=service.bound if event.max_latency_ms is None else round(event.max_latency_ms * MS),
        match=None if event.match is None else event.match.model_dump(exclude_none=True),
        own=("bound",) * (event.max_latency_ms is not None)
        + ("bandwidth_per_user",) * (event.bandwidth_kbps is not None)
        + ("reply_per_user",) * (event.reply_kbps is not None)
        + tuple(own),
        rules=catalogue.rules_for(service, own),
        **{name: getattr(event, name) for name in _COPIED},
    )


def _rates(field: str, kbps: float | list[float], service: Service) -> tuple[int, ...]:
    try:
        return per_virtual_link(kbps, len(service.functions))
    except ValueError as error:
        raise InvalidEventError("bad_field", f"{field}: {error}") from None


def _end_point(field: str, name: str, topology: Topology, kept: str | None) -> str:
    return kept if name == kept else look_up(field, "node", name, topology.nodes).id


def _own_rules(event: Arrival) -> dict[str, Any]:
    own = {
        "own_require": requirement_of(event.require) if event.require else None,
        "apart": event.apart and event.apart.as_rule(),
        **{name: getattr(event, name) for name in _COPIED_RULES},
    }
    return {key: value for key, value in own.items() if value is not None}


def copied_fields(chain: Chain) -> Fields:
    """The fields that a chain has just as its arrival gave them, unless they have their default."""
    values = {name: getattr(chain, name) for name in _COPIED}
    return {name: value for name, value in values.items() if value != _COPIED[name]}


def arrival_of(chain: Chain, catalogue: Catalogue) -> Fields:
    """An arrival that would give this very chain under the present catalogue, as far as one can.

    Where the catalogue has changed since the chain arrived, the arrival spells out the old values.
    """
    own, rules = {*chain.own, *catalogue.changes_for(chain)}, chain.rules
    inline = chain.service not in catalogue.services or "functions" in own
    if inline:
        own.update(
            name for name in _COPIED_RULES if getattr(rules, name) != getattr(NO_RULES, name)
        )
    if inline and chain.service != INLINE_SERVICE:
        own |= {"bound", "bandwidth_per_user", *["reply_per_user"] * bool(chain.reply_per_user)}
    require = rules.require if inline else rules.own_require
    event = {
        "type": "arrival",
        "chain": chain.id,
        "source": chain.source,
        "target": chain.target,
        **copied_fields(chain),
        "service": None if inline else chain.service,
        "vnfs": list(chain.functions) if inline else None,
        "max_latency_ms": chain.bound / MS if "bound" in own and chain.bound < UNBOUNDED else None,
        "bandwidth_kbps": in_kbps(chain.bandwidth_per_user)
        if "bandwidth_per_user" in own
        else None,
        "reply_kbps": in_kbps(chain.reply_per_user) if "reply_per_user" in own else None,
        "match": chain.match,
        "require": {label: list(values) for label, values in require.items()} or None,
        "apart": rules.apart and rules.apart.as_given(),
        **{name: getattr(rules, name) for name in _COPIED_RULES if name in own},
    }
    return {key: value for key, value in event.items() if value is not None}


def as_admitted(chain: Chain, present: Catalogue) -> Fields:
    """A chain's arrival with all its updates, whatever has happened to the catalogue since."""
    return arrival_of(chain, _catalogue_of(chain, present))


def updated(chain: Chain, event: Update, topology: Topology, catalogue: Catalogue) -> Chain:
    """Return a chain with the fields that an update gives, and without those that it sets to null.

    Unless the update names a service or functions, it leaves the chain on its old catalogue.
    """
    given = event.model_dump(include=event.model_fields_set & UPDATABLE.keys())
    admitted_with = _catalogue_of(chain, catalogue)
    keys = arrival_of(chain, admitted_with)
    named = {key: given[key] for key in ("service", "vnfs") if given.get(key) is not None}
    if any(keys.get(key) != value for key, value in named.items()):
        keys |= {"service": None, "vnfs": None}
    else:
        catalogue = admitted_with
    keys = {key: value for key, value in (keys | given).items() if value is not None}
    new = chain_of(cast(Arrival, parse(keys)), topology, catalogue, chain)
    if "avoid" not in chain.own:
        return new
    rules = new.rules._replace(avoid=chain.rules.avoid).or_none()
    return replace(new, rules=rules, own=(*new.own, "avoid"))


def _catalogue_of(chain: Chain, present: Catalogue) -> Catalogue:
    """Rebuild the catalogue that a chain was admitted with, as far as the chain shows it."""
    if not present.outdates(chain) and chain.service in (INLINE_SERVICE, *present.services):
        return present
    own, rules = set(chain.own), chain.rules
    now = present.services.get(chain.service) or Service((), chain.bound, ())
    rates = own if len(now.functions) == len(chain.functions) else ()
    of_service = {
        name: getattr(now.rules if name in own else rules, name) for name in _COPIED_RULES
    }
    service = Service(
        chain.functions,
        now.bound if "bound" in own else chain.bound,
        (now if "bandwidth_per_user" in rates else chain).bandwidth_per_user,
        ChainRules((now.rules if "own_require" in own else rules).require, **of_service).or_none(),
        (now if "reply_per_user" in rates else chain).reply_per_user,
    )
    costs = dict(zip(chain.functions, chain.cores_per_user, strict=True))
    services = {} if chain.service == INLINE_SERVICE else {chain.service: service}
    stateful, delays = frozenset(rules.stateful), zip(chain.functions, chain.delays, strict=False)
    return Catalogue(costs, services, rules.require_by_function, stateful, delays=dict(delays))
