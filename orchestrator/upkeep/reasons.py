"""Why a chain has no place: which of the operator's rules holds it, and how the nodes fail it."""

from collections.abc import Collection
from dataclasses import replace

from orchestrator.model import Chain
from orchestrator.placing import Draft, Transaction
from orchestrator.policies import Policy
from orchestrator.rules import REPAIR, Judge, Obstacle, Refusal, labels
from orchestrator.rules.census import census, unknown_labels
from orchestrator.upkeep.repair import anew

_AS_THEY_ARE = ("no_route", "policy_error")


def what_holds(transaction: Transaction, policy: Policy, chain: Chain) -> Obstacle | None:
    """Why a live chain could not be placed anew now, if so. It changes nothing."""
    savepoint, judge = transaction.savepoint(), Judge(transaction.state, chain, waived=REPAIR)
    transaction.strand(chain)
    obstacle = transaction.place(judge, anew(policy, Draft.before(judge)))
    obstacle = obstacle and explained(transaction, policy, judge, obstacle)
    transaction.roll_back(savepoint)
    return obstacle


def explained(transaction: Transaction, policy: Policy, judge: Judge, found: Obstacle) -> Obstacle:
    """The code is that of the rule without which the chain, which holds nothing, would fit."""
    codes = judge.checks.codes
    if not codes or found.code in _AS_THEY_ARE:
        return found

    def fits_without(waived: Collection[str]) -> bool:
        savepoint, lenient = (
            transaction.savepoint(),
            replace(judge, waived={*judge.waived, *waived}),
        )
        obstacle = transaction.place(lenient, anew(policy, Draft.before(lenient)))
        transaction.roll_back(savepoint)
        return obstacle is None

    if hints := list(dict.fromkeys(unknown_labels(judge))):
        return Refusal(labels.CODE, "; ".join([census(judge), *hints]))
    if fits_without(()):  # The policy missed a place, and can best say why.
        return found
    # Labels last: with none, the chain could also have got round the other rules.
    suspects = sorted(codes, key=labels.CODE.__eq__)
    tries = [[each] for each in suspects] + [suspects[-n:] for n in range(2, len(codes) + 1)]
    code = next((waived[-1] for waived in tries if fits_without(waived)), found.code)
    return Refusal(code, census(judge))
