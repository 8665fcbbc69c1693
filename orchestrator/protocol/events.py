"""The events that senders publish, in the units that senders use.

Each field is declared here once. Its type and description give its flag in `sfcd send`, its column
in a table, its entry in the JSON Schema and its row in the manual.
"""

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
    about,
)
from orchestrator.protocol.hardware import NodeKeys
from orchestrator.protocol.match import Match
from orchestrator.protocol.rules import Grouping, ServiceRules

_ChainId = Annotated[Id, about("The chain's id.")]
_NodeId = Annotated[Id, about("The node's id.")]
_Source = Annotated[Id, about("The node at which the chain or link starts.")]
_Target = Annotated[Id, about("The node at which the chain or link ends.")]
_Users = Annotated[
    int,
    Field(ge=1, le=limits.USERS),
    about("The number of users. The chain's cores and bandwidth grow with it."),
]


class _Event(StrictModel):
    model_config = ConfigDict(strict=True)

    event_id: Id | None = about(
        "An id that comes back in the decision. An event that is sent again under the same id is"
        " not run again.",
        None,
    )
    time: Time | None = about(
        "The event's time, in seconds or in ISO 8601. Without it, the daemon uses its clock.", None
    )
    dry_run: bool = about("Only say what the event would do.", False)


class Arrival(ServiceRules, _Event):
    """Places a new chain, or is rejected."""

    model_config = ConfigDict(strict=True)

    type: Literal["arrival"]
    chain: _ChainId
    source: _Source
    target: _Target
    users: _Users
    service: Id | None = about("A service of the catalogue, such as `web` or `voip`.", None)
    vnfs: Functions | None = about("The chain's functions in order, in place of a service.", None)
    max_latency_ms: Bound | None = about(
        "The latency bound in ms, in place of the service's. A chain with `vnfs` has none without"
        " it.",
        None,
    )
    bandwidth_kbps: ChainBandwidth | None = about(
        "The bandwidth of each user in kbit/s: one number, or one for each virtual link. A chain"
        " with `vnfs` takes none without it.",
        None,
    )
    match: Match | None = about(
        "Which packets belong to the chain, by `src_ip`, `dst_ip`, `protocol`, `src_port` and"
        " `dst_port`.",
        None,
    )
    pinned: bool = about("Never move the chain to save nodes or for another chain's sake.", False)
    apart: Grouping | None = about(
        "A `group` of chains to keep apart, `by` node, by route or by a label.", None
    )

    @model_validator(mode="after")
    def _names_its_functions_once(self) -> Self:
        if (self.service is None) == (self.vnfs is None):
            raise ValueError("service, vnfs: give exactly one of the two")
        return self


class Departure(_Event):
    """Removes a chain, and gives back its cores and bandwidth."""

    type: Literal["departure"]
    chain: _ChainId


class Resize(_Event):
    """Changes a chain's number of users: in place if it can, or else on other nodes."""

    type: Literal["resize"]
    chain: _ChainId
    users: _Users


class Renew(_Event):
    """Brings one chain, or all, up to date with the present catalogue."""

    type: Literal["renew"]
    chain: Id | None = about("The chain's id. Without it, the event is for all chains.", None)


class Relocate(_Event):
    """Moves a chain's functions off some nodes. Only a repair may bring them back there."""

    type: Literal["relocate"]
    chain: _ChainId
    avoid: Annotated[list[Id], Field(max_length=limits.CHAIN_LENGTH)] = about(
        "The nodes to stay off. An empty list lifts an earlier one."
    )


class NetworkEvent(_Event):
    """A fact about the network. It is always accepted."""


class NodeEvent(NetworkEvent):
    type: Literal["node_down", "node_drain"]
    node: _NodeId


class NodeUp(NetworkEvent):
    """Ends a node's failure and its drain."""

    type: Literal["node_up"]
    node: _NodeId
    keep_drain: bool = about("End only the failure, and leave a drain in force.", False)


class NodeUpdate(NodeKeys, NetworkEvent):
    """Changes some of the keys that a node has in the topology."""

    model_config = ConfigDict(strict=True)

    type: Literal["node_update"]
    node: _NodeId

    @model_validator(mode="after")
    def _updates_something(self) -> Self:
        if all(getattr(self, key) is None for key in NodeKeys.model_fields):
            raise ValueError(f"give at least one of {', '.join(NodeKeys.model_fields)}")
        return self


class LinkEvent(NetworkEvent):
    type: Literal["link_down", "link_up"]
    source: _Source
    target: _Target


class LinkUpdate(NetworkEvent):
    """Changes a link's latency, its bandwidth or both."""

    type: Literal["link_update"]
    source: _Source
    target: _Target
    latency_ms: Milliseconds | None = about("The link's one-way latency in ms.", None)
    bandwidth_mbps: Bandwidth | None = about("The link's bandwidth each way, in Mbit/s.", None)

    @model_validator(mode="after")
    def _updates_something(self) -> Self:
        if self.latency_ms is None and self.bandwidth_mbps is None:
            raise ValueError("latency_ms, bandwidth_mbps: give at least one of the two")
        return self


class Consolidate(_Event):
    """Moves chains so that fewer nodes stay active."""

    type: Literal["consolidate"]
    max_moves: Annotated[int, Field(ge=0)] | None = about(
        "The most chains that this event may move.", None
    )
    decided_at: Time | None = about(
        "In an export, the daemon's clock, by which it counted the budget of moves. A daemon"
        " ignores it.",
        None,
    )


_OfNetwork = NodeEvent | NodeUp | NodeUpdate | LinkEvent | LinkUpdate
Event = Arrival | Departure | Resize | Renew | Relocate | _OfNetwork | Consolidate

RELOAD = "reload"
"""The type under which a reloaded topology is counted. No sender can give it."""

RELOAD_EVENT = b"(reload)"
"""What the journal has in place of a reload's event."""

EVENT_TYPES: Mapping[str, type[Event]] = {
    name: shape
    for shape in get_args(Event)
    for name in get_args(shape.model_fields["type"].annotation)
}
