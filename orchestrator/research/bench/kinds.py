"""Workloads on networks of several kinds, and the figures by which a policy is judged on them."""

import random
import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from statistics import mean
from typing import Literal, NamedTuple

from orchestrator.engine import Outcome
from orchestrator.formats.topology import load_topology
from orchestrator.model import PAPER_CATALOGUE, Node, Topology
from orchestrator.model.units import CORE, MBPS, WATT
from orchestrator.protocol.hardware import attributes_of
from orchestrator.research.bench.common import standard_events
from orchestrator.research.replay.runs import Mode, Run

Kind = Literal["paper", "overload", "mixed", "fast", "quick", "narrow", "watts"]
ROUTING_ALONE = Mode("routing alone")
"""Each chain on the quickest path that has room, with nodes that cost nothing."""

_SIZES = (0, 4, 8, 8, 16, 32, 64)
_QUICK = {
    "context_switch_ms": 0.02,
    "context_switch_cores": 0.0002,
    "upscaling_ms": 0.05,
    "upscaling_cores": 0.0005,
}
_NARROW = 600 * MBPS
_SOON = 15  # seconds


class Case(NamedTuple):
    network: str
    kind: Kind
    live: int = 150
    most_users: int = 35

    def topology(self, seed: int) -> Topology:
        topology, rng = load_topology(self.network), random.Random(seed)
        nodes = {name: _of_kind(self.kind, node, rng) for name, node in topology.nodes.items()}
        limit = _NARROW if self.kind == "narrow" else None
        return Topology(
            topology.name, nodes, tuple(replace(k, bandwidth=limit) for k in topology.links)
        )

    def events(self, arrivals: int, seed: int) -> list[bytes]:
        return standard_events(
            self.network, self.live, arrivals, most_users=self.most_users, seed=seed
        )


def _of_kind(kind: Kind, node: Node, rng: random.Random) -> Node:
    if kind in ("fast", "quick"):
        return replace(node, **attributes_of(_QUICK | ({"cores": 64} if kind == "fast" else {})))
    if kind in ("mixed", "watts"):
        node = replace(node, cores=rng.choice(_SIZES) * CORE)
    if kind == "watts":
        age = rng.choice((1, 1, 2))  # Older hardware draws twice as much.
        idle = 30 * WATT + 3 * WATT * node.cores // CORE
        return replace(node, idle_power=age * idle, power_per_core=age * 5 * WATT)
    return node


class Figures(NamedTuple):
    accepted: float
    active: float
    floor: float
    watts: float
    moves: float  # per arrival
    stretch: float  # the latency of routes over that of the direct ones
    freed: float  # nodes that consolidation emptied
    woken_soon: float  # how many of the freed nodes were woken again within `_SOON`
    seconds: float  # per event

    @staticmethod
    def mean_of(runs: Iterable["Figures"]) -> "Figures":
        return Figures(*map(mean, zip(*runs, strict=True)))


def figures_of(case: Case, mode: Mode, arrivals: int, seed: int) -> Figures:
    run, tally, seconds = _run_of(case, mode, seed), _Tally(), 0.0
    for event in case.events(arrivals, seed):
        started = time.process_time()
        outcomes = run.play(event)
        seconds += time.process_time() - started
        for outcome in outcomes:
            tally.add(outcome, run)
    summary, sums = run.summary, tally.sums
    return Figures(
        accepted=summary.acceptance or 0,
        active=summary.active_nodes.mean,
        floor=summary.floor.mean,
        watts=summary.power.mean if summary.power else 0,
        moves=summary.moves / arrivals,
        stretch=sums["route"] / sums["direct"],
        freed=sums["freed"],
        woken_soon=sums["woken soon"],
        seconds=seconds / summary.events,
    )


def _run_of(case: Case, mode: Mode, seed: int) -> Run:
    topology = case.topology(seed)
    if mode != ROUTING_ALONE:
        return Run(mode, topology, PAPER_CATALOGUE)
    endless = {name: Node(name, 10**6 * CORE) for name in topology.nodes}
    run = Run(Mode("hca"), replace(topology, nodes=endless), PAPER_CATALOGUE)
    run.engine.setup = replace(
        run.engine.setup,
        policy=lambda empty: empty.follow((empty.position,) * len(empty.chain.functions)),
    )
    return run


class _Tally:
    def __init__(self) -> None:
        self.sums = Counter[str]()
        self._freed_at: dict[str, float] = {}

    def add(self, outcome: Outcome, run: Run) -> None:
        for live in (change.after for change in outcome.changes if change.after):
            chain, network = live.chain, run.engine.state.network
            self.sums["route"] += live.link_latency
            self.sums["direct"] += network.distance(chain.source, chain.target) or 0
            for node in self._freed_at.keys() & live.visits:
                self.sums["woken soon"] += outcome.time - self._freed_at.pop(node) <= _SOON
        freed = outcome.decision.get("freed_nodes", [])
        self.sums["freed"] += len(freed)
        self._freed_at |= dict.fromkeys(freed, outcome.time)
