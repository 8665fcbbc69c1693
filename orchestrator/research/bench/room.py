"""How often a chain is refused or stranded although the exact model can place all chains."""

import random
from collections import Counter
from collections.abc import Iterator
from itertools import combinations

from orchestrator.engine import Checkpoint, Engine
from orchestrator.engine.arrivals import chain_of
from orchestrator.formats.reloads import reload_in
from orchestrator.model import PAPER_CATALOGUE, Chain, Network
from orchestrator.protocol.events import Arrival
from orchestrator.protocol.parsing import Fields
from orchestrator.research.bench.common import Table, progress
from orchestrator.research.exact import require_solver
from orchestrator.research.exact.problem import Problem
from orchestrator.settings.engine import EngineSettings

_EVENTS, _SECONDS = 30, 2
_KINDS = "paper", "packing", "narrow"
_FUNCTIONS = {name: {"cores_per_user": 0.1} for name in "AB"}


def measure(*, quick: bool) -> Table:
    require_solver()
    seeds = range(1000, 1001 if quick else 1040)
    table: Table = [("kind", "make room", "events", "unserved", "avoidable", "undecided")]
    for kind in _KINDS:
        for make_room in False, True:
            progress.show(len(table) - 1, 2 * len(_KINDS), kind)
            tally = sum(
                (play(kind, seed, make_room, quick=quick) for seed in seeds), Counter[str]()
            )
            figures = (
                tally.total(),
                tally.total() - tally["served"],
                tally["avoidable"],
                tally["unknown"],
            )
            table.append([kind, "yes" if make_room else "no", *map(str, figures)])
    return table


def play(kind: str, seed: int, make_room: bool, *, quick: bool = False) -> Counter[str]:
    """Count the arrivals and node failures by their result.

    A chain that a failure leaves unserved then departs, so each event starts with all served.
    """
    rng, tally = random.Random(seed), Counter[str]()
    topology, catalogue, *_ = reload_in(
        {"topology": _network(kind, rng), "catalogue": {"functions": _FUNCTIONS}}
    )
    assert topology
    start = Checkpoint(Network(topology), catalogue=catalogue or PAPER_CATALOGUE)
    engine = Engine(start, EngineSettings(make_room=make_room).setup())
    for event in _events(kind, sorted(topology.nodes), rng, 6 if quick else _EVENTS):
        outcome, state = engine.handle(event), engine.state
        wanted: list[Chain] = [live.chain for live in state.chains.values()]
        if outcome.decision["reason"] and isinstance(outcome.event, Arrival):
            wanted.append(chain_of(outcome.event, *engine.configuration))
        if state.unserved or len(wanted) > len(state.chains):
            tally[_verdict(Problem(state.network, wanted))] += 1
        elif event["type"] in ("arrival", "node_update"):
            tally["served"] += 1
        for name in sorted(state.unserved):
            engine.handle({"type": "departure", "chain": name})
    return tally


def _verdict(problem: Problem) -> str:
    from orchestrator.research.exact.solver import is_feasible

    return {True: "avoidable", False: "unavoidable", None: "unknown"}[
        is_feasible(problem, _SECONDS)
    ]


def _network(kind: str, rng: random.Random) -> Fields:
    """Three to five hosts: with the paper's costs, with none, or with none and narrow links."""
    names = [f"n{number}" for number in range(rng.randint(3, 5))]
    costs = {"context_switch_ms": 0.4, "upscaling_ms": 1.75} if kind == "paper" else {}
    limit = {"bandwidth_mbps": 100} if kind == "narrow" else {}
    links = [
        {"source": a, "target": b, "latency_ms": rng.randint(1, 6), **limit}
        for a, b in combinations(names, 2)
        if rng.random() < 0.4 or names.index(b) == names.index(a) + 1
    ]
    nodes = [{"id": name, "cores": rng.choice([4, 6, 8]), **costs} for name in names]
    return {"nodes": nodes, "links": links}


def _events(kind: str, nodes: list[str], rng: random.Random, count: int) -> Iterator[Fields]:
    for number in range(count):
        if (draw := rng.random()) < 0.6:
            yield {
                "type": "arrival",
                "chain": f"c{number}",
                "source": rng.choice(nodes),
                "target": rng.choice(nodes),
                "users": rng.choice([5, 10, 10, 15, 20, 30]),
                "vnfs": rng.choices("AB", k=rng.randint(1, 2)),
                "max_latency_ms": rng.choice([25, 40, 100] if kind == "paper" else [10, 20, 100]),
                "bandwidth_kbps": 2000,
            }
        elif draw < 0.9:
            yield {"type": "departure", "chain": f"c{rng.randint(0, number)}"}
        else:  # A host fails, and its switch goes on forwarding. Then it is mended.
            node = rng.choice(nodes)
            yield {"type": "node_update", "node": node, "cores": 0}
            yield {"type": "node_update", "node": node, "cores": rng.choice([4, 6, 8])}
