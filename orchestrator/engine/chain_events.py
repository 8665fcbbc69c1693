"""What events about chains do. `turn` counts the events so far, dry runs aside."""

from collections.abc import Callable, Collection
from dataclasses import replace

from orchestrator.errors import quote
from orchestrator.model import NO_RULES, Catalogue, Chain, ChainState, LiveChain
from orchestrator.placing import Draft, Transaction
from orchestrator.policies import Policy, place_by
from orchestrator.protocol.decisions import Extras, Reason
from orchestrator.rules import REPAIR, Checker, Obstacle, Refusal, headroom
from orchestrator.upkeep.preemption import preempt
from orchestrator.upkeep.reasons import explained, place_anew, what_holds
from orchestrator.upkeep.repair import improve, restore
from orchestrator.upkeep.retry import retry_before_arrival, retry_some

_EXPLAINED = 100
_ITS_TURN = Refusal("waiting", "it could move now, and waits for its turn")


def arrive(transaction: Transaction, policy: Policy, chain: Chain, turn: int) -> Obstacle | None:
    if chain.id in transaction.state.chains:
        return Refusal("duplicate_chain", f"chain {quote(chain.id)} is live already")
    retry_before_arrival(transaction, policy, turn)
    transaction.settle()
    if (obstacle := place_by(policy, transaction, chain)) is None:
        return None
    checker = Checker(transaction.state, chain)
    if checker.state.options.preemption and preempt(transaction, policy, checker):
        return None
    return explained(transaction, policy, checker, obstacle)


def depart(transaction: Transaction, policy: Policy, name: str, turn: int) -> Obstacle | None:
    if name not in transaction.state.chains:
        return _not_live(name)
    transaction.remove(name)
    retry_some(transaction, policy, turn)
    return None


def resize(
    transaction: Transaction, policy: Policy, name: str, users: int, turn: int
) -> Obstacle | None:
    was = transaction.state.chains.get(name)
    if was is None:
        return _not_live(name)
    obstacle = _change(transaction, policy, was, replace(was.chain, users=users))
    if obstacle is None:
        retry_some(transaction, policy, turn)
    return obstacle


def relocate(
    transaction: Transaction, policy: Policy, name: str, avoid: list[str], turn: int
) -> Obstacle | None:
    """Move a chain's functions off some nodes, and keep them off."""
    if (was := transaction.state.chains.get(name)) is None:
        return _not_live(name)
    rules = was.chain.rules._replace(avoid=tuple(dict.fromkeys(avoid))).or_none()
    chain = replace(was.chain, rules=rules, own=tuple(dict.fromkeys([*was.chain.own, "avoid"])))
    if restore(transaction, policy, replace(was, chain=chain), waived=[headroom.CODE]):
        retry_some(transaction, policy, turn)
        return None
    transaction.strand(chain)
    return place_anew(
        transaction, policy, Checker(transaction.state, chain, waived=[headroom.CODE])
    )


def renew(
    transaction: Transaction,
    policy: Policy,
    catalogue: Catalogue,
    name: str | None,
    turn: int,
    extras: Extras,
) -> Obstacle | None:
    """Bring one chain, or all, to the present catalogue. One that does not fit stays as it is."""
    chains, obstacles = transaction.state.chains, {}
    if name is not None and name not in chains:
        return _not_live(name)
    for each in [name] if name else sorted(chains, key=lambda name: chains[name].chain.urgency):
        if news := catalogue.changes_for(chains[each].chain):
            savepoint, chain = transaction.savepoint(), replace(chains[each].chain, **news)
            if obstacle := _change(transaction, policy, chains[each], chain):
                transaction.roll_back(savepoint)
                obstacles[each] = obstacle
    if name in obstacles:
        return obstacles[name]
    retry_some(transaction, policy, turn)
    extras.update(left_behind(sorted(obstacles), obstacles.get))
    return None


def left_behind(names: list[str], obstacle_of: Callable[[str], Obstacle | None]) -> Extras:
    held_by = {name: reason_of(obstacle_of(name) or _ITS_TURN) for name in names[:_EXPLAINED]}
    return Extras(remaining=names, held_by=held_by) if names else Extras(remaining=[])


def held_by_rules(transaction: Transaction, policy: Policy) -> Extras:
    """For the chains with rules that a change of the network has left waiting."""
    state = transaction.state
    changed = [live for _, _, live in transaction.changes() if live]
    waiting = [live for live in changed if live.state is not ChainState.PLACED]
    waiting += filter(
        state.misplaced, (state.chains[key[-1]] for key in state.backlog.tightest_first)
    )
    chains = {live.chain.id: live.chain for live in waiting if live.chain.rules is not NO_RULES}
    held_by = {
        name: holder_of(transaction, policy, chains[name]) for name in sorted(chains)[:_EXPLAINED]
    }
    return Extras(held_by=held_by) if held_by else Extras()


def holder_of(transaction: Transaction, policy: Policy, chain: Chain) -> Reason:
    return reason_of(what_holds(transaction, policy, chain) or _ITS_TURN)


def reason_of(obstacle: Obstacle) -> Reason:
    return Reason(code=obstacle.code, message=str(obstacle))


def _change(
    transaction: Transaction, policy: Policy, was: LiveChain, chain: Chain
) -> Obstacle | None:
    """Give a live chain other requirements: in place if that breaks nobody, else anew."""
    misplaced = transaction.state.misplaced(was) if chain.rules == was.chain.rules else ()
    transaction.strand(chain)
    if was.state is ChainState.STRANDED:
        improve(transaction, policy, chain.id, may_degrade=True)
        return None
    fits_its_nodes = len(chain.functions) == len(was.chain.functions)
    here = _in_place(transaction, was, chain, misplaced) if fits_its_nodes else None
    if fits_its_nodes and here is None:
        return None
    elsewhere = place_anew(transaction, policy, Checker(transaction.state, chain, released=was))
    if here and elsewhere:
        return Refusal(elsewhere.code, f"In place: {here}. Elsewhere: {elsewhere}")
    return elsewhere


def _in_place(
    transaction: Transaction, was: LiveChain, chain: Chain, misplaced: Collection[tuple[int, str]]
) -> Obstacle | None:
    nodes, paths = was.placement
    is_late = was.state is ChainState.DEGRADED
    checker = Checker(transaction.state, chain, may_degrade=is_late, released=was)
    if chain.needs_no_more_than(was.chain):  # It may keep what it could not take now.
        checker = replace(checker, may_stay=nodes, waived=REPAIR, misplaced=misplaced)
    return transaction.place(checker, [Draft.before(checker).follow(nodes, paths)])


def _not_live(name: str) -> Obstacle:
    return Refusal("unknown_chain", f"no chain {quote(name)} is live")
