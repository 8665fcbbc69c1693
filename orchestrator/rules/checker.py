"""Checks a chain against every rule that applies to it. Drafts and transactions both ask here."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import pairwise

from orchestrator.model import (
    ChainState,
    Hop,
    LiveChain,
    Loads,
    Network,
    NodeLoad,
    Placement,
    State,
)
from orchestrator.model.units import UNBOUNDED
from orchestrator.rules import (
    apart,
    avoid,
    bandwidth,
    boots,
    cores,
    functions,
    headroom,
    hops,
    hosts,
    labels,
    latency,
    neighbours,
    stateful,
    transit,
)
from orchestrator.rules.base import ClosedHop, NoRoute, Obstacle, Overload, Refusal, Request, Rule

RULES = (
    hosts.RULE,
    cores.RULE,
    neighbours.RULE,
    bandwidth.RULE,
    latency.RULE,
    headroom.RULE,
    labels.RULE,
    functions.RULE,
    transit.RULE,
    apart.RULE,
    apart.PREFERENCE,
    hops.RULE,
    stateful.RULE,
    avoid.RULE,
    boots.RULE,
)
"""Every rule, in the order in which they are checked."""
REPAIR = frozenset([headroom.CODE, avoid.CODE])
"""The rules that are waived for a repair."""

_MALFORMED = Refusal("policy_error", "the placement does not lead through each function in turn")


def is_eased(old: Network, new: Network) -> bool:
    """Whether a chain could fare better on the new network."""
    return any(rule.is_eased(old, new) for rule in RULES if rule.is_eased)


def overloads(state: State) -> Iterator[Overload]:
    """Yield each overfull node and link. The caller resolves one before it asks for the next."""
    for rule in RULES:
        yield from rule.overloads(state) if rule.overloads else ()


class _Checks:
    """The checks of some rules, sorted by the stage at which they are made."""

    def __init__(self, *rules: Rule) -> None:
        self.host = [rule.host for rule in rules if rule.host]
        self.order = [rule.order for rule in rules if rule.order]
        self.load = [rule.load for rule in rules if rule.load]
        self.links = [rule.links for rule in rules if rule.links]
        self.barred = [rule.barred for rule in rules if rule.barred]
        self.whole = [rule.whole for rule in rules if rule.whole]
        self.codes = [rule.code for rule in rules if rule.code]


_checks_of = cache(_Checks)


@dataclass(slots=True)
class Checker(Request):
    checks: _Checks = field(init=False)

    def __post_init__(self) -> None:
        self.checks = _checks_of(
            *[r for r in RULES if not r.is_used or (r.is_used(self) and r.code not in self.waived)]
        )

    @property
    def bound(self) -> int:
        """The latency that a search may spend: the bound, less any margin and the fixed delays."""
        if self.may_degrade or (bound := self.chain.bound) == UNBOUNDED:
            return UNBOUNDED
        margin = self.state.options.latency_margin * (headroom.CODE not in self.waived)
        return (neighbours.less_margin(bound, margin) if margin else bound) - self.chain.delay

    def check_host(self, index: int, node: str) -> Obstacle | None:
        for check in self.checks.host:
            if obstacle := check(self, index, node):
                return obstacle
        return None

    def check_hosts(self, nodes: tuple[str, ...]) -> Obstacle | None:
        for index, node in enumerate(nodes):
            for check in self.checks.host:
                if obstacle := check(self, index, node):
                    return obstacle
        return None

    def check_order(self, nodes: tuple[str, ...]) -> Obstacle | None:
        return next(filter(None, (check(self, nodes) for check in self.checks.order)), None)

    def check_load(self, trial: Loads, before: NodeLoad) -> Obstacle | None:
        for check in self.checks.load:
            if obstacle := check(self, trial, before):
                return obstacle
        return None

    def check_links(self, added: Mapping[Hop, int]) -> list[ClosedHop]:
        return [closed for check in self.checks.links for closed in check(self, added)]

    def check_barred(self, start: str, hops: Collection[Hop]) -> list[ClosedHop]:
        return [closed for check in self.checks.barred for closed in check(self, start, hops)]

    def check_whole(self, placement: Placement, link_latency: int, trial: Loads) -> Obstacle | None:
        for check in self.checks.whole:
            if obstacle := check(self, placement, link_latency, trial):
                return obstacle
        return None

    def traffic_given_up(self) -> dict[Hop, int]:
        """The bit rates that the chain holds now, negated, to which its new ones are added."""
        held = self.state.chains.get(self.chain.id)
        return held.added_to({}, -1) if held and self.checks.links else {}

    def verdict(self, placement: Placement) -> LiveChain | Obstacle:
        """Check a whole placement, and return the chain as it would be carried, or the obstacle.

        The chain must either hold nothing, or hold these very nodes and only change its paths.
        """
        state, link_latency = self.state, self._link_latency(placement)
        if isinstance(link_latency, Obstacle):
            return link_latency
        live = LiveChain(self.chain, ChainState.PLACED, placement, link_latency)
        if obstacle := self.check_hosts(placement.nodes):
            return obstacle
        held, trial = state.chains.get(self.chain.id), {}
        if not held or held.visits != live.visits:
            trial = {node: state.loads[node].scaled(visit) for node, visit in live.visits.items()}
        for node in trial:
            if obstacle := self.check_load(trial, state.loads[node]):
                return obstacle
        if self.checks.links and (shut := self.check_links(live.added_to(self.traffic_given_up()))):
            return shut[0]
        if obstacle := self.check_whole(placement, link_latency, trial):
            return obstacle
        is_late = self.may_degrade and state.latency(live, trial) > self.chain.bound
        return replace(live, state=ChainState.DEGRADED) if is_late else live

    def _link_latency(self, placement: Placement) -> int | Obstacle:
        """Eq. 6-8 and 15-23: a node for each function, and working paths from each to the next."""
        chain, (nodes, paths) = self.chain, placement
        if len(nodes) != len(chain.functions) or len(paths) != len(nodes) + 1:
            return _MALFORMED
        total, start = 0, chain.source
        for path, end in zip(paths, (*nodes, chain.target), strict=True):
            if not path or path[0] != start or path[-1] != end:
                return _MALFORMED
            if len(path) > 1:
                try:
                    total += self.state.network.path_latency(path)
                except KeyError:
                    return NoRoute(start, end)
                if self.checks.barred and (shut := self.check_barred(start, [*pairwise(path)])):
                    return shut[0]
            start = end
        return total
