"""Orders changes of chains so that the network is valid after each one of them."""

from collections.abc import Callable, Sequence

from orchestrator.model import ChainState, LiveChain, State
from orchestrator.model.violations import barred_hops, misplaced
from orchestrator.placing.transaction import ChainChange, Transaction
from orchestrator.rules import REPAIR, Checker

Step = tuple[str, LiveChain | None]
"""A chain's id and its next form, which is None if it departs."""


def in_valid_order(
    transaction: Transaction, changes: Sequence[ChainChange], may_release: Callable[[str], bool]
) -> list[Step] | None:
    """Find an order for changes that have all been made, staying near the given one.

    Chains that trade places have no such order. Then one that `may_release` is stranded in an extra
    step, before it is carried again. The result is None if that is needed and none may.
    """
    state, start = transaction.state, transaction.savepoint()
    checkers = {name: checker_to_keep(state, after) for name, _, after in changes if after}
    for name, before, _ in changes:
        transaction.put(name, before)
    pending, steps = list(changes), list[Step]()
    while pending:
        blocked = []
        for change in pending:
            if _carry_out(transaction, change, checkers.get(change.name)):
                steps.append((change.name, change.after))
            else:
                blocked.append(change)
        if len(blocked) == len(pending):
            lives = (state.chains.get(name) for name, _, _ in blocked if may_release(name))
            if (holder := next((live for live in lives if live and live.visits), None)) is None:
                break
            transaction.strand(holder.chain)
            steps.append((holder.chain.id, state.chains[holder.chain.id]))
        pending = blocked
    transaction.roll_back(start)
    return None if pending else steps


def checker_to_keep(state: State, live: LiveChain) -> Checker:
    """Return a checker that allows a carried chain all that it has now."""
    return Checker(
        state,
        live.chain,
        may_degrade=live.state is ChainState.DEGRADED,
        waived=REPAIR,
        may_stay=live.placement.nodes,
        misplaced=misplaced(state, live),
        kept_hops=barred_hops(state, live),
    )


def _carry_out(transaction: Transaction, change: ChainChange, checker: Checker | None) -> bool:
    savepoint, (name, _, after) = transaction.savepoint(), change
    if after and checker and after.visits and not _is_only_marked_degraded(change):
        transaction.remove(name)
        if not isinstance(checker.verdict(after.placement), LiveChain):
            transaction.roll_back(savepoint)
            return False
    transaction.put(name, after)
    return True


def _is_only_marked_degraded(change: ChainChange) -> bool:
    """Such a change takes nothing, so it is valid at once, even if the chain's path is broken."""
    _, before, after = change
    if not (before and after and after.state is ChainState.DEGRADED):
        return False
    return before.chain == after.chain and before.placement == after.placement
