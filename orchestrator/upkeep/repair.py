"""Finds a chain in trouble a new place, disturbing it as little as will do."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from functools import partial

from orchestrator.model import ChainState, LiveChain, Placement
from orchestrator.model.units import MS
from orchestrator.model.violations import barred_hops, misplaced, partners, should_leave
from orchestrator.placing import Draft, Proposal, route
from orchestrator.placing.beam_search import beam_search
from orchestrator.placing.search_area import SearchArea
from orchestrator.policies import proposal_of
from orchestrator.rules import REPAIR, Checker, avoid
from orchestrator.upkeep.context import EventContext
from orchestrator.upkeep.displacement import Need, displace
from orchestrator.upkeep.effort import Allowance
from orchestrator.upkeep.free_places import (
    place_freely,
    repair_in_place,
    soonest_first,
    strictest_first,
)
from orchestrator.upkeep.placement import place


def restore(
    context: EventContext,
    allowance: Allowance,
    was: LiveChain,
    *,
    may_stay: bool = False,
    may_displace: bool = True,
    waived: Collection[str] | None = None,
) -> bool:
    """Bring a chain within its bound, or change nothing. `was` says where it last ran.

    A chain that `may_stay` need not leave drained nodes and links, or those that rules forbid.
    """
    waived = _waived(context, allowance, was) if waived is None else waived
    checker = checker_for(context, was, waived, may_stay=may_stay)
    # Most chains only pass through a fault, and get round it without giving up their cores.
    for stricter in strictest_first(soonest_first(context, checker)[0], None):
        if not context.transaction.place(stricter, _rerouted(stricter, was, shortest_first=False)):
            return True
    propose = partial(repair_in_place, context.policy, was)
    return not place(context, allowance, checker, propose, was, may_displace=may_displace)


def carry_degraded(
    context: EventContext, allowance: Allowance, was: LiveChain, *, may_stay: bool = False
) -> bool:
    """Carry a chain whatever its latency, and return whether that changed it.

    One that is carried already changes only for a clear gain. One that cannot be is stranded.
    """
    state, transaction, name = context.state, context.transaction, was.chain.id
    now, savepoint = state.chains[name], transaction.savepoint()
    checker = checker_for(context, was, _waived(context, allowance, was), may_stay=may_stay)
    checker = replace(checker, may_degrade=True)
    is_carried = bool(now.visits) and all(map(state.network.carries, now.placement.paths))
    latency, wants_out = state.latency(now), not may_stay and should_leave(state, now)

    def propose(empty: Draft) -> Iterator[Proposal]:
        yield from _rerouted(empty.checker, was, shortest_first=True)
        yield beam_search(SearchArea(empty))

    if not is_carried:
        if now.visits:
            transaction.strand(was.chain)
        return not place(context, allowance, checker, propose, was)
    if not place_freely(context, checker, propose, was):
        after = state.chains[name]
        is_no_slower = state.latency(after) <= latency
        is_worth_it = after.state is ChainState.PLACED or (wants_out and is_no_slower)
        if is_worth_it or is_clear_gain(latency, state.latency(after), was.chain.bound):
            return True
    transaction.roll_back(savepoint)
    return False


def is_clear_gain(old: int, new: int, bound: int) -> bool:
    """Whether a lower latency is worth disturbing a chain for.

    It must be a tenth lower, and lower by 0.1 ms or by a hundredth of the bound.
    """
    return old - new >= max(old // 10, min(MS // 10, bound // 100), 1)


def improve(context: EventContext, allowance: Allowance, name: str, *, may_degrade: bool) -> bool:
    """Serve a waiting chain better, or take it from where it should not be; else change nothing."""
    state = context.state
    was = state.chains[name]
    if was.state is ChainState.PLACED:
        return _leave(context, allowance, was)
    is_better = (
        restore(context, allowance, was)
        or _place_as_arrival(context, allowance, was)
        or (should_leave(state, was) and restore(context, allowance, was, may_stay=True))
        or (may_degrade and carry_degraded(context, allowance, was))
    )
    if is_better and was.state is ChainState.STRANDED:
        context.note_newcomer(was.chain)
    return is_better


def preempt_for(
    context: EventContext,
    allowance: Allowance,
    lives: Iterable[LiveChain],
    *,
    may_stay: bool = False,
) -> None:
    """Displace lower priorities for those of these chains that are still degraded or stranded."""
    state, needs = context.state, []
    for was in lives if state.options.preemption else ():
        chain = was.chain
        if chain.id in state.unserved and state.network.connects(
            chain.source, chain.target, chain.bound
        ):
            checker = checker_for(context, was, _waived(context, allowance, was), may_stay=may_stay)
            needs.append(Need(checker, partial(repair_in_place, context.policy, was), was))
    displace(context, needs)


def _waived(context: EventContext, allowance: Allowance, was: LiveChain) -> Collection[str]:
    return (
        rules_waived_for(context.state.chains[was.chain.id])
        if allowance.may_use_headroom
        else [avoid.CODE]
    )


def rules_waived_for(live: LiveChain) -> Collection[str]:
    """Return the rules that a repair may ignore.

    The headroom is kept for faults, so a chain that pre-emption has displaced may not use it.
    """
    return [avoid.CODE] if live.is_displaced else REPAIR


def checker_for(
    context: EventContext, was: LiveChain, waived: Collection[str], *, may_stay: bool = False
) -> Checker:
    """Return a checker for a repair."""
    state, now = context.state, context.state.chains[was.chain.id]
    if not may_stay:
        return Checker(state, was.chain, waived=waived)
    return Checker(
        state,
        was.chain,
        waived=waived,
        may_stay=state.network.conditions.drained_nodes.intersection(was.placement.nodes),
        misplaced=misplaced(state, now),
        kept_hops=barred_hops(state, was),
    )


def _leave(context: EventContext, allowance: Allowance, was: LiveChain) -> bool:
    """Move a placed chain from where it should not be. Nobody is displaced for that."""
    state = context.state

    def reluctance(live: LiveChain) -> tuple[int, int]:
        chain, wrong = live.chain, misplaced(state, live)
        stateful = sum(chain.functions[index] in chain.rules.stateful for index, _ in wrong)
        return stateful, chain.rules.priority

    # If new labels have brought two partners together, the one that minds least goes first.
    others = {
        live.chain.id: live for live, _ in partners(state, was.chain) if misplaced(state, live)
    }
    readier = [live for live in others.values() if reluctance(live) < reluctance(was)]
    for live in *sorted(readier, key=reluctance), was:
        has_left = restore(context, allowance, state.chains[live.chain.id], may_displace=False)
        if has_left and not should_leave(state, state.chains[was.chain.id]):
            return True
    return False


def _place_as_arrival(context: EventContext, allowance: Allowance, was: LiveChain) -> bool:
    """Try just what an arrival would get, where a repair's greater freedom may have misled it."""
    checker = Checker(context.state, was.chain, waived=[avoid.CODE])
    if checker.checks is checker_for(context, was, _waived(context, allowance, was)).checks:
        return False
    return not place(
        context, allowance, checker, lambda empty: [proposal_of(context.policy, empty)]
    )


def _rerouted(
    checker: Checker, was: LiveChain, *, shortest_first: bool
) -> Iterator[Placement | None]:
    """Keep the chain's nodes. Yield new paths only where the old ones fail, and all new paths."""
    nodes, paths = was.nodes_for(checker.chain), was.placement.paths
    if nodes and not checker.check_hosts(nodes):
        for preferred in dict.fromkeys(((), paths) if shortest_first else (paths, ())):
            yield route(checker, nodes, preferred)
        if checker.chain.rules.max_hops is not None:
            yield route(checker, nodes, by_hops=True)
