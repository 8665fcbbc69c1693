"""Where a new chain goes. A policy only proposes; the rules have the last word."""

from collections.abc import Callable

from orchestrator.errors import quote
from orchestrator.model import Chain, Placement
from orchestrator.placing import Draft, Transaction
from orchestrator.rules import Checker, Obstacle, Refusal

Policy = Callable[[Draft], Placement | Obstacle]
"""Given an empty draft of a chain, completes it or says what is in the way."""


def to_the_letter(policy: Policy) -> Policy:
    """Mark a policy as a published algorithm that sfcd must not improve on.

    Such a policy gets no limit on detours, and it alone places a chain that has grown.
    """
    vars(policy)["is_to_the_letter"] = True
    return policy


def is_to_the_letter(policy: Policy) -> bool:
    return getattr(policy, "is_to_the_letter", False)


def proposal_of(policy: Policy, empty: Draft) -> Placement | Refusal:
    """Ask a policy for a placement. A plugin's exception becomes a `policy_error`."""
    is_built_in = getattr(policy, "__module__", "").startswith(f"{__name__}.")
    try:
        proposal = policy(empty)
        return proposal if is_built_in and isinstance(proposal, Placement) else _plain(proposal)
    except (Exception, SystemExit) as error:
        if is_built_in:
            raise  # A fault in a built-in policy is sfcd's own, and becomes an `internal_error`.
        # A faulty plugin costs one chain its place, and repairs go on without its proposal.
        return Refusal("policy_error", f"the policy failed: {quote(error)}")


def place_by(policy: Policy, transaction: Transaction, chain: Chain) -> Obstacle | None:
    checker = Checker(transaction.state, chain)
    return transaction.place(checker, [proposal_of(policy, Draft.before(checker))])


def _plain(proposal: object) -> Placement | Refusal:
    """Copy a proposal into our own immutable types, since a plugin may have used any."""
    if isinstance(proposal, Obstacle):
        code, message = (
            str(part).encode(errors="replace").decode() for part in (proposal.code, proposal)
        )
        return Refusal(code, message)
    if not isinstance(proposal, Placement):
        raise TypeError(f"it returned {type(proposal).__name__}")
    paths = [tuple(map(str, path)) for path in proposal.paths]
    return Placement(tuple(map(str, proposal.nodes)), tuple(paths))
