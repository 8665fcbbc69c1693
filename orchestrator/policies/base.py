"""What a policy is, and how its proposal becomes a placement."""

from collections.abc import Callable

from orchestrator.errors import quote
from orchestrator.model.chain import Chain, Placement
from orchestrator.model.draft import Draft
from orchestrator.model.obstacles import Obstacle, Refusal
from orchestrator.model.transaction import Transaction

Policy = Callable[[Draft], Placement | Obstacle]
"""Given an empty draft of a chain, completes it or says what is in the way."""


def place_by(policy: Policy, transaction: Transaction, chain: Chain) -> Obstacle | None:
    try:
        proposal = policy(Draft(transaction.state, chain))
    except Exception as error:  # A faulty policy costs one chain, not the daemon.
        return Refusal("policy_error", f"the policy raised {quote(error)}")
    if isinstance(proposal, Placement):
        return transaction.place(chain, proposal)
    if isinstance(proposal, Obstacle):
        return proposal
    return Refusal("policy_error", f"the policy returned {quote(proposal)}")
