"""The decisions that the daemon publishes, exactly as they go on the wire."""

from typing import Any, Literal, NotRequired, cast, get_args

from pydantic_core import to_json
from typing_extensions import TypedDict

from orchestrator.model import LiveChain, State
from orchestrator.model.units import CORE, MS

Status = Literal["accepted", "rejected", "invalid"]
STATUSES: tuple[Status, ...] = get_args(Status)
INTERNAL_ERROR = "internal_error"
"""The reason code of an event on which sfcd itself has failed."""


class Reason(TypedDict):
    code: str
    message: str


class Boot(TypedDict):
    """A chain's new place carries traffic only once these nodes' servers are up."""

    nodes: list[str]
    seconds: float  # from the decision, by the nodes' `boot_seconds`
    dark: bool  # The chain has no old path that carries its traffic meanwhile.


class ChainEntry(TypedDict):
    chain: str
    state: Literal["placed", "degraded", "stranded", "removed"]
    nodes: list[str]
    paths: list[list[str]]
    latency_ms: float | None
    boot: NotRequired[Boot]  # only in a decision


class InstanceEntry(TypedDict):
    node: str
    vnf: str
    cores: float


class FailedMember(TypedDict):
    index: int  # in the batch's `events`, from 0
    chain: str


class MatchWarning(TypedDict):
    """Two chains claim some of the same packets, and only one can have them."""

    # Whether `chain` gets those packets or `other` does, and whether it gets them as replies.
    # With `similar_tenant` no packets are at stake, and `other` is the tenant that may be meant.
    code: Literal["match_hides", "match_hidden", "replies_hide", "replies_hidden", "similar_tenant"]
    message: str
    chain: str
    other: str
    wholly: bool  # The hidden chain gets no packet at all.


class InHeadroom(TypedDict):
    """A node, or one way of a link, that a `rebalance` has had to leave in its headroom."""

    node: NotRequired[str]
    source: NotRequired[str]
    target: NotRequired[str]
    reason: Reason


class Extras(TypedDict, total=False):
    """The fields that only some types of event get."""

    remaining: list[str]  # drains, renew, reroute: the chains that the event could not serve
    held_by: dict[str, Reason]  # why, for the first of them, or of those that rules hold
    nodes: list[str]  # an event with `labels`: the nodes that have them
    was_drained: bool  # drains: the node or link was draining or drained already
    passing: int  # a plain node_drain: the other chains that still start, end or pass there
    moved: list[str]  # renew: the chains that have a function on another node now
    freed_nodes: list[str]  # consolidate
    held_nodes: dict[str, Reason]  # consolidate: why each stays active, for the 100 emptiest
    in_headroom: list[InHeadroom]  # rebalance
    rebalance_would_help: bool  # node_up, link_up: only if it is true
    restored: list[str]  # the chains that were degraded or stranded and are placed, if any
    failed_member: FailedMember  # a batch that is not accepted
    warnings: list[MatchWarning]  # arrival, update, batch: only if there is one


class Plan(Extras):
    """What a dry run's event would do."""

    chains: list[ChainEntry]
    instances: list[InstanceEntry]
    active_nodes: int
    gain: NotRequired[int]  # consolidate: the number of freed nodes


class Truncation(TypedDict):
    """Where to get the whole of a message that the broker would not take."""

    bytes: int
    query: str  # a topic
    http: str  # a route


class Decision(Extras):
    seq: int
    event_id: str | None
    status: Status
    reason: Reason | None
    chains: list[ChainEntry]
    instances: list[InstanceEntry]
    active_nodes: int
    plan: NotRequired[Plan]
    truncated: NotRequired[Truncation]  # too large for the broker, so `chains` is left empty


class Snapshot(TypedDict):
    """All chains and instances, as they are once the decision `seq` is carried out."""

    seq: int
    chains: list[ChainEntry]
    instances: list[InstanceEntry]
    active_nodes: int


def as_dry_run(real: Decision, active_nodes: int) -> Decision:
    """Turn a real decision into one that changes nothing and has the changes as its `plan`."""
    plan: dict[str, Any] = dict(real)
    verdict = {key: plan.pop(key) for key in ("seq", "event_id", "status", "reason")}
    if "freed_nodes" in plan:
        plan["gain"] = len(plan["freed_nodes"])
    unchanged = {"chains": [], "instances": [], "active_nodes": active_nodes}
    return cast(Decision, verdict | unchanged | {"plan": plan})


def snapshot_of(state: State, seq: int) -> Snapshot:
    return Snapshot(
        seq=seq,
        chains=[chain_entry(state, name, live) for name, live in sorted(state.chains.items())],
        instances=[
            instance_entry(state, node, vnf)
            for node in sorted(state.active)
            for vnf in sorted(state.loads[node].instances)
        ],
        active_nodes=len(state.active),
    )


def instance_entry(state: State, node: str, vnf: str) -> InstanceEntry:
    return {"node": node, "vnf": vnf, "cores": state.loads[node].instances.get(vnf, 0) / CORE}


def chain_entry(state: State, name: str, live: LiveChain | None) -> ChainEntry:
    if live is None:
        return ChainEntry(chain=name, state="removed", nodes=[], paths=[], latency_ms=None)
    nodes, paths = live.placement
    final = state.chains.get(name)  # It differs if the chain takes a further step in this decision.
    return ChainEntry(
        chain=name,
        state=live.state.value,
        nodes=list(nodes),
        paths=list(map(list, paths)),
        latency_ms=state.latency(final) / MS if nodes and final and final.visits else None,
    )


def encode(message: object) -> bytes:
    """Compact JSON on one line, in UTF-8."""
    return to_json(message)
