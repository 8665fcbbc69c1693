"""A chain is within its own bound (eq. 26)."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from math import inf

from orchestrator.model import Loads, Network, Placement, State, cores_of, one_more_process
from orchestrator.model.units import CORE, show_ms
from orchestrator.rules.base import Obstacle, Request, Rule
from orchestrator.rules.cores import has_other_hardware


@dataclass
class TooSlow(Obstacle):
    code = "latency_bound"
    cause = "are too far"
    latency: int
    link_latency: int
    bound: int
    nodes: tuple[str, ...]
    delay: int  # the functions' fixed delays

    def __str__(self) -> str:
        fixed = f", {show_ms(self.delay)} in fixed delays" if self.delay else ""
        return (
            f"the chain would take {show_ms(self.latency)}"
            f" ({show_ms(self.link_latency)} on links{fixed}),"
            f" over its bound of {show_ms(self.bound)}"
        )

    def blockers(self, state: State) -> Mapping[str, float]:
        is_hopeless = self.link_latency + self.delay > self.bound
        return {} if is_hopeless else slowing(state, self.nodes, self.latency - self.bound)


def slowing(state: State, nodes: tuple[str, ...], excess: int) -> dict[str, float]:
    """Estimate the share of a chain's `excess` latency that each chain on its `nodes` causes."""
    shares: dict[str, float] = {}
    for node, requests in Counter(nodes).items():
        per_core = max(one_more_process(state.loads[node].node, requests), 1) / CORE
        for name, visit in state.residents[node].items():
            shares[name] = shares.get(name, 0) + cores_of(visit) * per_core / excess
    return shares


def _check(request: Request, placement: Placement, on_links: int, trial: Loads) -> Obstacle | None:
    chain, latency = request.chain, request.latency_at(placement, on_links, trial)
    if latency <= chain.bound or request.may_degrade:
        return None
    return TooSlow(latency, on_links, chain.bound, placement.nodes, chain.delay)


def is_quicker(old: Network, new: Network) -> bool:
    """Whether any route or host may have become quicker. A mended link counts as quicker."""
    return (
        not new.up <= old.up
        or has_other_hardware(old, new)
        or (
            not new.latency.items() <= old.latency.items()  # quick, and so after a failure
            and any(delay < old.latency.get(hop, inf) for hop, delay in new.latency.items())
        )
    )


RULE = Rule(whole=_check, is_eased=is_quicker)
