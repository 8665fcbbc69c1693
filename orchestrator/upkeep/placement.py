"""Gives one chain a place: a free one if there is any, or else one that others make room for."""

from dataclasses import replace
from functools import partial
from itertools import accumulate

from orchestrator.model import Chain, ChainState, LiveChain, State
from orchestrator.model.sleep import boot_wait
from orchestrator.placing import ChainChange
from orchestrator.rules import Checker, Obstacle
from orchestrator.upkeep.context import EventContext
from orchestrator.upkeep.displacement import Need, displace, place_again
from orchestrator.upkeep.effort import Allowance
from orchestrator.upkeep.free_places import Propose, place_freely, strictest_first
from orchestrator.upkeep.room import Harm, Plan, Scope, find_room, stateful_moves


def place(
    context: EventContext,
    allowance: Allowance,
    checker: Checker,
    propose: Propose,
    was: LiveChain | None = None,
    *,
    may_displace: bool = True,
) -> Obstacle | None:
    """Place a chain, making room if that is allowed; or else change nothing.

    `was` says where it last ran. The result is what kept it from a free place.
    """
    transaction, name = context.transaction, checker.chain.id
    savepoint = transaction.savepoint()
    obstacle = place_freely(context, checker, propose, was)
    moved = 0 if obstacle else stateful_moves(was, context.state.chains[name])
    if (obstacle is None and not moved) or (obstacle and obstacle.code == "policy_error"):
        return obstacle
    if (scope := _scope(context, allowance, checker.chain, may_displace)) is None:
        return obstacle
    if obstacle is None:
        _keep_stateful(context, scope, checker, was, savepoint)
        return None
    if plan := find_room(transaction, checker, scope):
        carry_out(context, plan)
        return None
    allowance.budget.failed_searches -= 1
    # The search may have run out of steps, which must not leave a lower priority the room.
    return None if may_displace and displace(context, [Need(checker, propose, was)]) else obstacle


def _keep_stateful(
    context: EventContext, scope: Scope, checker: Checker, was: LiveChain | None, savepoint: int
) -> None:
    """Replace the place that a chain has got since `savepoint`, if its state can be spared."""
    transaction, free_place = context.transaction, context.state.chains[checker.chain.id]
    moved = stateful_moves(was, free_place)
    # Only a function that could stay is worth moving other chains for.
    fixed = next(strictest_first(checker, was)).fixed
    nodes = free_place.placement.nodes
    if all(nodes[index] == node or boot_wait(context.state, node) for index, node in fixed):
        return
    transaction.roll_back(savepoint)
    scope = replace(scope, allowance=scope.allowance.to_keep_state())
    if plan := find_room(transaction, checker, scope, Harm(stateful_moves=moved)):
        carry_out(context, plan)
    else:
        transaction.put(checker.chain.id, free_place)


def _scope(
    context: EventContext, allowance: Allowance, chain: Chain, may_displace: bool
) -> Scope | None:
    """Say what a search for room may do for this chain. None if it may do nothing."""
    if not allowance.budget.affords_a_search:
        return None
    state, options, priority = context.state, context.state.options, chain.rules.priority
    claimable = context.newcomers_below(priority) - context.members if may_displace else set()
    if not (options.moves_others or claimable or context.members):
        return None
    preempts = may_displace and options.preemption

    def may_move(live: LiveChain) -> bool:
        name = live.chain.id
        is_new = name in claimable or name in context.members
        return is_new or (options.moves_others and not live.chain.pinned)

    def may_strand(live: LiveChain) -> bool:
        chain = live.chain
        is_lower = preempts and chain.rules.priority < priority
        return chain.id in claimable or (is_lower and chain.id not in context.protected)

    priorities = {state.chains[name].chain.rules.priority for name in claimable}
    priorities.update(own for own in state.cores_by_priority if preempts and own < priority)
    has_cores = has_cores_for(state, chain)
    if not (priorities or has_cores):
        return None
    return Scope(
        allowance,
        may_move,
        context.checker_to_move,
        partial(place_again, context),
        partial(order_plan, context),
        may_strand,
        priorities,
        must_strand=not has_cores,
    )


def has_cores_for(state: State, chain: Chain) -> bool:
    """Whether the hosts have enough free cores in all. Moving chains cannot make more."""
    held = state.chains.get(chain.id)
    wanted = sum(chain.demands) - (sum(held.chain.demands) if held and held.visits else 0)
    hosts = state.network.hosts
    free = (hosts[node].cores - sum(state.loads[node].instances.values()) for node in hosts)
    return any(total >= wanted for total in accumulate(free))


def order_plan(context: EventContext, changes: list[ChainChange]) -> list[ChainChange] | None:
    """Order a plan's changes, which have been made. None if no order is valid at each step."""
    if (steps := context.in_valid_order(changes)) is None:
        return None
    position = {name: at for at, (name, _) in enumerate(steps)}
    return sorted(changes, key=lambda change: position.get(change.name, -1))


def carry_out(context: EventContext, plan: Plan) -> None:
    context.end_stage()
    for name, before, after in plan.changes:
        if after and after.state is ChainState.STRANDED and name not in context.newcomers:
            after = replace(after, is_displaced=name not in context.hurt)
        if after and not after.visits:
            context.displaced.add(name)
        if after != before:
            context.transaction.put(name, after)
    context.end_stage()
