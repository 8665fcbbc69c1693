"""Looks up what an event names, and says which known name is nearest when it is not there."""

from collections.abc import Mapping
from typing import TypeVar

from orchestrator.errors import quote, unknown
from orchestrator.model import (
    Link,
    Topology,
)
from orchestrator.protocol.parsing import InvalidEventError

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
