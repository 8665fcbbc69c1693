"""Looks up what an event names, and says which known name is nearest when it is not there."""

from collections.abc import Mapping
from typing import Any, TypeVar

from orchestrator.errors import quote, unknown
from orchestrator.model import (
    INLINE_SERVICE,
    Apart,
    Catalogue,
    Chain,
    Link,
    Service,
    Topology,
    spelling_in,
)
from orchestrator.model.units import MS, UNBOUNDED
from orchestrator.protocol.events import Arrival
from orchestrator.protocol.fields import per_virtual_link
from orchestrator.protocol.parsing import InvalidEventError
from orchestrator.protocol.rules import requirement_of

T = TypeVar("T")


def look_up(field: str, kind: str, name: str, known: Mapping[str, T]) -> T:
    if name not in known:
        raise InvalidEventError(f"unknown_{kind}", f"{field}: {unknown(kind, name, known)}")
    return known[name]


def link_of(source: str, target: str, topology: Topology) -> Link:
    look_up("source", "node", source, topology.nodes)
    look_up("target", "node", target, topology.nodes)
    if (source, target) not in topology.link_at:
        neighbours = [far for near, far in topology.link_at if near == source]
        problem = unknown(f"link from {quote(source)} to", target, neighbours)
        raise InvalidEventError("unknown_link", f"target: {problem}")
    return topology.link_at[source, target]


def chain_of(event: Arrival, topology: Topology, catalogue: Catalogue) -> Chain:
    """The requirements of an arrival: its service's, with its own on top."""
    source = look_up("source", "node", event.source, topology.nodes)
    target = look_up("target", "node", event.target, topology.nodes)
    if event.service is not None:
        name = spelling_in(catalogue.services, event.service)
        service = look_up("service", "service", name, catalogue.services)
    else:
        name = INLINE_SERVICE
        functions = tuple(spelling_in(catalogue.cores_per_user, vnf) for vnf in event.vnfs or ())
        service = Service(functions, UNBOUNDED, per_virtual_link(0, len(functions)))
    bandwidth = service.bandwidth_per_user
    if event.bandwidth_kbps is not None:
        try:
            bandwidth = per_virtual_link(event.bandwidth_kbps, len(service.functions))
        except ValueError as error:
            raise InvalidEventError("bad_field", f"bandwidth_kbps: {error}") from None
    own = _own_rules(event)
    return Chain(
        id=event.chain,
        service=name,
        source=source.id,
        target=target.id,
        users=event.users,
        functions=service.functions,
        cores_per_user=tuple(
            look_up("vnfs", "vnf", vnf, catalogue.cores_per_user) for vnf in service.functions
        ),
        bandwidth_per_user=bandwidth,
        bound=service.bound if event.max_latency_ms is None else round(event.max_latency_ms * MS),
        match=None if event.match is None else event.match.model_dump(exclude_none=True),
        pinned=event.pinned,
        own=("bound",) * (event.max_latency_ms is not None)
        + ("bandwidth_per_user",) * (event.bandwidth_kbps is not None)
        + tuple(own),
        rules=catalogue.rules_for(service, own),
    )


def _own_rules(event: Arrival) -> dict[str, Any]:
    own = {
        "own_require": requirement_of(event.require) if event.require else None,
        "apart": event.apart and Apart(event.apart.group, event.apart.by),
        "max_hops": event.max_hops,
        "priority": event.priority,
    }
    return {key: value for key, value in own.items() if value is not None}
