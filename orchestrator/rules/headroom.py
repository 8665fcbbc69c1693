"""Some cores, bandwidth and latency are kept for repairs, which alone may use them."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf

from orchestrator.errors import quote
from orchestrator.model import Hop, Loads, NodeLoad, Placement, State
from orchestrator.model.units import show_cores, show_mbps, show_ms
from orchestrator.rules.bandwidth import LinkFull
from orchestrator.rules.base import ClosedHop, Obstacle, Request, Rule
from orchestrator.rules.cores import NodeFull
from orchestrator.rules.latency import TooSlow
from orchestrator.rules.neighbours import less_margin, slowed

CODE = "headroom"


@dataclass
class Reserved(Obstacle):
    code = CODE
    cause = "have only their headroom left"
    what: str
    without_reserve: Obstacle  # the obstacle that there would be if the reserve did not exist

    def __str__(self) -> str:
        return self.what

    def blockers(self, state: State) -> Mapping[str, float]:
        return self.without_reserve.blockers(state)


@dataclass
class ReservedLink(LinkFull):
    code = CODE
    reserve: int

    def __str__(self) -> str:
        return f"the link from {self.hop[0]} to {self.hop[1]} keeps {show_mbps(self.reserve)} free"


class WithinMargin(TooSlow):
    code = CODE
    cause = "are too far for the latency margin"

    def __str__(self) -> str:
        return (
            f"the chain would take {show_ms(self.latency)}; its margin leaves {show_ms(self.bound)}"
        )


def _check_load(request: Request, trial: Loads, before: NodeLoad) -> Obstacle | None:
    state, node = request.state, before.node.id
    reserve = state.network.reserved_cores.get(node, 0)
    if trial[node].residual < request.reserves.get(node, reserve):
        full = NodeFull(node, reserve, trial[node].residual)
        return Reserved(f"{node} keeps {show_cores(reserve)} free", full)
    if (margin := state.options.latency_margin) and (slow := slowed(state, trial, before, margin)):
        message = f"growing {node} would slow chain {quote(slow.chain)} into its margin"
        return Reserved(message, slow)
    return None


def _check_links(request: Request, added: Mapping[Hop, int]) -> list[ClosedHop]:
    network, carried = request.state.network, request.state.traffic
    usable = network.usable_bandwidth  # A way round asks about every hop, so this test is quick.
    return [
        ReservedLink(hop, rate, usable[hop] - carried[hop], network.reserved_bandwidth[hop])
        for hop, rate in added.items()
        if hop in usable
        and carried[hop] + rate > usable[hop]
        and rate > 0
        and free_at(request.state, hop) - rate < request.reserves.get(hop, inf)
    ]


def _check_whole(
    request: Request, placement: Placement, on_links: int, trial: Loads
) -> Obstacle | None:
    chain, latency = request.chain, request.latency_at(placement, on_links, trial)
    most = less_margin(chain.bound, request.state.options.latency_margin)
    is_fine = latency <= most or request.may_degrade
    return None if is_fine else WithinMargin(latency, on_links, most, placement.nodes, chain.delay)


def free_at(state: State, place: str | Hop) -> int:
    """The free cores of a node, or the free bandwidth of a hop."""
    if isinstance(place, str):
        return state.loads[place].residual
    return state.network.bandwidth[place] - state.traffic.get(place, 0)


def used_at(state: State, place: str | Hop) -> int:
    """How much of a node's or a hop's headroom is in use, if it has any."""
    network = state.network
    if isinstance(place, str):
        reserve = network.reserved_cores.get(place)
    else:
        reserve = network.reserved_bandwidth.get(place)
    return max(reserve - free_at(state, place), 0) if reserve else 0


def nodes_in_use(state: State) -> list[str]:
    """Return the hosts that repairs have filled into their headroom."""
    return [node for node in state.network.reserved_cores if used_at(state, node)]


def hops_in_use(state: State) -> list[Hop]:
    return sorted(hop for hop in state.network.reserved_bandwidth if used_at(state, hop))


def _is_used(request: Request) -> bool:
    network, margin = request.state.network, request.state.options.latency_margin
    return bool(margin or network.reserved_cores or network.reserved_bandwidth)


RULE = Rule(code=CODE, load=_check_load, links=_check_links, whole=_check_whole, is_used=_is_used)
