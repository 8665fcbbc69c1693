"""Makes room for an arrival by displacing as few chains of lower priority as can be found."""

from collections.abc import Iterator
from itertools import islice, pairwise

from orchestrator.model import Hop, LiveChain, Placement
from orchestrator.placing import Draft, Transaction
from orchestrator.placing.search_area import SearchArea
from orchestrator.policies import Policy
from orchestrator.rules import Checker, apart
from orchestrator.upkeep.repair import anew, restore

_HOSTS = 16
_TRIED_ALONE = 64

_Plan = tuple[list[LiveChain], Placement]


def preempt(transaction: Transaction, policy: Policy, checker: Checker) -> bool:
    """If it succeeds, the displaced are moved or stranded, and the arrival is the last change."""
    plans = list(_plans(transaction, policy, checker))
    if not plans:
        return False
    victims, placement = min(plans, key=_harm)
    for live in victims:
        transaction.strand(live.chain)
    transaction.place(checker, [placement])
    for live in sorted(victims, key=lambda live: live.chain.urgency):
        restore(transaction, policy, live, waived=())
    transaction.put_back(transaction.state.chains[checker.chain.id])
    return True


def _harm(plan: _Plan) -> tuple[int, list[int]]:
    return len(plan[0]), sorted((live.chain.rules.priority for live in plan[0]), reverse=True)


def _plans(transaction: Transaction, policy: Policy, checker: Checker) -> Iterator[_Plan]:
    on_hosts, elsewhere = _candidates(checker)
    everyone = list({live.chain.id: live for c in (elsewhere, *on_hosts) for live in c}.values())
    if not (plan := everyone and _without(transaction, policy, checker, everyone)):
        return
    yield plan
    everyone.sort(key=lambda live: (live.chain.rules.priority, -_size(live), live.chain.id))
    for live in everyone[:_TRIED_ALONE]:
        if alone := _without(transaction, policy, checker, [live]):
            yield alone
            return
    for lives in on_hosts:
        others = [live for live in elsewhere if live not in lives]
        yield from filter(None, [_without(transaction, policy, checker, lives + others)])


def _candidates(checker: Checker) -> tuple[list[list[LiveChain]], list[LiveChain]]:
    """Those on each near host; and those of its group, or on the full links of its way."""
    state, chain = checker.state, checker.chain

    def lower(lives: list[LiveChain]) -> list[LiveChain]:
        low = {c.chain.id: c for c in lives if c.chain.rules.priority < chain.rules.priority}
        return [live for _, live in sorted(low.items()) if not live.chain.pinned]

    area = SearchArea(Draft.before(Checker(state, chain, waived=[apart.CODE])))
    hosts = area.pick(
        state.active, lambda near: islice((n for n in near if lower(state.chains_on(n))), _HOSTS)
    )
    rate, hops = max(chain.bandwidth_per_user) * chain.users, set[Hop]()
    for node in chain.source, *area.pick(state.network.hosts, lambda near: islice(near, _HOSTS)):
        for ends in (chain.source, node), (node, chain.target):
            hops.update(pairwise(way.path) if (way := state.network.routes.between(*ends)) else ())
    full = {obstacle.hop for obstacle in checker.check_links(dict.fromkeys(hops, rate))}
    elsewhere = state.chains_across(full) + [live for live, _ in state.partners(chain)]
    return [lower(state.chains_on(node)) for node in hosts], lower(elsewhere)


def _without(
    transaction: Transaction, policy: Policy, checker: Checker, lives: list[LiveChain]
) -> _Plan | None:
    """Release them all, find a place, and give back all that can be. It changes nothing."""
    start, plan = transaction.savepoint(), None
    for live in lives:
        transaction.remove(live.chain.id)
    released = transaction.savepoint()
    if not transaction.place(checker, anew(policy, Draft.before(checker))):
        placement = transaction.state.chains[checker.chain.id].placement
        by_size = sorted(lives, key=lambda c: (_size(c), -c.chain.rules.priority, c.chain.id))
        plans = []
        for order in by_size, sorted(by_size, key=lambda live: -live.chain.rules.priority):
            transaction.roll_back(released)
            plans.append(
                ([c for c in order if not _spare(transaction, checker, placement, c)], placement)
            )
        plan = min(plans, key=_harm)
    transaction.roll_back(start)
    return plan


def _spare(
    transaction: Transaction, checker: Checker, placement: Placement, live: LiveChain
) -> bool:
    savepoint = transaction.savepoint()
    transaction.put_back(live)
    if not (fits := isinstance(checker.verdict(placement), LiveChain)):
        transaction.roll_back(savepoint)
    return fits


def _size(live: LiveChain) -> int:
    return sum(live.chain.demands)
