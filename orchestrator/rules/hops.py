"""A route crosses no more links than its chain's `max_hops`."""

from dataclasses import dataclass
from itertools import pairwise, starmap
from math import inf

from orchestrator.model import Loads, Placement
from orchestrator.rules.base import Obstacle, Request, RouteObstacle, Rule
from orchestrator.rules.latency import is_quicker

CODE = "too_many_hops"


@dataclass
class TooManyHops(RouteObstacle):
    code = CODE
    hops: float
    most: int

    def __post_init__(self) -> None:
        self.cause = f"are off every route within max_hops {self.most}"

    def __str__(self) -> str:
        return f"the route would have {self.hops:g} hops, over its max_hops of {self.most}"


def _check_count(request: Request, hops: float) -> Obstacle | None:
    most = request.chain.rules.max_hops or 0
    return TooManyHops(hops, most) if most < hops < inf else None


def _check_host(request: Request, _: int, node: str) -> Obstacle | None:
    hops, chain = request.state.network.routes.fewest_hops, request.chain
    return _check_count(request, hops(chain.source, node) + hops(node, chain.target))


def _check_order(request: Request, nodes: tuple[str, ...]) -> Obstacle | None:
    legs = pairwise((request.chain.source, *nodes, request.chain.target))
    return _check_count(request, sum(starmap(request.state.network.routes.fewest_hops, legs)))


def _check_whole(request: Request, placement: Placement, _: int, __: Loads) -> Obstacle | None:
    return _check_count(request, placement.hops)


RULE = Rule(
    code=CODE,
    host=_check_host,
    order=_check_order,
    whole=_check_whole,
    is_used=lambda request: request.chain.rules.max_hops is not None,
    is_eased=is_quicker,
)
