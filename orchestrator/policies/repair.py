"""Finds a live chain a new place, disturbing it as little as will do.

The transaction checks every step, so no repair can break a placed chain.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace

from orchestrator.model.chain import Chain, ChainState, LiveChain, Placement
from orchestrator.model.draft import Draft
from orchestrator.model.obstacles import Obstacle
from orchestrator.model.transaction import Transaction
from orchestrator.model.units import UNBOUNDED
from orchestrator.policies.base import Policy, place_by
from orchestrator.policies.search import WIDTH, search


def place_anew(transaction: Transaction, policy: Policy, chain: Chain) -> Obstacle | None:
    """Ask the policy, then search: a live chain is worth more effort than a new one."""
    obstacle = place_by(policy, transaction, chain)
    if obstacle and (found := search(Draft(transaction.state, chain))):
        return transaction.place(chain, found)
    return obstacle


def restore(
    transaction: Transaction, policy: Policy, was: LiveChain, may_stay: Collection[str] = ()
) -> bool:
    """Bring a chain within its bound, or change nothing. `was` says where it last ran."""
    if _bypass(transaction, was.chain.id, may_stay):
        return True
    savepoint, chain = transaction.savepoint(), was.chain
    transaction.strand(chain)
    for placement in _close_to(was.placement, Draft(transaction.state, chain, may_stay)):
        if transaction.place(chain, placement, may_stay=may_stay) is None:
            return True
    if place_anew(transaction, policy, chain) is None:
        return True
    transaction.roll_back(savepoint)
    return False


def carry_anyway(transaction: Transaction, was: LiveChain, may_stay: Collection[str] = ()) -> bool:
    """Carry a chain whatever its latency, or else strand it."""
    chain = was.chain
    transaction.strand(chain)
    draft = Draft(transaction.state, replace(chain, bound=UNBOUNDED), may_stay)
    found = next(_rerouted(was.placement, draft, shortest_first=True), None) or search(draft)
    return (
        found is not None
        and transaction.place(chain, found, may_stay=may_stay, may_degrade=True) is None
    )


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


def _bypass(transaction: Transaction, name: str, may_stay: Collection[str]) -> bool:
    """Most chains only pass through a fault. Those get round it without giving up their cores."""
    network = transaction.state.network
    nodes, old_paths = transaction.state.chains[name].placement
    if not nodes or not network.up.issuperset(nodes):
        return False
    paths = tuple(
        path if network.carries(path) else network.routes.tree(path[0]).path_to(path[-1])
        for path in old_paths
    )
    return transaction.reroute(name, paths, may_stay) is None


def _close_to(former: Placement, draft: Draft) -> Iterator[Placement]:
    """New paths only where the old ones fail; then all new paths; then a few new nodes."""
    yield from _rerouted(former, draft, shortest_first=False)
    for width, spare_nodes in ((1, True), (WIDTH, True), (WIDTH, False)) if former.nodes else ():
        if moved := search(draft, width=width, keep=former, spare_nodes=spare_nodes):
            yield moved


def _rerouted(former: Placement, draft: Draft, *, shortest_first: bool) -> Iterator[Placement]:
    hosts = draft.state.network.hosts
    if former.nodes and all(node in hosts or node in draft.may_stay for node in former.nodes):
        for paths in (None, former.paths) if shortest_first else (former.paths, None):
            if isinstance(found := draft.follow(former.nodes, paths), Placement):
                yield found
