"""Finds a live chain a new place, disturbing it as little as will do.

Each way of doing so is a stream of proposals, of which the transaction takes the first that the
rules allow. So no repair can break a placed chain.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial

from orchestrator.model import Chain, ChainState, LiveChain, Placement
from orchestrator.model.units import UNBOUNDED
from orchestrator.placing import Draft, Proposal, Transaction, route
from orchestrator.policies import Policy, proposal_of
from orchestrator.policies.reach import Reach
from orchestrator.policies.search import WIDTH, search
from orchestrator.rules import Judge, Obstacle


def restore(
    transaction: Transaction, policy: Policy, was: LiveChain, may_stay: Collection[str] = ()
) -> bool:
    """Bring a chain within its bound, or change nothing. `was` says where it last ran."""
    judge, former = Judge(transaction.state, was.chain, may_stay), was.placement
    # Most chains only pass through a fault, and get round it without giving up their cores.
    rerouted = _rerouted(judge, former, shortest_first=False)
    return not transaction.place(judge, rerouted) or transaction.move(
        judge, partial(_moved, policy, former)
    )


def carry_anyway(transaction: Transaction, was: LiveChain, may_stay: Collection[str] = ()) -> bool:
    """Carry a chain whatever its latency, or else strand it."""
    judge = Judge(transaction.state, was.chain, may_stay, may_degrade=True)
    transaction.strand(was.chain)
    if not transaction.place(judge, _rerouted(judge, was.placement, shortest_first=True)):
        return True
    unbounded = replace(judge, chain=replace(was.chain, bound=UNBOUNDED))
    return not transaction.place(judge, [search(Reach(Draft.before(unbounded)))])


def improve(transaction: Transaction, policy: Policy, name: str, *, may_degrade: bool) -> bool:
    """Serve a waiting chain better, or take it off a drained node; else change nothing."""
    state = transaction.state
    was = state.chains[name]
    if restore(transaction, policy, was):
        return True
    if was.state is ChainState.PLACED:
        return False
    drained = state.network.conditions.drained_nodes.intersection(was.placement.nodes)
    if drained and restore(transaction, policy, was, drained):
        return True
    if not may_degrade:
        return False
    savepoint = transaction.savepoint()
    latency = UNBOUNDED if was.state is ChainState.STRANDED else state.latency(was)
    if carry_anyway(transaction, was):
        gain = latency - state.latency(state.chains[name])
        if gain > 0 or (gain == 0 and drained):
            return True
    transaction.roll_back(savepoint)
    return False


def what_holds(transaction: Transaction, policy: Policy, chain: Chain) -> Obstacle | None:
    """Why a live chain could not be placed anew now, if so. It changes nothing."""
    savepoint, judge = transaction.savepoint(), Judge(transaction.state, chain)
    transaction.strand(chain)
    obstacle = transaction.place(judge, anew(policy, Draft.before(judge)))
    transaction.roll_back(savepoint)
    return obstacle


def anew(policy: Policy, empty: Draft) -> Iterator[Proposal]:
    """Ask the policy, then search: a live chain is worth more effort than a new one."""
    yield proposal_of(policy, empty)
    yield search(Reach(empty))


def _rerouted(judge: Judge, former: Placement, *, shortest_first: bool) -> Iterator[Proposal]:
    """New paths only where the old ones fail, and all new paths."""
    if former.nodes and not any(map(judge.check_host, former.nodes)):
        for paths in ((), former.paths) if shortest_first else (former.paths, ()):
            yield route(judge, former.nodes, paths)


def _moved(policy: Policy, former: Placement, empty: Draft) -> Iterator[Proposal]:
    """A few new nodes, and then any."""
    reach = Reach(empty, empty.state.terms.max_detour)
    for width, spare_nodes in ((1, True), (WIDTH, True), (WIDTH, False)) if former.nodes else ():
        yield search(reach, width=width, keep=former, spare_nodes=spare_nodes)
    yield from anew(policy, Draft.before(replace(empty.judge, may_stay=())))
