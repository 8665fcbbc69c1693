"""Why a chain has no place: which of the operator's rules holds it, and how the nodes fail it."""

from collections.abc import Collection
from dataclasses import replace

from orchestrator.model import Chain, Network
from orchestrator.model.units import show_ms
from orchestrator.placing import Draft, Transaction
from orchestrator.policies import Policy
from orchestrator.rules import REPAIR, Checker, NoRoute, Obstacle, Refusal, labels
from orchestrator.rules.latency import TooSlow
from orchestrator.rules.node_counts import count_by_cause, unknown_labels
from orchestrator.upkeep.repair import anew

_MOST_NAMED = 3


def what_holds(transaction: Transaction, policy: Policy, chain: Chain) -> Obstacle | None:
    """Why a live chain could not be placed anew now, if so. It changes nothing."""
    state, savepoint = transaction.state, transaction.savepoint()
    checker = Checker(state, chain, waived=REPAIR, released=state.chains[chain.id])
    transaction.strand(chain)
    obstacle = place_anew(transaction, policy, checker)
    transaction.roll_back(savepoint)
    return obstacle


def place_anew(transaction: Transaction, policy: Policy, checker: Checker) -> Obstacle | None:
    """Place a live chain that holds nothing, or say why it cannot be."""
    obstacle = transaction.place(checker, anew(policy, Draft.before(checker)))
    return obstacle and explained(transaction, policy, checker, obstacle)


def explained(
    transaction: Transaction, policy: Policy, checker: Checker, found: Obstacle
) -> Obstacle:
    """The code is that of the rule without which the chain, which holds nothing, would fit."""
    codes, chain, network = checker.checks.codes, checker.chain, checker.state.network
    if found.code == "policy_error":
        return found
    if (direct := network.distance(chain.source, chain.target)) is None:
        return Refusal(found.code, f"{NoRoute(chain.source, chain.target)}: {_cut(network, chain)}")
    if direct > chain.bound and found.code == TooSlow.code:
        words = f"its quickest route alone takes {show_ms(direct)}"
        return Refusal(found.code, f"{words}, over its bound of {show_ms(chain.bound)}")
    if not codes:
        return found

    def fits_without(waived: Collection[str]) -> bool:
        savepoint, lenient = (
            transaction.savepoint(),
            replace(checker, waived={*checker.waived, *waived}),
        )
        obstacle = transaction.place(lenient, anew(policy, Draft.before(lenient)))
        transaction.roll_back(savepoint)
        return obstacle is None

    if hints := list(dict.fromkeys(unknown_labels(checker))):
        return Refusal(labels.CODE, "; ".join([count_by_cause(checker), *hints]))
    if fits_without(()):  # The policy missed a place, and can best say why.
        return found
    # Labels last: with none, the chain could also have got round the other rules.
    suspects = sorted(codes, key=labels.CODE.__eq__)
    tries = [[each] for each in suspects] + [suspects[-n:] for n in range(2, len(codes) + 1)]
    code = next((waived[-1] for waived in tries if fits_without(waived)), found.code)
    return Refusal(code, count_by_cause(checker))


def _cut(network: Network, chain: Chain) -> str:
    """What is down on the way that the chain would take if all were well."""
    ends, conditions = (chain.source, chain.target), network.conditions
    if gone := [end for end in ends if end not in network.topology.nodes]:
        return f"{gone[0]} is no longer in the topology"
    hops = list(network.routes.at_best.steps(*ends))
    if not hops and chain.source != chain.target:
        return "no links join them in the topology"
    nodes = dict.fromkeys([*ends, *(far for _, far in hops)])
    down = [f"node {node}" for node in nodes if node in conditions.down_nodes]
    down += [f"the link {a} - {b}" for a, b in hops if (a, b) in conditions.down_hops]
    named = " and ".join(down[:_MOST_NAMED]) + (" and more" if down[_MOST_NAMED:] else "")
    return f"{named} {'are' if down[1:] else 'is'} down"
