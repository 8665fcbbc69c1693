"""Algorithm 1 as published: all chains at once, through the same code as the daemon."""

from collections.abc import Iterable

from orchestrator.model import Chain, Network, State
from orchestrator.placing import Transaction
from orchestrator.policies import Policy, place_by
from orchestrator.policies.hca import hca


def place_batch(network: Network, chains: Iterable[Chain], policy: Policy = hca) -> State | None:
    """Place the chains, tightest bound first (line 1). Return None if any one fails."""
    transaction = Transaction(State(network))
    for chain in sorted(chains, key=lambda chain: chain.bound):
        if place_by(policy, transaction, chain):
            return None
    return transaction.state
