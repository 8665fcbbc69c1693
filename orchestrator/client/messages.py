"""The messages that a client handles. docs/protocol.md has every field; releases may add more."""

from typing import Any, Literal, NotRequired, TypedDict

AGENT = "agent:"
"""An agent reports under this prefix and its node's id. Every other reporter is a controller."""


class Placement(TypedDict):
    """A chain's entry in a decision. `nodes` and `paths` are empty unless the chain is carried."""

    chain: str
    state: Literal["placed", "degraded", "stranded", "removed"]
    nodes: list[str]  # The host of each function.
    paths: list[list[str]]  # The nodes along each virtual link, with both its ends.
    latency_ms: float | None


class Chain(Placement):
    """A live chain, as of the decision `seq`."""

    seq: int
    source: str
    target: str
    users: int
    vnfs: list[str]
    bandwidth_kbps: list[float]  # Per user, for each virtual link.
    match: dict[str, Any] | None
    priority: NotRequired[int]
    fail_open: NotRequired[bool]


class Node(TypedDict):
    """A node, as of the decision `seq`."""

    node: str
    seq: int
    state: Literal["up", "draining", "drained", "down"]
    server_only: NotRequired[bool]  # The node is `down`, but its switch still forwards.
    awake: NotRequired[bool]  # False if it may be powered off. Earlier releases do not say.
    cores: float
    instances: dict[str, float]  # The cores of each function that should run there.
    functions: NotRequired[dict[str, dict[str, int]]]  # If absent, it may be given any.


class Reason(TypedDict):
    code: str
    message: str


class Decision(TypedDict):
    """The receipt for one event."""

    seq: int
    event_id: str | None
    status: Literal["accepted", "rejected", "invalid"]
    reason: Reason | None
    chains: list[Placement]
    instances: list[dict[str, Any]]
    active_nodes: int
    truncated: NotRequired[dict[str, Any]]  # Present if the whole could not be fetched.


class Reading(TypedDict):
    """What some probes through a chain have measured."""

    chain: str
    seq: int  # That of the `Chain` that was probed.
    latency_ms: float | None  # One way, from source to target. None if every probe was lost.
    sent: int
    lost: int


class Drops(TypedDict, total=False):
    """What a controller that fails closed says of a chain's packets, in any report."""

    dropping: bool  # They are being dropped at the chain's source.
    dropped_packets: int


class Report(Drops):
    """What a controller or an agent says of a chain's installation."""

    chain: str
    seq: int
    state: Literal["installed", "failed", "pending"]
    by: NotRequired[str]
    reason: NotRequired[str]
    node: NotRequired[str]
    move: NotRequired[bool]
