"""Chooses the spares after an event, and notes when the nodes that it has woken will be up.

A spare is chosen for the failures that it would cover. For each active node, the choice estimates
which chains the other active nodes could not take if its server failed. The best spare could take
the most of those: it has their labels and functions, lies within their bounds, and has the cores.
A change of spares costs a boot, so a node that is awake already stays unless another is clearly
better.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from heapq import nsmallest
from itertools import islice
from math import inf
from typing import NamedTuple

from orchestrator.model import HOPS, LiveChain, Moment, Readiness, State, cores_of
from orchestrator.model.sleep import was_asleep
from orchestrator.placing import ChainChange, Draft
from orchestrator.placing.search_area import SearchArea
from orchestrator.rules import REPAIR, Checker
from orchestrator.upkeep import effort

_BONUS_IF_SPARE, _BONUS_IF_AWAKE = 1.5, 1.2  # factors on what a node covers
# The weight of a chain that an active node could take today. It is not 0, since that room may go.
_IF_ACTIVE_NODES_HAVE_ROOM = 0.02


class _Orphan(NamedTuple):
    """A chain on a node that is taken to have failed."""

    cores: int
    weight: float
    hosts: list[str]  # the idle ones that could take it


def readiness_after(
    state: State, changes: Sequence[ChainChange], turn: int, clock: float, *, is_rare: bool
) -> Readiness:
    """An event that `is_rare`, such as a fault or a pass, always has the spares chosen again."""
    old = state.readiness
    is_due = is_rare or not has_its_spares(state) or _lacks_cover(state, changes, turn)
    spares = choose_spares(state) if is_due else old.spares
    boots = {node: end for node, end in old.boots.items() if end.stamp > state.time}
    used = (node for change in changes if change.after for node in change.after.visits)
    for node in sorted({*used, *spares}) if state.network.has_boots else ():
        if (seconds := state.loads[node].node.boot_seconds) and was_asleep(state, node):
            boots[node] = Moment(clock + seconds, state.time + seconds)
    return Readiness(spares, boots)


def has_its_spares(state: State) -> bool:
    """Whether there are as many spares as there should be, and each is an idle host."""
    spares, hosts, wanted = state.readiness.spares, state.network.hosts, state.options.spares
    if not all(node in state.idle and node in hosts for node in spares):
        return False
    return len(spares) == wanted or len(spares) == len(state.idle & hosts.keys()) < wanted


def _lacks_cover(state: State, changes: Sequence[ChainChange], turn: int) -> bool:
    """Whether the event has placed a chain that none of the spares could take."""
    spares = state.readiness.spares
    if not spares or turn % (1 + len(state.chains) // effort.SPARES.chains_for_each_skip):
        return False
    placed = (
        new for _, old, new in changes if new and not (old and old.placement == new.placement)
    )
    return any(not _able(_area_of(state, x), x, node, spares) for x in placed for node in x.visits)


def choose_spares(state: State) -> tuple[str, ...]:
    network, candidates = state.network, state.idle & state.network.hosts.keys()
    if len(candidates) <= state.options.spares or not state.options.spares:
        return tuple(sorted(candidates)[: state.options.spares])
    fullest = nsmallest(
        effort.SPARES.failures, state.active, lambda n: (-len(state.residents[n]), n)
    )
    failures = [_orphans_of(state, node) for node in fullest]
    covered, chosen = defaultdict[str, float](float), list[str]()

    def rank(node: str) -> tuple[object, ...]:
        is_spare, since = node in state.readiness.spares, state.idle_since.get(node)
        bonus = _BONUS_IF_SPARE if is_spare else 1 if was_asleep(state, node) else _BONUS_IF_AWAKE
        last_active = inf if node in state.was_active else since.stamp if since else -inf
        remoteness = network.routes.rough.remoteness[network.routes.number[node]]
        size = network.hosts[node].cores
        return -covered[node] * bonus, not is_spare, -last_active, -size, remoteness, node

    for _ in range(state.options.spares):
        covered.clear()
        for orphans in failures:
            for node in sorted({node for orphan in orphans for node in orphan.hosts}):
                covered[node] += sum(each.weight for each in _taken_by(state, node, orphans))
        chosen.append(best := min(candidates.difference(chosen), key=rank))
        for orphans in failures:  # The next spare is chosen for what this one leaves.
            for orphan in _taken_by(state, best, orphans):
                orphans.remove(orphan)
    return tuple(sorted(chosen))


def _orphans_of(state: State, failed: str) -> list[_Orphan]:
    """Return the chains of a node, each with how much it would need a spare."""
    residents, most = state.chains_on(failed), effort.SPARES.hosts
    sample = nsmallest(effort.SPARES.chains, residents, lambda live: live.chain.urgency)
    stands_for = len(residents) / len(sample)  # Each sampled chain represents this many.
    taken, orphans = Counter[str](), []
    for live in sample:
        area, cores = _area_of(state, live), round(cores_of(live.visits[failed]) * stands_for)
        others = (n for n in islice(area.nearest_first(state.active), most) if n != failed)
        roomy = (n for n in others if state.loads[n].residual - taken[n] >= cores)
        host = next((n for n in roomy if _able(area, live, failed, [n])), None)
        if host:
            taken[host] += cores
        idle = dict.fromkeys(
            [*state.readiness.spares, *islice(area.nearest_first(state.idle), most)]
        )
        weight = stands_for * (_IF_ACTIVE_NODES_HAVE_ROOM if host else 1)
        orphans.append(_Orphan(cores, weight, _able(area, live, failed, idle.keys() & state.idle)))
    return orphans


def _area_of(state: State, live: LiveChain) -> SearchArea:
    empty = Draft.before(Checker(state, live.chain, waived=REPAIR))
    return SearchArea(empty, state.options.max_detour)


def _able(area: SearchArea, live: LiveChain, failed: str, nodes: Iterable[str]) -> list[str]:
    """Return the nodes that could run a chain's functions of a failed node, within its bound."""
    state, chain, checker = area.empty.state, live.chain, area.empty.checker
    indices = [index for index, node in enumerate(live.placement.nodes) if node == failed]

    def is_able(node: str) -> bool:
        if any(checker.check_host(index, node) for index in indices):
            return False
        load, at = state.loads[node].scaled(live.visits[failed]), area.number[node]
        on_node = sum(load.latency[chain.functions[index]] for index in indices)
        # The area's lengths are latency × HOPS + links crossed, so the latency is scaled to match.
        return (
            load.residual >= 0 and area.there[at] + area.onward[at] + on_node * HOPS < area.too_long
        )

    return list(filter(is_able, nodes))


def _taken_by(state: State, node: str, orphans: Collection[_Orphan]) -> list[_Orphan]:
    """Fill a spare with the orphans that it could take, those that need it most first."""
    free, taken = state.loads[node].residual, []
    for orphan in sorted(orphans, key=lambda each: -each.weight):
        if node in orphan.hosts and orphan.cores <= free:
            free -= orphan.cores
            taken.append(orphan)
    return taken
