"""Moves the state onto a changed network: rechecks what the change can touch, and repairs it.

A fault, a mend, a drain and a reloaded topology are all just another network.
"""

from collections.abc import Iterable
from itertools import groupby

from orchestrator.model import ChainState, LiveChain, Network, State
from orchestrator.placing import Transaction
from orchestrator.rules import is_eased, overloads
from orchestrator.upkeep import effort
from orchestrator.upkeep.context import EventContext
from orchestrator.upkeep.displacement import priority_of
from orchestrator.upkeep.effort import Allowance
from orchestrator.upkeep.repair import carry_degraded, preempt_for, restore


def change_network(context: EventContext, network: Network) -> None:
    transaction, state = context.transaction, context.state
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
    context.hurt.update(hurt)
    for name, live in list(hurt.items()):
        if not network.connects(live.chain.source, live.chain.target):
            transaction.strand(hurt.pop(name).chain)
    allowance, lives = effort.FAULT.while_hurt(len(hurt)).allow(), _most_urgent_first(hurt.values())
    for _, equals in groupby(lives, priority_of):
        _repair(context, allowance, list(equals))
    preempt_for(context, allowance, lives, may_stay=True)
    transaction.settle()


def _repair(context: EventContext, allowance: Allowance, equals: list[LiveChain]) -> None:
    """Repair chains of one priority. All take the room that is free before any displaces others."""
    chains = context.state.chains

    def unrepaired() -> Iterable[LiveChain]:  # One may have been moved for another's sake.
        return (was for was in equals if chains[was.chain.id].state is not ChainState.PLACED)

    for was in unrepaired():
        restore(context, allowance, was, may_stay=True, may_displace=False)
    for was in unrepaired() if context.state.options.preemption else ():
        if allowance.budget.affords_a_search:
            restore(context, allowance, was, may_stay=True)
    for was in unrepaired():
        carry_degraded(context, allowance, was, may_stay=True)
    for was in equals:
        now = chains[was.chain.id].placement
        if now.nodes and now.nodes != was.placement.nodes:
            context.note_newcomer(was.chain)


def is_mend(old: Network, new: Network) -> bool:
    """Whether any waiting chain may fare better on the new network, or has a drain to leave."""
    return is_eased(old, new) or _has_other_drains(old, new)


def _has_other_drains(old: Network, new: Network) -> bool:
    was, now = old.conditions, new.conditions
    return (was.drained_nodes, was.drained_hops, old.no_transit) != (
        now.drained_nodes,
        now.drained_hops,
        new.no_transit,
    )


def _touched(state: State, new: Network) -> list[str]:
    """Return the chains that cross a link, or use a node, that is worse or other than it was."""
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
        lives.sort(key=lambda live: (-priority_of(live), live.state is not ChainState.PLACED))
        while not is_resolved():
            live = lives.pop()
            evicted[live.chain.id] = live
            transaction.strand(live.chain)
    return evicted


def _most_urgent_first(lives: Iterable[LiveChain]) -> list[LiveChain]:
    return sorted(lives, key=lambda live: live.chain.urgency)
