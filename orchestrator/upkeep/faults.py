"""Moves the state onto a changed network: rechecks what the change can touch, and repairs it.

A fault, a mend and a reloaded topology are all just another network.
"""

from collections.abc import Iterable
from itertools import groupby

from orchestrator.model import ChainState, LiveChain, Network, State
from orchestrator.placing import Transaction
from orchestrator.policies import Policy
from orchestrator.rules import is_eased, overloads
from orchestrator.upkeep.repair import carry_degraded, restore
from orchestrator.upkeep.retry import retry_all, retry_some


def change_network(transaction: Transaction, policy: Policy, network: Network, turn: int) -> None:
    state = transaction.state
    old = state.network
    touched = _touched(state, network)
    transaction.use(network)
    network.routes.prepare_detours(
        p for name in touched for p in state.chains[name].placement.paths
    )
    for name in touched:
        transaction.recheck(name)

    # Each keeps what it holds until its turn, so that a repair takes no other's place.
    hurt = {
        name: live
        for name in touched
        if (live := state.chains[name]).state is not ChainState.PLACED
    }
    hurt |= _evict_overflow(transaction)
    for name, live in list(hurt.items()):
        if not network.connects(live.chain.source, live.chain.target):
            transaction.strand(hurt.pop(name).chain)

    for _, equals in groupby(_most_urgent_first(hurt.values()), _priority):
        unrepaired = [c for c in equals if not restore(transaction, policy, c, may_stay=True)]
        for live in unrepaired:
            carry_degraded(transaction, live, may_stay=True)

    transaction.settle()
    if is_eased(old, network) or network.conditions.drained_nodes != old.conditions.drained_nodes:
        retry_all(transaction, policy)
    else:
        retry_some(transaction, policy, turn)


def _touched(state: State, new: Network) -> list[str]:
    old = state.network
    changed = {hop for hop, latency in old.latency.items() if new.latency.get(hop) != latency}
    names = {live.chain.id for live in state.chains_across(changed)}
    was, now = old.topology.nodes, new.topology.nodes
    for node in state.active:
        if node not in new.up or (now[node] is not was[node] and now[node] != was[node]):
            names.update(state.residents[node])
    return sorted(names)


def _evict_overflow(transaction: Transaction) -> dict[str, LiveChain]:
    """Strand chains until no node or link is overfull, and return what they were."""
    evicted: dict[str, LiveChain] = {}
    for candidates, is_resolved in overloads(transaction.state):
        lives = _most_urgent_first(candidates)
        # Shed the lowest priority first; within it, chains that need repair; then the loosest.
        lives.sort(key=lambda live: (-_priority(live), live.state is not ChainState.PLACED))
        while not is_resolved():
            live = lives.pop()
            evicted[live.chain.id] = live
            transaction.strand(live.chain)
    return evicted


def _most_urgent_first(lives: Iterable[LiveChain]) -> list[LiveChain]:
    return sorted(lives, key=lambda live: live.chain.urgency)


def _priority(live: LiveChain) -> int:
    return live.chain.rules.priority
