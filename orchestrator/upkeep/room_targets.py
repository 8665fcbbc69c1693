"""Ranks the nodes that a chain's functions could take, if other chains were moved out of the way.

This is arithmetic on estimates, which only decides what `room` tries first. The rules decide the
rest.
"""

from collections.abc import Callable, Collection, Iterator
from itertools import islice
from typing import NamedTuple

from orchestrator.model import HOPS, LiveChain, NodeLoad, cores_of, one_more_process
from orchestrator.model.units import CORE
from orchestrator.placing.search_area import SearchArea

_HOSTS_TO_SPLIT_OVER = 8


class Breadth(NamedTuple):
    hosts: int  # the nearest that are looked at
    splits: int  # the width of the beam
    quickest: int | None = None  # If given, only so many targets are kept: those of least latency.


WIDE = Breadth(1000, 24)  # for the chain that wants room
NARROW = Breadth(24, 6)  # for a chain that has been released for its sake
WHOLE_HOSTS = Breadth(24, 0, quickest=4)  # for consolidation: a quick node can take the most chains


class _Host(NamedTuple):
    name: str
    allows: list[bool]  # each function
    free: int  # cores that it can give now, without slowing a chain past its bound
    strandable: int  # cores that chains which may be stranded hold
    emptied: NodeLoad  # its load without the chains that may be moved


class _Rank(NamedTuple):
    stateful_moves: int
    to_move: int  # the part of `shortfall` that stranding cannot cover
    shortfall: int  # cores that other chains must give up
    hosts: int
    link_latency: float
    nodes: tuple[str, ...]


def rank_targets(
    area: SearchArea,
    among: Collection[str] | None,
    was: LiveChain | None,
    may_move: Callable[[LiveChain], bool],
    may_strand: Callable[[LiveChain], bool],
    breadth: Breadth,
) -> list[tuple[str, ...]]:
    """Return a node for each function, in many ways, the most promising first.

    They are the whole chain on each host, and the best splits that a beam search finds.
    """
    found = _hosts(area, among, may_move, may_strand)
    hosts = {host.name: host for host in islice(found, breadth.hosts)}
    ranker, length = _Ranker(area, hosts, was), len(area.empty.chain.functions)
    wholes = [ranker.rank((name,) * length) for name, host in hosts.items() if all(host.allows)]
    if ranker.own and hosts.keys() >= set(ranker.own):
        wholes.append(ranker.rank(ranker.own))
    splits: list[_Rank] = []
    for index in range(length if length > 1 and breadth.splits else 0):
        allowed = [host for host in hosts.values() if host.allows[index]]
        allowed.sort(key=lambda host: (host.name not in ranker.own, -host.free - host.strandable))
        starts = [rank.nodes for rank in splits] if index else [()]
        ranks = [ranker.rank((*s, h.name)) for s in starts for h in allowed[:_HOSTS_TO_SPLIT_OVER]]
        splits = sorted(filter(None, ranks))[: breadth.splits]
    best = sorted(filter(None, {*wholes, *splits}))
    if breadth.quickest:
        best = sorted(best, key=ranker.present_latency)[: breadth.quickest]
    return [rank.nodes for rank in best]


def _hosts(
    area: SearchArea,
    among: Collection[str] | None,
    may_move: Callable[[LiveChain], bool],
    may_strand: Callable[[LiveChain], bool],
) -> Iterator[_Host]:
    """Yield the hosts that could take some function, nearest first."""
    state, chain, checker = area.empty.state, area.empty.chain, area.empty.checker

    def allows(index: int, node: str) -> bool:
        obstacle = checker.check_host(index, node)
        return not obstacle or any(may_move(state.chains[n]) for n in obstacle.blockers(state))

    for node in area.nearest_first(state.network.hosts if among is None else among):
        allowed = [allows(index, node) for index in range(len(chain.functions))]
        movable = list(filter(may_move, state.chains_on(node))) if any(allowed) else []
        emptied = state.loads[node].scaled([x for live in movable for x in live.visits[node]], -1)
        allowed = [x and emptied.residual >= d for x, d in zip(allowed, chain.demands, strict=True)]
        if any(allowed):
            strandable = sum(cores_of(live.visits[node]) for live in filter(may_strand, movable))
            free = state.room(node) - (0 if checker.waived else _reserve(area, node))
            yield _Host(node, allowed, free, strandable, emptied)


def _reserve(area: SearchArea, node: str) -> int:
    return area.empty.state.network.reserved_cores.get(node, 0)


class _Cost(NamedTuple):
    """What some of the chain's functions would meet on one host."""

    to_move: int
    shortfall: int
    latency: int  # beside the present chains
    least_latency: int  # without those that may be moved
    per_process: int


class _Ranker:
    def __init__(self, area: SearchArea, hosts: dict[str, _Host], was: LiveChain | None) -> None:
        self._area, self._hosts, self._chain = area, hosts, area.empty.chain
        self._costs: dict[tuple[str, tuple[int, ...]], _Cost | None] = {}
        self.own = was.nodes_for(self._chain) if was and was.visits else ()
        """The chain's present nodes."""

    def rank(self, nodes: tuple[str, ...]) -> _Rank | None:
        """Rank nodes for the first functions. None if even moving all others would not do."""
        area, chain = self._area, self._chain
        length, here, indices = 0.0, chain.source, dict[str, tuple[int, ...]]()
        for index, node in enumerate(nodes):
            indices[node] = (*indices.get(node, ()), index)
            length += area.distances.away_from(here)[area.number[node]] if node != here else 0
            here = node
        length += area.onward[area.number[here]]
        costs = list(filter(None, map(self._cost, indices.items())))
        if length >= area.too_long or length % HOPS > area.max_hops or len(costs) < len(indices):
            return None
        to_move, shortfall, latency, least, per_process = map(sum, zip(*costs, strict=True))
        if length // HOPS + least > chain.bound:
            return None
        # For this chain to be quick enough, others may have to give up processes too.
        slowness = int(max(length // HOPS + latency - chain.bound, 0)) * CORE // max(per_process, 1)
        is_covered = any(self._hosts[node].strandable for node in indices)
        places = zip(chain.functions, self.own, nodes, strict=False) if chain.rules.stateful else ()
        moved = sum(f in chain.rules.stateful and old not in ("", new) for f, old, new in places)
        to_move += 0 if is_covered else slowness
        return _Rank(moved, to_move, shortfall + slowness, len(indices), length, nodes)

    def present_latency(self, rank: _Rank) -> float:
        """The latency on links and in context switching, with the present chains on the nodes."""
        loads = map(self._area.empty.state.loads.__getitem__, rank.nodes)
        return rank.link_latency // HOPS + sum(load.switching_latency for load in loads)

    def _cost(self, key: tuple[str, tuple[int, ...]]) -> _Cost | None:
        if key not in self._costs:
            chain, host = self._chain, self._hosts[key[0]]
            visit = [(chain.functions[index], chain.demands[index]) for index in key[1]]
            emptied = host.emptied.scaled(visit)
            crowded = self._area.empty.state.loads[host.name].scaled(visit)
            lacking = cores_of(visit) - host.free
            cost = _Cost(
                max(lacking - host.strandable, 0),
                max(lacking, 0),
                sum(crowded.latency[function] for function, _ in visit),
                sum(emptied.latency[function] for function, _ in visit),
                one_more_process(emptied.node, len(visit)),
            )
            self._costs[key] = cost if emptied.residual >= 0 else None
        return self._costs[key]
