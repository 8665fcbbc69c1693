"""What a rule is, and how it refuses."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

from orchestrator.model import Chain, Hop, LiveChain, Loads, Network, NodeLoad, Placement, State


class Obstacle:
    """`code` and `str()` become the reason of a rejection.

    A search meets many and reports few, so each keeps its numbers, and words them when asked.
    """

    code: str
    cause = "cannot take it"
    """What it says of the nodes that it rules out, after their number."""


@dataclass
class Refusal(Obstacle):
    """An obstacle that is already in words."""

    code: str
    message: str

    def __str__(self) -> str:
        return self.message


@dataclass
class NoRoute(Obstacle):
    code = "no_route"
    source: str
    target: str

    def __str__(self) -> str:
        return f"no route leads from {self.source} to {self.target}"


class RouteObstacle(Obstacle):
    """One that is no fault of the node to which the way leads."""


@dataclass
class ClosedHop(RouteObstacle):
    """One that another route may get round."""

    hop: Hop


@dataclass(slots=True)
class Request:
    """A chain that wants a place, and on what terms."""

    state: State
    chain: Chain
    may_stay: Collection[str] = ()  # drained nodes that it need not leave
    may_degrade: bool = False  # whether it may go over its own bound
    waived: Collection[str] = ()  # the codes of rules that do not apply
    misplaced: Collection[tuple[int, str]] = ()  # functions that may stay against new labels
    fixed: Collection[tuple[int, str]] = ()  # functions that must stay, with their nodes
    released: LiveChain | None = None  # what it held until now, which messages do not call free


@dataclass(frozen=True, eq=False)
class Rule:
    """Each check is made as soon as a placement has got far enough. None changes anything."""

    is_eased: Callable[[Network, Network], bool] | None = None
    """Whether going from the first network to the second may lift a refusal."""
    is_used: Callable[[Request], bool] | None = None
    """For a rule that most chains can skip."""
    code: str | None = None
    """For an operator's rule: that of a refusal which waiving it would lift."""
    host: Callable[[Request, int, str], Obstacle | None] | None = None
    """May the function of this index be on this node at all?"""
    order: Callable[[Request, tuple[str, ...]], Obstacle | None] | None = None
    """May the first functions be on these nodes?"""
    load: Callable[[Request, Loads, NodeLoad], Obstacle | None] | None = None
    """May a node grow to its load among the trial ones, from the last one?"""
    links: Callable[[Request, Mapping[Hop, int]], list[ClosedHop]] | None = None
    """Which of these hops may not carry this much more?"""
    whole: Callable[[Request, Placement, int, Loads], Obstacle | None] | None = None
    """Will the placement do, with this latency on links and the trial loads?"""
