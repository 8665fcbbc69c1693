"""Gives one chain a place without touching any other.

Arrivals, resizes, repairs and drains differ in their `Checker`, which has their exceptions from the
rules, and in their `Propose`, which yields the places to try.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import combinations, islice

from orchestrator.model import ChainState, LiveChain, Placement
from orchestrator.placing import Draft, Proposal
from orchestrator.placing.beam_search import WIDTH, beam_search
from orchestrator.placing.search_area import SearchArea
from orchestrator.policies import Policy, is_to_the_letter, proposal_of
from orchestrator.rules import Checker, Obstacle, Wait, apart
from orchestrator.upkeep.context import EventContext

Propose = Callable[[Draft], Iterable[Proposal]]

_MOST_STATEFUL_SUBSETS = 8


def place_from_scratch(policy: Policy, empty: Draft) -> Iterator[Proposal]:
    """Ask the policy, and then search: a live chain is worth more effort than a new one."""
    yield proposal_of(policy, empty)
    yield beam_search(SearchArea(empty))


def repair_in_place(policy: Policy, was: LiveChain, empty: Draft) -> Iterator[Proposal]:
    """Keep each function on its present or former node where that works, or else start afresh."""
    yield from _keeping(was, empty, ((1, True), (WIDTH, True), (WIDTH, False)))
    if not empty.checker.fixed:
        empty = Draft.before(replace(empty.checker, may_stay=(), misplaced=()))
    yield from place_from_scratch(policy, empty)


def repair_briefly(was: LiveChain, empty: Draft) -> Iterator[Proposal]:
    """Keep each function on its node where that works, or else take the quickest placement.

    It makes two searches where `repair_in_place` makes five, for work that places many chains.
    """
    yield from _keeping(was, empty, [(3, True)])
    yield beam_search(SearchArea(empty))


def _keeping(was: LiveChain, empty: Draft, beams: Iterable[tuple[int, bool]]) -> Iterator[Proposal]:
    area, chain = SearchArea(empty, empty.state.options.max_detour), empty.chain
    has_same_legs = len(chain.functions) == len(was.chain.functions)
    keep = Placement(was.nodes_for(chain), was.placement.paths if has_same_legs else ())
    for width, spare_nodes in beams if keep.nodes else ():
        yield beam_search(area, width=width, keep=keep, spare_nodes=spare_nodes)


def place_freely(
    context: EventContext, checker: Checker, propose: Propose, was: LiveChain | None = None
) -> Obstacle | None:
    """Place a chain without touching any other, or else change nothing and return the obstacle."""
    obstacle = None
    for sooner in soonest_first(context, checker):
        for stricter in strictest_first(sooner, was):
            if (obstacle := context.transaction.move(stricter, propose)) is None:
                return None
    return obstacle


def soonest_first(context: EventContext, checker: Checker) -> list[Checker]:
    """Return checkers that allow only servers that are up, then booting ones too, and then any.

    A chain that is served where it is can wait for a boot, since its old path carries on.
    """
    state = context.state
    if not state.network.has_boots:
        return [checker]
    live = state.chains.get(checker.chain.id)
    if live.state is ChainState.PLACED if live else is_to_the_letter(context.policy):
        return [checker]
    is_any_booting = state.readiness.boots or not state.active <= state.was_active
    waits = [Wait.FOR_NONE, Wait.FOR_BOOTING] if is_any_booting else [Wait.FOR_NONE]
    return [*(replace(checker, may_wait=wait) for wait in waits), checker]


def strictest_first(checker: Checker, was: LiveChain | None) -> Iterator[Checker]:
    """Yield checkers that also demand what is only preferred, and last the checker itself.

    It is preferred above all that stateful functions stay on their nodes.
    """
    chain = checker.chain
    prefers_route = bool(chain.rules.apart and apart.partners_by_route(checker))
    if not (prefers_route or (was and chain.rules.stateful)):
        yield checker
        return
    could_stay = [
        (index, node)
        for index, node in enumerate(was.nodes_for(chain) if was else ())
        if chain.functions[index] in chain.rules.stateful and _could_stay(checker, index, node)
    ]
    sizes = range(len(could_stay), 0, -1)
    subsets = (subset for size in sizes for subset in combinations(could_stay, size))
    for fixed in *islice(subsets, _MOST_STATEFUL_SUBSETS), ():
        if prefers_route:
            yield replace(checker, fixed=fixed, is_strict=True)
        yield replace(checker, fixed=fixed)


def _could_stay(checker: Checker, index: int, node: str) -> bool:
    """Whether a function may be on a node, and a route by way of that node is within the bound."""
    if checker.check_host(index, node):
        return False
    chain, distance = checker.chain, checker.state.network.distance
    there, onward = distance(chain.source, node), distance(node, chain.target)
    return there is not None and onward is not None and there + onward <= checker.bound
