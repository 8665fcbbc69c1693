"""What arrivals and departures do."""

from orchestrator.errors import quote
from orchestrator.model.chain import Chain
from orchestrator.model.obstacles import Obstacle, Refusal
from orchestrator.model.transaction import Transaction
from orchestrator.policies import Policy, place_by


def arrive(transaction: Transaction, policy: Policy, chain: Chain) -> Obstacle | None:
    if chain.id in transaction.state.chains:
        return Refusal("duplicate_chain", f"chain {quote(chain.id)} is live already")
    return place_by(policy, transaction, chain)


def depart(transaction: Transaction, name: str) -> Obstacle | None:
    if name not in transaction.state.chains:
        return Refusal("unknown_chain", f"no chain {quote(name)} is live")
    transaction.remove(name)
    return None
