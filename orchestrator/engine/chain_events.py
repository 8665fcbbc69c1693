"""What the events about chains do. Each returns what is in its way, or None once it is done.

After an obstacle the engine undoes the transaction.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import partial

from orchestrator.errors import quote
from orchestrator.model import NO_RULES, Catalogue, Chain, ChainState, LiveChain
from orchestrator.model.violations import barred_hops, breaks_rules, misplaced
from orchestrator.placing import Draft, Proposal
from orchestrator.policies import proposal_of
from orchestrator.protocol.decisions import Extras, Reason
from orchestrator.rules import REPAIR, Checker, Obstacle, Refusal, headroom, quota
from orchestrator.upkeep import effort
from orchestrator.upkeep.bursts import place_grown
from orchestrator.upkeep.context import EventContext
from orchestrator.upkeep.effort import Allowance
from orchestrator.upkeep.free_places import place_from_scratch, repair_in_place
from orchestrator.upkeep.placement import place
from orchestrator.upkeep.reasons import explained, never_fits, what_holds
from orchestrator.upkeep.repair import improve, restore

_EXPLAINED = 100
_ITS_TURN = Refusal("waiting", "it could move now, and waits for its turn")


def arrive(
    context: EventContext, allowance: Allowance, catalogue: Catalogue, chain: Chain
) -> Obstacle | None:
    if chain.id in context.state.chains:
        return Refusal("duplicate_chain", f"chain {quote(chain.id)} is live already")
    if obstacle := quota.check(context.state, catalogue, chain):
        return obstacle
    checker = Checker(context.state, chain)
    if obstacle := place(
        context, allowance, checker, lambda empty: [proposal_of(context.policy, empty)]
    ):
        return explained(context, checker, obstacle)
    context.protected.add(chain.id)
    return None


def change(
    context: EventContext, allowance: Allowance, catalogue: Catalogue, chain: Chain
) -> Obstacle | None:
    """Give a live chain other requirements: in place if that breaks nobody, or else elsewhere.

    This is all of a resize, an update and a renewal. After an obstacle the chain is untouched.
    """
    state, was = context.state, context.state.chains[chain.id]
    if chain == was.chain:
        return None
    if obstacle := quota.check(state, catalogue, chain):
        return obstacle
    if was.state is ChainState.STRANDED:
        return _change_stranded(context, allowance, was, chain)
    here = None
    if all(was.nodes_for(chain)) and (here := _in_place(context, was, chain)) is None:
        return None
    # A chain that has only grown has outgrown its nodes, and the policy knows best where it goes.
    has_only_grown = chain.functions == was.chain.functions and chain.users > was.chain.users
    propose = (
        partial(place_from_scratch, context.policy)
        if has_only_grown
        else partial(repair_in_place, context.policy, was)
    )
    if has_only_grown and place_grown(context, was, chain):
        return None
    checker = Checker(state, chain, released=was)
    if (elsewhere := place(context, allowance, checker, propose, was)) is None:
        return None
    elsewhere = explained(context, checker, elsewhere)
    return (
        Refusal(elsewhere.code, f"In place: {here}. Elsewhere: {elsewhere}") if here else elsewhere
    )


def place_released(
    context: EventContext, allowance: Allowance, was: LiveChain, chain: Chain
) -> Obstacle | None:
    """Place a changed chain that has given up its place. `was` says where it ran."""
    checker, propose = Checker(context.state, chain), partial(repair_in_place, context.policy, was)
    obstacle = place(context, allowance, checker, propose, was)
    return obstacle and explained(context, checker, obstacle)


def _change_stranded(
    context: EventContext, allowance: Allowance, was: LiveChain, chain: Chain
) -> Obstacle | None:
    """A stranded chain may ask for more than is free now, but not for what it could never have."""
    if not _asks_no_more(chain, was.chain) and (obstacle := never_fits(context, chain)):
        return obstacle
    context.transaction.strand(chain)
    improve(context, allowance, chain.id, may_degrade=True)
    return None


def _asks_no_more(chain: Chain, old: Chain) -> bool:
    has_same_rules = chain.rules._replace(priority=0) == old.rules._replace(priority=0)
    return has_same_rules and chain.needs_no_more_than(old)


def _in_place(context: EventContext, was: LiveChain, chain: Chain) -> Obstacle | None:
    state, nodes = context.state, was.nodes_for(chain)
    checker = Checker(state, chain, may_degrade=was.state is ChainState.DEGRADED, released=was)
    if chain.needs_no_more_than(was.chain):  # It may keep what it could not take now.
        wrong = misplaced(state, was) if _asks_no_more(chain, was.chain) else ()
        kept_hops = barred_hops(state, was)
        checker = replace(
            checker, waived=REPAIR, may_stay=nodes, misplaced=wrong, kept_hops=kept_hops
        )

    def propose(empty: Draft) -> Iterator[Proposal]:
        by_ends = {(path[0], path[-1]): path for path in was.placement.paths}
        legs = zip((chain.source, *nodes), (*nodes, chain.target), strict=True)
        is_alike = nodes == was.placement.nodes
        yield empty.follow(
            nodes, was.placement.paths if is_alike else tuple(map(by_ends.get, legs))
        )
        yield empty.follow(nodes)

    return context.transaction.move(checker, propose)


def relocate(
    context: EventContext, allowance: Allowance, was: LiveChain, avoid: Collection[str]
) -> Obstacle | None:
    """Move a chain's functions off some nodes, and keep them off."""
    rules = was.chain.rules._replace(avoid=tuple(dict.fromkeys(avoid))).or_none()
    chain = replace(was.chain, rules=rules, own=tuple(dict.fromkeys([*was.chain.own, "avoid"])))
    if restore(
        context, allowance, replace(was, chain=chain), waived=[headroom.CODE], may_displace=False
    ):
        return None
    checker = Checker(context.state, chain, waived=[headroom.CODE])
    obstacle = context.transaction.move(checker, partial(place_from_scratch, context.policy))
    return obstacle and explained(context, checker, obstacle)


def renew(
    context: EventContext, catalogue: Catalogue, names: Collection[str]
) -> dict[str, Obstacle]:
    """Bring chains up to date with the catalogue, and return why some have stayed as they were."""
    chains, obstacles, allowance = (
        context.state.chains,
        dict[str, Obstacle](),
        effort.RENEWAL.allow(),
    )
    for name in sorted(names, key=lambda name: chains[name].chain.urgency):
        renewed = replace(chains[name].chain, **catalogue.changes_for(chains[name].chain))
        if gone := catalogue.lacks_for(renewed):
            words = f"the catalogue no longer has its {gone}; update the chain, or remove it"
            obstacles[name] = Refusal("not_in_catalogue", words)
        elif obstacle := change(context, allowance, catalogue, renewed):
            obstacles[name] = obstacle
    return obstacles


def not_live(name: str) -> Obstacle:
    return Refusal("unknown_chain", f"no chain {quote(name)} is live")


def left_behind(names: list[str], obstacle_of: Callable[[str], Obstacle | None]) -> Extras:
    held_by = {name: reason_of(obstacle_of(name) or _ITS_TURN) for name in names[:_EXPLAINED]}
    return Extras(remaining=names, held_by=held_by) if names else Extras(remaining=[])


def held_by_rules(context: EventContext) -> Extras:
    """Explain the chains with rules that a change of the network has left waiting."""
    state = context.state
    changed = [live for _, _, live in context.transaction.changes() if live]
    waiting = {
        live.chain.id
        for live in changed
        if live.state is not ChainState.PLACED and live.chain.rules is not NO_RULES
    }
    backlog = (key[-1] for key in state.backlog.tightest_first)
    waiting.update(name for name in backlog if breaks_rules(state, state.chains[name]))
    held_by = {name: holder_of(context, name) for name in sorted(waiting)[:_EXPLAINED]}
    return Extras(held_by=held_by) if held_by else Extras()


def holder_of(context: EventContext, name: str) -> Reason:
    """Say why a chain that waits has no better place. It changes nothing."""
    return reason_of(what_holds(context, name) or _ITS_TURN)


def reason_of(obstacle: Obstacle) -> Reason:
    return Reason(code=obstacle.code, message=str(obstacle))
