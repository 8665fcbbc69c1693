"""Finds a live chain a new place, disturbing it as little as will do.

Each way of doing so is a stream of proposals, of which the transaction takes the first that the
rules allow. So no repair can break a placed chain.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial

from orchestrator.model import ChainState, LiveChain, Placement, State
from orchestrator.model.units import UNBOUNDED
from orchestrator.placing import Draft, Proposal, Transaction, route
from orchestrator.placing.beam_search import WIDTH, beam_search
from orchestrator.placing.search_area import SearchArea
from orchestrator.policies import Policy, proposal_of
from orchestrator.rules import REPAIR, Checker


def restore(
    transaction: Transaction,
    policy: Policy,
    was: LiveChain,
    *,
    may_stay: bool = False,
    waived: Collection[str] = REPAIR,
) -> bool:
    """Bring a chain within its bound, or change nothing. `was` says where it last ran."""
    checker, former = _checker(transaction.state, was, may_stay, waived), was.placement
    # Most chains only pass through a fault, and get round it without giving up their cores.
    rerouted = _rerouted(checker, former, shortest_first=False)
    return not transaction.place(checker, rerouted) or transaction.move(
        checker, partial(_moved, policy, former)
    )


def carry_degraded(transaction: Transaction, was: LiveChain, *, may_stay: bool = False) -> bool:
    """Carry a chain whatever its latency, or else strand it."""
    checker = replace(_checker(transaction.state, was, may_stay, REPAIR), may_degrade=True)
    transaction.strand(was.chain)
    if not transaction.place(checker, _rerouted(checker, was.placement, shortest_first=True)):
        return True
    unbounded = replace(checker, chain=replace(was.chain, bound=UNBOUNDED))
    return not transaction.place(checker, [beam_search(SearchArea(Draft.before(unbounded)))])


def improve(transaction: Transaction, policy: Policy, name: str, *, may_degrade: bool) -> bool:
    """Serve a waiting chain better, or take it from where it should not be; else change nothing."""
    state = transaction.state
    was = state.chains[name]
    if restore(transaction, policy, was):
        return True
    if was.state is ChainState.PLACED:
        return False
    should_leave = state.should_leave(was)
    if should_leave and restore(transaction, policy, was, may_stay=True):
        return True
    if not may_degrade:
        return False
    savepoint = transaction.savepoint()
    latency = UNBOUNDED if was.state is ChainState.STRANDED else state.latency(was)
    if carry_degraded(transaction, was):
        gain = latency - state.latency(state.chains[name])
        if gain > 0 or (gain == 0 and should_leave):
            return True
    transaction.roll_back(savepoint)
    return False


def _checker(state: State, was: LiveChain, may_stay: bool, waived: Collection[str]) -> Checker:
    """A chain that `may_stay` need not leave drained nodes, or those that new labels rule out."""
    if not may_stay:
        return Checker(state, was.chain, waived=waived)
    drained = state.network.conditions.drained_nodes.intersection(was.placement.nodes)
    return Checker(
        state, was.chain, drained, False, waived, state.misplaced(state.chains[was.chain.id])
    )


def anew(policy: Policy, empty: Draft) -> Iterator[Proposal]:
    """Ask the policy, then search: a live chain is worth more effort than a new one."""
    yield proposal_of(policy, empty)
    yield beam_search(SearchArea(empty))


def _rerouted(checker: Checker, former: Placement, *, shortest_first: bool) -> Iterator[Proposal]:
    """New paths only where the old ones fail, and all new paths."""
    if former.nodes and not checker.check_hosts(former.nodes):
        for paths in ((), former.paths) if shortest_first else (former.paths, ()):
            yield route(checker, former.nodes, paths)
        if checker.chain.rules.max_hops is not None:
            yield route(checker, former.nodes, by_hops=True)


def _moved(policy: Policy, former: Placement, empty: Draft) -> Iterator[Proposal]:
    """A few new nodes, and then any."""
    area = SearchArea(empty, empty.state.options.max_detour)
    for width, spare_nodes in ((1, True), (WIDTH, True), (WIDTH, False)) if former.nodes else ():
        yield beam_search(area, width=width, keep=former, spare_nodes=spare_nodes)
    yield from anew(policy, Draft.before(replace(empty.checker, may_stay=(), misplaced=())))
