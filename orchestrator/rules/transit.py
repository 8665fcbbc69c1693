"""No path crosses a drained link, or passes through a node that takes no passing traffic."""

from collections.abc import Iterable
from dataclasses import dataclass

from orchestrator.model import Hop, Network
from orchestrator.rules.base import ClosedHop, Request, Rule

CODE = "no_transit"


@dataclass
class Barred(ClosedHop):
    code = CODE
    is_drained: bool

    def __str__(self) -> str:
        if self.is_drained:
            return f"the link {self.hop[0]} - {self.hop[1]} is drained, and no route avoids it"
        return f"no traffic may pass through {self.hop[0]}, and no route avoids it"


def _check(request: Request, start: str, hops: Iterable[Hop]) -> list[ClosedHop]:
    network = request.state.network
    return [
        Barred(hop, hop in network.conditions.drained_hops)
        for hop in network.barred_among(start, hops)
        if hop not in request.kept_hops
    ]


def _is_eased(old: Network, new: Network) -> bool:
    was_drained, drained = old.conditions.drained_hops, new.conditions.drained_hops
    return not (old.no_transit <= new.no_transit and was_drained <= drained)


RULE = Rule(
    code=CODE,
    barred=_check,
    is_used=lambda request: bool(request.state.network.restricted_hops),
    is_eased=_is_eased,
)
