"""The events that senders publish, in the units that senders use.

Each field is declared here once. Its type and description give its flag in `sfcd send`, its column
in a table, its entry in the JSON Schema and its row in the manual.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Literal, Self, cast, get_args

from pydantic import ConfigDict, Field, create_model, model_validator

from orchestrator.protocol import limits
from orchestrator.protocol.fields import (
    Bandwidth,
    Bound,
    ChainBandwidth,
    Functions,
    Id,
    Milliseconds,
    Note,
    StrictModel,
    Time,
    about,
)
from orchestrator.protocol.hardware import NodeKeys
from orchestrator.protocol.match import Match
from orchestrator.protocol.rules import Grouping, Selector, ServiceRules

_ChainId = Annotated[Id, about("The chain's id.")]
_NodeId = Annotated[Id, about("The node's id.")]
_Source = Annotated[Id, about("The node at which the chain or link starts.")]
_Target = Annotated[Id, about("The node at which the chain or link ends.")]
_KeepDrain = Annotated[bool, about("End only the failure, and leave a drain in force.")]
_ServerOnly = Annotated[
    bool, about("Only the node's server has failed, or is back. Its switch is left as it is.")
]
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
    by: Note | None = about("Who sent the event, as the sender claims. Reports show it.", None)
    comment: Note | None = about("Why the event was sent. Reports show it.", None)


NOTES = "by", "comment"
"""The fields that are only kept for people to read, and play no part in a decision."""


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
        "The latency bound in ms, in place of the service's. Without it, a chain with `vnfs` has"
        " no bound.",
        None,
    )
    bandwidth_kbps: ChainBandwidth | None = about(
        "The bandwidth of each user in kbit/s: one number, or one for each virtual link. Without"
        " it, a chain with `vnfs` reserves no bandwidth.",
        None,
    )
    reply_kbps: ChainBandwidth | None = about(
        "The bandwidth of each user's replies, in the forms of `bandwidth_kbps`. It is reserved on"
        " the same links, the other way.",
        None,
    )
    match: Match | None = about(
        "Which packets belong to the chain, by `src_ip`, `dst_ip`, `protocol`, `src_port` and"
        " `dst_port`.",
        None,
    )
    pinned: bool = about("Never move the chain to save nodes or for another chain's sake.", False)
    apart: Grouping | None = about(
        "A `group` of chains to keep apart, `by` node, route or a label, or by a list of those.",
        None,
    )
    tenant: Id | None = about(
        "Who owns the chain. The catalogue may give each tenant a quota.", None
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


UPDATABLE = {
    name: field
    for name, field in Arrival.model_fields.items()
    if name not in (*_Event.model_fields, "type", "chain")
}


class _Update(_Event):
    type: Literal["update"]
    chain: _ChainId

    @model_validator(mode="after")
    def _keeps_what_a_chain_needs(self) -> Self:
        given = [name for name in UPDATABLE if name in self.model_fields_set]
        if not given:
            raise ValueError(f"give at least one of {', '.join(UPDATABLE)}")
        for name in given:
            if getattr(self, name) is None and UPDATABLE[name].is_required():
                raise ValueError(f"{name}: every chain has one, so it cannot be null")
        return self


if TYPE_CHECKING:

    class Update(_Update): ...

else:
    Update = create_model(
        "Update",
        __base__=_Update,
        __doc__="Changes any fields of a live chain. Null takes an optional one off.",
        **{
            name: (field.rebuild_annotation() | None, about(field.description, None))
            for name, field in UPDATABLE.items()
        },
    )

Member = Arrival | Update | Resize | Departure
_MEMBER_TYPES = "arrival", "update", "resize", "departure"


class Batch(_Event):
    """Carries out several events on chains with one decision: all of them, or none."""

    type: Literal["batch"]
    events: Annotated[
        list[Annotated[Member, Field(discriminator="type")]],
        Field(min_length=1, max_length=limits.BATCH),
    ] = about(f"Up to {limits.BATCH} arrivals, updates, resizes and departures.")

    @model_validator(mode="after")
    def _is_dry_as_a_whole(self) -> Self:
        for index, member in enumerate(self.events):
            if member.dry_run:
                raise ValueError(f"events[{index}].dry_run: only a whole batch can be a dry run")
        return self


class Renew(_Event):
    """Brings one chain, or all, up to date with the present catalogue."""

    type: Literal["renew"]
    chain: Id | None = about("The chain's id. Without it, the event is for all chains.", None)
    tenant: Id | None = about("Renew only this tenant's chains.", None)


class Relocate(_Event):
    """Moves a chain's functions off some nodes. Only a repair may bring them back there."""

    type: Literal["relocate"]
    chain: _ChainId
    avoid: Annotated[list[Id], Field(max_length=limits.CHAIN_LENGTH)] = about(
        "The nodes that the chain's functions must stay off. An empty list allows all again."
    )


class NetworkEvent(_Event):
    """A fact about the network. It is accepted whatever it does to the chains."""


class NodesEvent(NetworkEvent):
    """An event about one node, or about all nodes with some labels at once."""

    node: Id | None = about("The node's id.", None)
    labels: Selector | None = about(
        "In place of `node`, all nodes that have these labels, as in `site=fra`.", None
    )

    @model_validator(mode="after")
    def _names_its_nodes_once(self) -> Self:
        if self.node is None and self.labels is None:
            raise ValueError("node: is required, unless the event has `labels`")
        if self.node is not None and self.labels is not None:
            raise ValueError("node, labels: give only one of the two")
        return self


class NodeDown(NodesEvent):
    """Says that a node has failed. It neither hosts nor forwards."""

    type: Literal["node_down"]
    server_only: _ServerOnly = False


class NodeDrain(NodesEvent):
    """Moves functions off a node, where that keeps their chains within their bounds."""

    type: Literal["node_drain"]
    all_traffic: bool = about("Also reroute the chains that only pass through the node.", False)


class NodeUp(NodesEvent):
    """Ends a node's failure and its drain."""

    type: Literal["node_up"]
    keep_drain: _KeepDrain = False
    server_only: _ServerOnly = False


class NodeUpdate(NodeKeys, NetworkEvent):
    """Changes some of the keys that a node has in the topology."""

    model_config = ConfigDict(strict=True)

    type: Literal["node_update"]
    node: _NodeId
    any_function: bool = about("Lift the node's `functions` limit, so that it runs any.", False)

    @model_validator(mode="after")
    def _updates_something(self) -> Self:
        if self.any_function and self.functions is not None:
            raise ValueError("functions, any_function: give only one of the two")
        if not self.any_function and all(
            getattr(self, key) is None for key in NodeKeys.model_fields
        ):
            raise ValueError(f"give at least one of {', '.join(NodeKeys.model_fields)}")
        return self


class LinkEvent(NetworkEvent):
    """An event about both ways of a link, unless the link is directed."""

    source: _Source
    target: _Target


class LinkDown(LinkEvent):
    """Says that a link has failed."""

    type: Literal["link_down"]


class LinkDrain(LinkEvent):
    """Reroutes traffic off a link, where that keeps its chains within their bounds."""

    type: Literal["link_drain"]


class LinkUp(LinkEvent):
    """Ends a link's failure and its drain."""

    type: Literal["link_up"]
    keep_drain: _KeepDrain = False


class LinkUpdate(LinkEvent):
    """Changes a link's latency, its bandwidth or both."""

    type: Literal["link_update"]
    latency_ms: Milliseconds | None = about("The link's one-way latency in ms.", None)
    bandwidth_mbps: Bandwidth | None = about("The link's bandwidth each way, in Mbit/s.", None)

    @model_validator(mode="after")
    def _updates_something(self) -> Self:
        if self.latency_ms is None and self.bandwidth_mbps is None:
            raise ValueError("latency_ms, bandwidth_mbps: give at least one of the two")
        return self


class Budgeted(_Event):
    """An event that changes healthy chains, and so spends from the budget of moves."""

    max_moves: Annotated[int, Field(ge=0)] | None = about(
        "The most chains that this event may move or reroute.", None
    )
    decided_at: Time | None = about(
        "In an export, the daemon's clock, by which it counted the budget of moves. A daemon"
        " ignores it.",
        None,
    )


class Consolidate(Budgeted):
    """Moves chains so that fewer nodes stay active."""

    type: Literal["consolidate"]
    move_stateful: bool = about(
        "Let this one pass move stateful functions too, which lose their connections.", False
    )


class Rebalance(Budgeted):
    """Moves chains until no node or link is in its headroom, where that can be done."""

    type: Literal["rebalance"]


class Reroute(Budgeted):
    """Brings one chain, or all, back to clearly quicker paths. No function moves."""

    type: Literal["reroute"]
    chain: Id | None = about("The chain's id. Without it, the event is for all chains.", None)


_OfNodes = NodeDown | NodeDrain | NodeUp | NodeUpdate
_OfLinks = LinkDown | LinkDrain | LinkUp | LinkUpdate
Unbudgeted = Member | Batch | Renew | Relocate | _OfNodes | _OfLinks
Event = Unbudgeted | Consolidate | Reroute | Rebalance

RELOAD = "reload"
"""The type under which a reloaded topology is counted. No sender can give it."""

RELOAD_EVENT = b"(reload)"
"""What the journal has in place of a reload's event."""

EVENT_TYPES: Mapping[str, type[Event]] = {
    name: shape
    for shape in get_args(Event)
    for name in get_args(shape.model_fields["type"].annotation)
}
BUDGETED_TYPES = {name for name, shape in EVENT_TYPES.items() if issubclass(shape, Budgeted)}


def members_of(event: Event | None) -> Sequence[Member]:
    """Return a batch's events, or the event itself if it could be in a batch, or else nothing."""
    # The type is compared as text, since `isinstance` is slow for pydantic's models.
    if event is None:
        return ()
    if event.type == "batch":
        return event.events
    return (cast(Member, event),) if event.type in _MEMBER_TYPES else ()
