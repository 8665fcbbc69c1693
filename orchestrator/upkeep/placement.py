"""Gives one chain a place: a free one if there is any, or else one that others make room for.

Arrivals, resizes, repairs and drains all come here. They differ in their `Checker`, which has
their exceptions from the rules, and in their `Propose`, which has the free places to try.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import accumulate, combinations, islice

from orchestrator.model import ChainState, LiveChain, Placement
from orchestrator.placing import ChainChange, Draft, Proposal
from orchestrator.placing.beam_search import WIDTH, beam_search
from orchestrator.placing.search_area import SearchArea
from orchestrator.policies import Policy, proposal_of
from orchestrator.rules import REPAIR, Checker, Obstacle, apart
from orchestrator.upkeep.context import EventContext
from orchestrator.upkeep.room import Harm, Plan, Scope, find_room, stateful_moves

Propose = Callable[[Draft], Iterable[Proposal]]

_MOST_STATEFUL_SUBSETS = 8


def anew(policy: Policy, empty: Draft) -> Iterator[Proposal]:
    """Ask the policy, and then search: a live chain is worth more effort than a new one."""
    yield proposal_of(policy, empty)
    yield beam_search(SearchArea(empty))


def near(policy: Policy, was: LiveChain, empty: Draft) -> Iterator[Proposal]:
    """Keep each function on its present or former node where that works, or else place anew."""
    yield from _keeping(was, empty, ((1, True), (WIDTH, True), (WIDTH, False)))
    if not empty.checker.fixed:
        empty = Draft.before(replace(empty.checker, may_stay=(), misplaced=()))
    yield from anew(policy, empty)


def _near_in_haste(was: LiveChain, empty: Draft) -> Iterator[Proposal]:
    """Do as `near` does with fewer searches, since a search for room places many chains."""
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
    for stricter in strictest_first(checker, was):
        if (obstacle := context.transaction.move(stricter, propose)) is None:
            break
    return obstacle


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
        if chain.functions[index] in chain.rules.stateful and not checker.check_host(index, node)
    ]
    sizes = range(len(could_stay), 0, -1)
    subsets = (subset for size in sizes for subset in combinations(could_stay, size))
    for fixed in *islice(subsets, _MOST_STATEFUL_SUBSETS), ():
        if prefers_route:
            yield replace(checker, fixed=fixed, is_strict=True)
        yield replace(checker, fixed=fixed)


def place(
    context: EventContext,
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
    if (scope := _scope(context, checker, may_displace)) is None:
        return obstacle
    free_place = None if obstacle else context.state.chains[name]
    transaction.roll_back(savepoint)
    if free_place and was:
        # Only a function that could stay is worth moving other chains for.
        fixed = next(strictest_first(checker, was)).fixed
        unavoidable = stateful_moves(was, free_place) - sum(
            free_place.placement.nodes[index] != node for index, node in fixed
        )
        to_beat = Harm(stateful_moves=moved)
        plan = find_room(transaction, checker, scope, to_beat) if unavoidable < moved else None
    elif (plan := find_room(transaction, checker, scope)) is None:
        context.searches_left -= 1
    if plan:
        carry_out(context, plan)
    elif free_place:
        transaction.put(name, free_place)
    return None if plan else obstacle


def _scope(context: EventContext, checker: Checker, may_displace: bool) -> Scope | None:
    """Say what a search for room may do for this chain. None if it may do nothing."""
    state, options, priority = context.state, context.state.options, checker.chain.rules.priority
    claimable = {n for n in context.newcomers if state.chains[n].chain.rules.priority < priority}
    claimable = claimable - context.members if may_displace else set()
    if context.searches_left <= 0 or not (options.moves_others or claimable or context.members):
        return None
    preempts = may_displace and options.preemption

    def may_move(live: LiveChain) -> bool:
        name = live.chain.id
        is_new = name in claimable or name in context.members
        return is_new or (options.moves_others and not live.chain.pinned)

    def may_strand(live: LiveChain) -> bool:
        chain = live.chain
        is_new = chain.id in context.arrivals or chain.id in context.members
        return chain.id in claimable or (
            preempts and chain.rules.priority < priority and not is_new
        )

    def checker_for(live: LiveChain) -> Checker:
        return Checker(state, live.chain, waived=REPAIR if live.chain.id in context.hurt else ())

    def place_again(was: LiveChain) -> bool:
        return not place_freely(context, checker_for(was), partial(_near_in_haste, was), was)

    priorities = {state.chains[name].chain.rules.priority for name in claimable}
    priorities.update(own for own in state.cores_by_priority if preempts and own < priority)
    if not (priorities or _has_cores_for(checker)):
        return None
    order = partial(order_plan, context)
    return Scope(
        may_move, checker_for, place_again, order, may_strand, priorities, budget=context.budget
    )


def _has_cores_for(checker: Checker) -> bool:
    """Whether the hosts have enough free cores in all. Moving chains cannot make more."""
    state, held = checker.state, checker.state.chains.get(checker.chain.id)
    wanted = sum(checker.chain.demands) - (sum(held.chain.demands) if held and held.visits else 0)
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
        if after != before:
            context.transaction.put(name, after)
    context.end_stage()
