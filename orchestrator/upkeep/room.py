"""Finds the least harmful change to other chains that lets one chain in.

The search works backwards from the chain that wants room:

1. `room_targets` ranks the nodes that its functions could take, were other chains out of the way.
2. For each such target, the rules say who is in the way. Those chains are released, one at a time,
   until the target is allowed. Then the same is tried with other choices of chains and of paths.
3. Each released chain needs a place in turn. It takes a free one, or makes room in the same way,
   or, if the `Scope` allows that, is stranded.

It first looks for a plan that strands nobody, and then raises the priority that may be stranded.
Each round is a depth-first search that drops any branch as harmful as the best plan so far. Every
round is bounded in steps, so it may miss a plan that exists.
"""

from bisect import bisect_left
from collections.abc import Callable, Collection
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from orchestrator.model import Hop, LiveChain, Placement
from orchestrator.placing import ChainChange, Draft, Transaction, route
from orchestrator.placing.routing import route_through_traffic
from orchestrator.placing.search_area import SearchArea
from orchestrator.rules import Checker, ClosedHop, Obstacle
from orchestrator.upkeep.effort import Allowance
from orchestrator.upkeep.room_targets import NARROW, WHOLE_HOSTS, WIDE, rank_targets

# What the parts of a search cost, in the steps that `effort` allows, and how widely it branches.
_STEPS_TO_GO_DEEPER = 300  # A shorter round releases no chain for another released one.
_HOPS_FOR_A_STEP = 100  # Routing round full links reads every hop.
_CHAINS_FOR_A_STEP = 20  # Ranking reads every chain, and choosing a victim all in the way.
_STEPS_TO_PLACE = 4  # for each function of the chain
_STEPS_TO_RANK = 8  # likewise
_CLEARINGS = 8  # ways to clear each target of the chain that wants room
_TARGETS_DEEPER = 6  # targets of a chain that has itself been released,
_CLEARINGS_DEEPER = 3  # and ways to clear each
_MOST_VICTIMS = 500


class Harm(NamedTuple):
    """What a plan costs other chains. Each field counts only if the earlier ones are equal."""

    stranded_priority: float = -inf  # the highest
    stranded_cores: int = 0
    stateful_moves: int = 0  # of functions, the placed chain's own included
    moves: int = 0  # of other chains, reroutes included

    def plus(self, stateful_moves: int, moves: int = 0) -> "Harm":
        return Harm(*self[:2], self.stateful_moves + stateful_moves, self.moves + moves)

    def stranding(self, live: LiveChain) -> "Harm":
        """This harm, with a chain stranded that had been counted as moved."""
        priority = max(self.stranded_priority, live.chain.rules.priority)
        cores = self.stranded_cores + sum(live.chain.demands)
        return Harm(priority, cores, self.stateful_moves, self.moves - 1)


class Plan(NamedTuple):
    harm: Harm
    changes: list[ChainChange]  # in an order that is valid at each step


@dataclass
class Scope:
    """What one search may do."""

    allowance: Allowance
    may_move: Callable[[LiveChain], bool]
    checker_for: Callable[[LiveChain], Checker]
    place: Callable[[LiveChain], bool]
    """Gives a released chain a free place, if there is one."""
    order: Callable[[list[ChainChange]], list[ChainChange] | None]
    """Puts the changes of a plan in a valid order, if there is one."""
    may_strand: Callable[[LiveChain], bool] = lambda _: False
    stranded_priorities: Collection[int] = ()
    """Every priority that `may_strand` may allow."""
    hosts: Collection[str] | None = None
    area_of: Callable[[Draft], SearchArea] = SearchArea
    must_strand: bool = False
    """Whether the hosts lack the cores in all, so that moving chains cannot be enough."""


def find_room(
    transaction: Transaction, checker: Checker, scope: Scope, to_beat: Harm | None = None
) -> Plan | None:
    """Plan a place for the checker's chain, which may be carried now. It changes nothing."""
    if not scope.allowance.budget.affords_a_search:
        return None
    plans: dict[float, Plan | None] = {}

    def succeeds(ceiling: float) -> bool:
        plans[ceiling] = _Search(transaction, checker, scope, ceiling, to_beat).run()
        return plans[ceiling] is not None

    ceilings = sorted(scope.stranded_priorities) if to_beat is None else []
    is_harmless = not (scope.must_strand and ceilings) and succeeds(-inf)
    if not is_harmless and ceilings and not succeeds(ceilings[0]):
        bisect_left(ceilings, True, lo=1, key=succeeds)
    return min(filter(None, plans.values()), key=lambda plan: plan.harm, default=None)


def stateful_moves(before: LiveChain | None, after: LiveChain) -> int:
    chain = after.chain
    if not (chain.rules.stateful and before and before.visits and after.visits):
        return 0
    places = zip(chain.functions, before.nodes_for(chain), after.placement.nodes, strict=True)
    return sum(f in chain.rules.stateful and old not in ("", new) for f, old, new in places)


class _Traits(NamedTuple):
    """What ranks a victim, and stays the same throughout a round. Less goes first."""

    must_be_placed: bool
    reluctance: int
    size: tuple[int, ...]  # It decides only between victims whose release would help as much.


class _Way(NamedTuple):
    """One way to clear a target."""

    spared: frozenset[str] = frozenset()  # chains that stay where they are
    closed: frozenset[Hop] | None = None  # hops to avoid; None asks for paths with free bandwidth
    by_hops: bool = False


class _Branch(NamedTuple):
    homeless: list[LiveChain]  # chains that have been released and have no place yet, as they were
    harm: Harm  # so far, with each of those counted as a move
    depth: int  # how many more chains may make room for themselves


class _Search:
    """One round, in which chains up to the priority `ceiling` may be stranded."""

    def __init__(
        self,
        transaction: Transaction,
        checker: Checker,
        scope: Scope,
        ceiling: float,
        to_beat: Harm | None,
    ) -> None:
        self._transaction, self._state, self._scope = transaction, transaction.state, scope
        self._checker, self._ceiling, self._effort = checker, ceiling, scope.allowance.effort
        self._to_beat = to_beat or Harm(inf)
        self._best: Plan | None = None
        self._originals = {checker.chain.id: self._state.chains.get(checker.chain.id)}
        """Each chain that the present branch has touched, as it was. None is touched twice."""
        self._stuck: set[str] = set()
        """Chains that have found no free place in some branch. Others are released before them."""
        self._known_traits: dict[frozenset[str], dict[str, _Traits | None]] = {}
        """By the nodes of a target, and then by chain. They hold while a chain is untouched."""
        self._steps = 0
        network = self._state.network
        self._routing = len(network.latency) // _HOPS_FOR_A_STEP if network.bandwidth else 0
        """The further steps that finding paths may cost."""

    def run(self) -> Plan | None:
        start, checker = self._transaction.savepoint(), self._checker
        self._transaction.strand(checker.chain)
        budget = self._scope.allowance.budget
        is_long = budget.for_a_round() >= _STEPS_TO_GO_DEEPER
        targets = self._targets(checker, widely=is_long)
        for depth in range(self._effort.depth if is_long else 1):
            self._steps = allowed = budget.for_a_round()
            # Going deeper helps only if some released chain has lacked a free place.
            if self._to_beat > Harm(moves=depth + 1) and (self._stuck or not depth):
                self._eject(checker, targets, _CLEARINGS, _Branch([], Harm(), depth))
            budget.steps -= allowed - self._steps
        budget.steps -= self._steps_to_rank(checker)
        self._transaction.roll_back(start)
        return self._best

    def _may_move(self, live: LiveChain) -> bool:
        return live.chain.id not in self._originals and self._scope.may_move(live)

    def _may_strand(self, live: LiveChain) -> bool:
        return live.chain.rules.priority <= self._ceiling and self._scope.may_strand(live)

    def _targets(self, checker: Checker, *, widely: bool = False) -> list[tuple[str, ...]]:
        self._steps -= self._steps_to_rank(checker)
        area, was = self._scope.area_of(Draft.before(checker)), self._originals[checker.chain.id]
        hosts = self._scope.hosts
        breadth = WHOLE_HOSTS if self._effort.stops_at_first_plan else WIDE if widely else NARROW
        return rank_targets(area, hosts, was, self._may_move, self._may_strand, breadth)

    def _steps_to_rank(self, checker: Checker) -> int:
        reading = len(self._state.chains) // _CHAINS_FOR_A_STEP
        return reading + _STEPS_TO_RANK * len(checker.chain.functions)

    def _eject(
        self, checker: Checker, targets: list[tuple[str, ...]], most_ways: int, branch: _Branch
    ) -> None:
        """Try a released chain on each target, and settle the chains that this releases."""
        first_ways = [_Way(), _Way(closed=frozenset())]
        if checker.chain.rules.max_hops is not None:
            first_ways.append(_Way(closed=frozenset(), by_hops=True))
        untried = [(nodes, list(first_ways), set(first_ways)) for nodes in targets]
        tried: set[tuple[Placement, frozenset[str]]] = set()
        # Many targets in a few ways are more promising than one target in all its ways.
        for count in 2, most_ways - 2:
            for nodes, ways, known in untried:
                last = len(tried) + count
                while ways and len(tried) < last:
                    if self._steps <= 0 or branch.harm.plus(0, 1) >= self._to_beat:
                        return
                    further = self._try(checker, nodes, ways.pop(0), tried, branch)
                    ways += [way for way in further if way not in known]
                    known.update(further)

    def _try(
        self,
        checker: Checker,
        nodes: tuple[str, ...],
        way: _Way,
        tried: set[tuple[Placement, frozenset[str]]],
        branch: _Branch,
    ) -> list[_Way]:
        """Clear one target in one way, and go on from there. Return the ways that differ by one."""
        self._steps -= 1 + self._routing
        if way.closed is None:
            placement = route(checker, nodes)
        else:
            placement = route_through_traffic(checker, nodes, way.closed, by_hops=way.by_hops)
        if placement is None or (placement, way.spared) in tried:
            return []
        tried.add((placement, way.spared))
        savepoint, name = self._transaction.savepoint(), checker.chain.id
        verdict, victims, hops = self._clear(checker, placement, way.spared)
        if verdict is not None:
            self._transaction.put(name, verdict)
            self._originals |= {live.chain.id: live for live in victims}
            harm = branch.harm.plus(stateful_moves(self._originals[name], verdict), len(victims))
            self._settle(_Branch([*branch.homeless, *victims], harm, branch.depth))
            for live in victims:
                del self._originals[live.chain.id]
        self._transaction.roll_back(savepoint)
        names = sorted((live.chain.id for live in victims), key=self._stuck.__contains__)[::-1]
        spared = [way._replace(spared=way.spared | {name}) for name in names] if verdict else []
        return [way._replace(closed=(way.closed or frozenset()) | {hop}) for hop in hops] + spared

    def _clear(
        self, checker: Checker, placement: Placement, spared: Collection[str]
    ) -> tuple[LiveChain | None, list[LiveChain], list[Hop]]:
        """Release chains until a placement is allowed, and none that could stay.

        The result has the chain as it would be carried, the released chains, and the closed hops.
        """
        transaction, victims, hops = self._transaction, list[LiveChain](), list[Hop]()
        while isinstance(verdict := checker.verdict(placement), Obstacle):
            self._steps -= 1
            if isinstance(verdict, ClosedHop):
                hops.append(verdict.hop)
            victim = self._next_victim(verdict, placement, spared)
            if victim is None or len(victims) == _MOST_VICTIMS:
                return None, [], hops[-1:]
            victims.append(victim)
            transaction.strand(victim.chain)
        for victim in victims[:-1]:
            self._steps -= 1
            savepoint = transaction.savepoint()
            transaction.put(victim.chain.id, victim)
            if isinstance(beside_it := checker.verdict(placement), Obstacle):
                transaction.roll_back(savepoint)
            else:
                verdict = beside_it
                victims.remove(victim)
        return verdict, victims, hops[:1]

    def _next_victim(
        self, obstacle: Obstacle, placement: Placement, spared: Collection[str]
    ) -> LiveChain | None:
        shares, most_help = obstacle.blockers(self._state), inf
        if not self._effort.stops_at_first_plan:
            self._steps -= len(shares) // _CHAINS_FOR_A_STEP
            most_help = 1
        known, stuck = self._known_traits.setdefault(frozenset(placement.nodes), {}), self._stuck
        ranked = []
        for name, share in shares.items():
            if not share or name in spared or name in self._originals:
                continue
            if name not in known:
                known[name] = self._traits(self._state.chains[name], placement.nodes)
            if traits := known[name]:
                must_be_placed, reluctance, size = traits
                help_ = min(share, most_help)
                ranked.append((must_be_placed, name in stuck, reluctance, -help_, size, name))
        return self._state.chains[min(ranked)[-1]] if ranked else None

    def _traits(self, live: LiveChain, nodes: tuple[str, ...]) -> _Traits | None:
        """Describe a chain as a victim for a target on `nodes`. Return None if it must stay."""
        if not self._scope.may_move(live):
            return None
        chain = live.chain
        in_the_way = [(f, cores) for node, f, cores in live.requests() if node in nodes]
        if self._effort.stops_at_first_plan:  # Large, loose chains leave room for the next.
            budget = chain.budget - live.link_latency
            return _Traits(False, -budget * sum(cores for _, cores in in_the_way), ())
        is_stateful = any(function in chain.rules.stateful for function, _ in in_the_way)
        size = sum(chain.demands), chain.rules.priority, -chain.bound
        return _Traits(not self._may_strand(live), is_stateful, size)

    def _settle(self, branch: _Branch) -> None:
        """Find each released chain a place, or strand it; the hardest to place go first."""
        homeless, harm, depth = branch
        if harm >= self._to_beat:
            return
        if not homeless:
            self._record(harm)
            return
        was, *rest = sorted(homeless, key=self._difficulty)
        name, savepoint = was.chain.id, self._transaction.savepoint()
        self._steps -= (_STEPS_TO_PLACE + 4 * self._routing) * len(was.chain.functions)
        if is_placed := self._scope.place(was):
            moved = stateful_moves(was, self._state.chains[name])
            self._settle(_Branch(rest, harm.plus(moved), depth))
            self._transaction.roll_back(savepoint)
        else:
            self._stuck.add(name)
        if depth and self._steps > 0 and harm.plus(0, 1) < self._to_beat:
            checker = self._scope.checker_for(was)
            targets = self._targets(checker)[:_TARGETS_DEEPER]
            self._eject(checker, targets, _CLEARINGS_DEEPER, _Branch(rest, harm, depth - 1))
        if not is_placed and self._may_strand(was):
            self._settle(_Branch(rest, harm.stranding(was), depth))

    def _difficulty(self, live: LiveChain) -> tuple[object, ...]:
        chain, may_strand = live.chain, self._may_strand(live)
        return may_strand, may_strand * -chain.rules.priority, -sum(chain.demands), chain.urgency

    def _record(self, harm: Harm) -> None:
        """Keep the present branch as the best plan, if its changes have a valid order."""
        chains = self._state.chains
        changes = [ChainChange(name, was, chains[name]) for name, was in self._originals.items()]
        self._steps -= 2 * len(changes)
        if (ordered := self._scope.order(changes[::-1])) is not None:
            self._to_beat, self._best = harm, Plan(harm, ordered)
            if self._effort.stops_at_first_plan:
                self._steps = 0
        else:
            self._stuck.update(self._originals)
