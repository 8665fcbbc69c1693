"""Why a chain has no place: which of the operator's rules holds it, and how the nodes fail it."""

from bisect import bisect_left
from collections.abc import Collection
from dataclasses import replace
from functools import partial

from orchestrator.errors import quote
from orchestrator.model import Chain, Network, Node, NodeLoad, State
from orchestrator.model.chain_rules import unmet
from orchestrator.model.units import show_ms
from orchestrator.placing import Transaction
from orchestrator.rules import (
    REPAIR,
    Checker,
    NoRoute,
    Obstacle,
    Refusal,
    headroom,
    labels,
    transit,
)
from orchestrator.rules.functions import max_visits
from orchestrator.rules.latency import TooSlow
from orchestrator.rules.node_counts import count_by_cause, unknown_labels
from orchestrator.upkeep.context import EventContext
from orchestrator.upkeep.free_places import place_from_scratch
from orchestrator.upkeep.repair import rules_waived_for

_MOST_NAMED = 3
_BARRED = "every route that would do crosses a drained link, or a node without transit"


def what_holds(context: EventContext, name: str) -> Obstacle | None:
    """Say why a live chain has no free place now, if it has none. It changes nothing."""
    live = context.state.chains[name]
    checker = Checker(context.state, live.chain, waived=rules_waived_for(live), released=live)
    obstacle = _obstacle_to(context, checker)
    return obstacle and explained(context, checker, obstacle)


def never_fits(context: EventContext, chain: Chain) -> Obstacle | None:
    """Say why a chain would have no place even if nothing were down and no other chain ran."""
    obstacle = None
    for network in context.state.network.mended:
        if not {chain.source, chain.target} <= network.topology.nodes.keys():
            return None
        alone = EventContext(Transaction(State(network, (), context.state.options)), context.policy)
        if (obstacle := _obstacle_to(alone, Checker(alone.state, chain, waived=REPAIR))) is None:
            return None
    assert obstacle is not None
    words = f"chain {quote(chain.id)} would not fit even an empty network with nothing down"
    return Refusal(obstacle.code, f"{words}: {obstacle}")


def _obstacle_to(context: EventContext, checker: Checker) -> Obstacle | None:
    savepoint = context.transaction.savepoint()
    obstacle = context.transaction.move(checker, partial(place_from_scratch, context.policy))
    context.transaction.roll_back(savepoint)
    return obstacle


def explained(context: EventContext, checker: Checker, found: Obstacle) -> Obstacle:
    """Improve on the obstacle that a search found. It changes nothing.

    The result has the code of the operator's rule without which the chain would fit, if any.
    """
    savepoint = context.transaction.savepoint()
    if checker.chain.id in context.state.chains:
        context.transaction.strand(checker.chain)
    obstacle = _explained(context, checker, found)
    context.transaction.roll_back(savepoint)
    if obstacle.code != "policy_error" and (advice := _outgrown(checker)):
        return Refusal(obstacle.code, f"{obstacle}. {advice}")
    return obstacle


def _outgrown(checker: Checker) -> str | None:
    """If one function is too large for every server that may run it, say how many users fit."""
    chain = checker.chain
    users, function = min((_most_users(checker, at), f) for at, f in enumerate(chain.functions))
    if not 0 < users < chain.users:
        return None
    return (
        f"Its {function} has outgrown every server that may run it: an empty one takes at most"
        f" {users:,} users. Split the chain into several, each with its own `match`"
    )


def _most_users(checker: Checker, index: int) -> int:
    """How many of a chain's users one of its functions could serve, alone on the best server."""
    chain, function, most = checker.chain, checker.chain.functions[index], 0
    wanted, is_repair = chain.rules.requirement_of(function), headroom.CODE in checker.waived

    def is_too_many(node: Node, users: int) -> bool:
        load = NodeLoad.of(node, {function: users * chain.cores_per_user[index]})
        return load.residual < (0 if is_repair else node.cores - node.usable_cores)

    for node in checker.state.network.topology.nodes.values():
        if most == chain.users:
            break
        may_run = node.cores and not unmet(wanted, node) and max_visits(node, function)
        if may_run and not is_too_many(node, most + 1):
            most = bisect_left(range(1, chain.users + 1), True, key=partial(is_too_many, node))
    return most


def _explained(context: EventContext, checker: Checker, found: Obstacle) -> Obstacle:
    codes, chain, network = checker.checks.codes, checker.chain, checker.state.network
    if found.code == "policy_error":
        return found
    if (direct := network.distance(chain.source, chain.target)) is None:
        return Refusal(found.code, f"{NoRoute(chain.source, chain.target)}: {_cut(network, chain)}")
    if direct > chain.budget and found.code == TooSlow.code:
        words = f"its quickest route alone takes {show_ms(direct)}"
        words += f" and its functions' fixed delays {show_ms(chain.delay)}" * bool(chain.delay)
        return Refusal(found.code, f"{words}, over its bound of {show_ms(chain.bound)}")
    if not codes:
        return found

    def fits_without(waived: Collection[str]) -> bool:
        return not _obstacle_to(context, replace(checker, waived={*checker.waived, *waived}))

    if hints := list(dict.fromkeys(unknown_labels(checker))):
        return Refusal(labels.CODE, "; ".join([count_by_cause(checker), *hints]))
    if fits_without(()):  # The policy missed a place, and can best say why.
        return found
    # Suspect labels last, since on more hosts the chain could get round the other rules too.
    suspects = sorted(codes, key=labels.CODE.__eq__)
    tries = [[each] for each in suspects] + [suspects[-n:] for n in range(2, len(codes) + 1)]
    code = next((waived[-1] for waived in tries if fits_without(waived)), found.code)
    if code == transit.CODE:
        return found if found.code == code else Refusal(code, _BARRED)
    return Refusal(code, count_by_cause(checker))


def _cut(network: Network, chain: Chain) -> str:
    """Name what is down on the route that the chain would take if all were well."""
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
