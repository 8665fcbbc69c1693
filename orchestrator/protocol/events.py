"""The events that senders publish, in the units that senders use."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self, get_args

from pydantic import ConfigDict, Field, model_validator

from orchestrator.protocol import limits
from orchestrator.protocol.fields import (
    Bandwidth,
    Bound,
    ChainBandwidth,
    Functions,
    Id,
    Milliseconds,
    StrictModel,
    Time,
)
from orchestrator.protocol.hardware import NodeKeys
from orchestrator.protocol.match import Match
from orchestrator.protocol.rules import Grouping, ServiceRules

Users = Annotated[int, Field(ge=1, le=limits.USERS)]


class _Event(StrictModel):
    model_config = ConfigDict(strict=True)

    event_id: Id | None = None
    time: Time | None = None
    dry_run: bool = False


class Arrival(ServiceRules, _Event):
    model_config = ConfigDict(strict=True)

    type: Literal["arrival"]
    chain: Id
    source: Id
    target: Id
    users: Users
    service: Id | None = None
    vnfs: Functions | None = None
    max_latency_ms: Bound | None = None
    bandwidth_kbps: ChainBandwidth | None = None
    match: Match | None = None
    pinned: bool = False
    apart: Grouping | None = None

    @model_validator(mode="after")
    def _names_its_functions_once(self) -> Self:
        if (self.service is None) == (self.vnfs is None):
            raise ValueError("service, vnfs: give exactly one of the two")
        return self


class Departure(_Event):
    type: Literal["departure"]
    chain: Id


class Resize(_Event):
    type: Literal["resize"]
    chain: Id
    users: Users


class Renew(_Event):
    type: Literal["renew"]
    chain: Id | None = None


class Relocate(_Event):
    type: Literal["relocate"]
    chain: Id
    avoid: Annotated[list[Id], Field(max_length=limits.CHAIN_LENGTH)]


class NetworkEvent(_Event):
    pass


class NodeEvent(NetworkEvent):
    type: Literal["node_down", "node_drain"]
    node: Id


class NodeUp(NetworkEvent):
    type: Literal["node_up"]
    node: Id
    keep_drain: bool = False


class NodeUpdate(NodeKeys, NetworkEvent):
    model_config = ConfigDict(strict=True)

    type: Literal["node_update"]
    node: Id

    @model_validator(mode="after")
    def _updates_something(self) -> Self:
        if all(getattr(self, key) is None for key in NodeKeys.model_fields):
            raise ValueError(f"give at least one of {', '.join(NodeKeys.model_fields)}")
        return self


class LinkEvent(NetworkEvent):
    type: Literal["link_down", "link_up"]
    source: Id
    target: Id


class LinkUpdate(NetworkEvent):
    type: Literal["link_update"]
    source: Id
    target: Id
    latency_ms: Milliseconds | None = None
    bandwidth_mbps: Bandwidth | None = None

    @model_validator(mode="after")
    def _updates_something(self) -> Self:
        if self.latency_ms is None and self.bandwidth_mbps is None:
            raise ValueError("latency_ms, bandwidth_mbps: give at least one of the two")
        return self


class Consolidate(_Event):
    type: Literal["consolidate"]
    max_moves: Annotated[int, Field(ge=0)] | None = None
    decided_at: Time | None = None  # In an export: the daemon's clock. A daemon takes its own.


_OfNetwork = NodeEvent | NodeUp | NodeUpdate | LinkEvent | LinkUpdate
Event = Arrival | Departure | Resize | Renew | Relocate | _OfNetwork | Consolidate

RELOAD = "reload"
"""The type under which a reloaded topology is counted. No sender can give it."""

RELOAD_EVENT = b"(reload)"
"""What the journal has in place of its event."""

EVENT_TYPES: Mapping[str, type[Event]] = {
    name: shape
    for shape in get_args(Event)
    for name in get_args(shape.model_fields["type"].annotation)
}
