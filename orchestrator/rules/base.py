"""What a rule is, and how it refuses."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from orchestrator.model import Chain, Hop, LiveChain, Loads, Network, NodeLoad, Placement, State


class Obstacle:
    """Why a chain cannot go somewhere. `code` and `str()` become the reason of a rejection.

    A search meets many obstacles and reports few, so each keeps its numbers and makes its message
    only when asked.
    """

    code: str
    cause = "cannot take it"
    """Follows a number of nodes in a refusal, as in "3 are full"."""

    def blockers(self, state: State) -> Mapping[str, float]:
        """The chains whose leaving would help, each with the share of the shortfall that it holds.

        A share of 1 or more means that this chain alone should be enough. It is an estimate.
        """
        return {}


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
    """An obstacle on the route to a node. The node itself may still be a good host."""


@dataclass
class ClosedHop(RouteObstacle):
    """A hop that the chain may not cross. Another path may lead round it."""

    hop: Hop


class Wait(Enum):
    """For which servers a chain may wait, the least first."""

    FOR_NONE = auto()
    FOR_BOOTING = auto()
    FOR_ANY = auto()


@dataclass(slots=True)
class Request:
    """A chain that wants a place, with the exceptions from the rules that it is granted."""

    state: State
    chain: Chain
    may_degrade: bool = False  # whether it may go over its own bound
    waived: Collection[str] = ()  # the codes of rules that do not apply
    may_stay: Collection[str] = ()  # drained nodes that it need not leave
    misplaced: Collection[tuple[int, str]] = ()  # functions that may stay against new labels
    kept_hops: Collection[Hop] = ()  # barred hops that it may go on crossing
    fixed: Collection[tuple[int, str]] = ()  # functions that must stay, with their nodes
    is_strict: bool = False  # whether it must also meet what rules only prefer
    released: LiveChain | None = None  # what it held until now, which messages do not call free
    may_wait: Wait = Wait.FOR_ANY
    reserves: Mapping[str | Hop, int] = field(default_factory=dict)  # in place of the headroom

    def latency_at(self, placement: Placement, on_links: int, trial: Loads) -> int:
        chain = self.chain
        return (
            on_links + chain.delay + self.state.latency_on(placement.nodes, chain.functions, trial)
        )


class Overload(NamedTuple):
    """The chains on an overfull node or link, of which some must be shed."""

    chains: list[LiveChain]
    is_resolved: Callable[[], bool]


@dataclass(frozen=True, eq=False)
class Rule:
    """One constraint, as checks that are each made as soon as a placement has got far enough.

    A check returns what is in the way, or None. It changes nothing.
    """

    is_eased: Callable[[Network, Network], bool] | None = None
    """Whether going from the first network to the second may lift a refusal."""
    is_used: Callable[[Request], bool] | None = None
    """Whether the rule applies to a request at all. Without this, it always does."""
    code: str | None = None
    """The code of the rule's refusals, if it is an operator's rule that can be waived."""
    host: Callable[[Request, int, str], Obstacle | None] | None = None
    """May the function of this index be on this node at all?"""
    order: Callable[[Request, tuple[str, ...]], Obstacle | None] | None = None
    """May the first functions be on these nodes?"""
    load: Callable[[Request, Loads, NodeLoad], Obstacle | None] | None = None
    """May a node grow from the given load to the one that it has among the trial loads?"""
    links: Callable[[Request, Mapping[Hop, int]], list[ClosedHop]] | None = None
    """Which of these hops may not carry this much more?"""
    barred: Callable[[Request, str, Iterable[Hop]], list[ClosedHop]] | None = None
    """Which of these hops may a path that starts at this node not cross at all?"""
    whole: Callable[[Request, Placement, int, Loads], Obstacle | None] | None = None
    """Will the placement do, with this latency on links and the trial loads?"""
    overloads: Callable[[State], Iterator[Overload]] | None = None
    """Where has a change of the network left more chains than the rule allows?"""
