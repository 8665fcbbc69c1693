"""A link carries no more than its limit, each way (eq. 24)."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import filterfalse
from math import inf

from orchestrator.model import Hop, Network, State
from orchestrator.model.units import show_mbps
from orchestrator.rules.base import ClosedHop, Overload, Request, Rule


@dataclass
class LinkFull(ClosedHop):
    code = "no_bandwidth"
    needed: int
    free: int

    def __str__(self) -> str:
        return (
            f"the link from {self.hop[0]} to {self.hop[1]} has {show_mbps(self.free)} free"
            f" and would need {show_mbps(self.needed)}"
        )

    def blockers(self, state: State) -> Mapping[str, float]:
        shortfall, lives = self.needed - self.free, state.chains_loading(self.hop)
        return {live.chain.id: live.added_to({})[self.hop] / shortfall for live in lives}


def _check(request: Request, added: Mapping[Hop, int]) -> list[ClosedHop]:
    limits, carried = request.state.network.bandwidth, request.state.traffic
    held = request.released.added_to({}) if request.released else {}
    return [
        LinkFull(hop, rate - held.get(hop, 0), free - held.get(hop, 0))
        for hop, rate in added.items()
        if hop in limits and rate > (free := limits[hop] - carried[hop])
    ]


def _is_wider(old: Network, new: Network) -> bool:
    return any(
        hop in new.latency and limit < new.bandwidth.get(hop, inf)
        for hop, limit in old.bandwidth.items()
    )


def _overloads(state: State) -> Iterator[Overload]:
    def fits(hop: Hop) -> bool:
        return state.traffic[hop] <= state.network.bandwidth[hop]

    for hop in filterfalse(fits, sorted(state.network.bandwidth)):
        yield Overload(state.chains_loading(hop), partial(fits, hop))


RULE = Rule(
    links=_check,
    overloads=_overloads,
    is_eased=_is_wider,
    is_used=lambda request: bool(request.state.network.bandwidth),
)
