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
        proposal = _plain(policy(Draft(transaction.state, chain)))
    except (Exception, SystemExit) as error:  # A faulty policy costs one chain, not the daemon.
        return Refusal("policy_error", f"the policy failed: {quote(error)}")
    return proposal if isinstance(proposal, Refusal) else transaction.place(chain, proposal)


def _plain(proposal: object) -> Placement | Refusal:
    """A copy in our own immutable types, since a plugin might have built it from anything."""
    if isinstance(proposal, Obstacle):
        code, message = (
            str(part).encode(errors="replace").decode() for part in (proposal.code, proposal)
        )
        return Refusal(code, message)
    if not isinstance(proposal, Placement):
        raise TypeError(f"it returned {type(proposal).__name__}")
    paths = [tuple(map(str, path)) for path in proposal.paths]
    return Placement(tuple(map(str, proposal.nodes)), tuple(paths))
