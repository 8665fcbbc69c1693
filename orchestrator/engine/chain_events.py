"""What arrivals, departures and resizes do. `turn` is the seq of the event."""

from dataclasses import replace

from orchestrator.errors import quote
from orchestrator.model import Chain, ChainState, LiveChain
from orchestrator.placing import Draft, Transaction
from orchestrator.policies import Policy, place_by
from orchestrator.rules import Judge, Obstacle, Refusal
from orchestrator.upkeep.repair import anew, improve
from orchestrator.upkeep.retry import retry_before_arrival, retry_some


def arrive(transaction: Transaction, policy: Policy, chain: Chain, turn: int) -> Obstacle | None:
    if chain.id in transaction.state.chains:
        return Refusal("duplicate_chain", f"chain {quote(chain.id)} is live already")
    retry_before_arrival(transaction, policy, turn)
    transaction.settle()
    return place_by(policy, transaction, chain)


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
    chain = replace(was.chain, users=users)
    transaction.strand(chain)
    judge = Judge(transaction.state, chain)
    if was.state is ChainState.STRANDED:
        improve(transaction, policy, name, may_degrade=True)
    elif (here := _resize_in_place(transaction, was, chain)) and (
        elsewhere := transaction.place(judge, anew(policy, Draft.before(judge)))
    ):
        return Refusal(elsewhere.code, f"In place: {here}. Elsewhere: {elsewhere}")
    retry_some(transaction, policy, turn)
    return None


def _resize_in_place(transaction: Transaction, was: LiveChain, chain: Chain) -> Obstacle | None:
    nodes, paths = was.placement
    may_stay = nodes if chain.users <= was.chain.users else ()  # A drained node never grows.
    judge = Judge(transaction.state, chain, may_stay, was.state is ChainState.DEGRADED)
    return transaction.place(judge, [Draft.before(judge).follow(nodes, paths)])


def _not_live(name: str) -> Obstacle:
    return Refusal("unknown_chain", f"no chain {quote(name)} is live")
