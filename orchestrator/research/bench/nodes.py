"""Active nodes and acceptance of each policy, on five workloads."""

import time
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from statistics import mean
from typing import NamedTuple

from orchestrator.research.bench.common import Table, beside, played, standard_events
from orchestrator.research.replay.runs import STANDARD_MODES, Mode


class _Workload(NamedTuple):
    name: str
    network: str
    live: int
    most_users: int


class _Figures(NamedTuple):
    accepted: float
    active: float
    floor: float
    moves: float
    ms_per_event: float


_ORDINARY = (
    _Workload("Internet2, light", "internet2", 50, 35),
    _Workload("Internet2, busy", "internet2", 100, 35),
    _Workload("nobel-eu", "topohub:sndlib/nobel-eu", 200, 45),
    _Workload("janos-us", "topohub:sndlib/janos-us", 150, 45),
)
_OVERLOAD = _Workload("Internet2, overload", "internet2", 200, 35)


def measure(*, quick: bool) -> Table:
    seeds, arrivals = (range(1, 2), 150) if quick else (range(1, 6), 2000)
    with ProcessPoolExecutor() as pool:
        runs = {
            case: [pool.submit(_one_run, *case, arrivals, seed) for seed in seeds]
            for case in product((*_ORDINARY, _OVERLOAD), STANDARD_MODES)
        }
    figures = {case: _mean([run.result() for run in each]) for case, each in runs.items()}
    table: Table = [
        ("workload", "policy", "accepted", "active", "÷ hca", "floor", "moves", "ms/event", "÷ hca")
    ]

    def add_rows(name: str, workloads: tuple[_Workload, ...]) -> None:
        by_mode = {m: _mean([figures[w, m] for w in workloads]) for m in STANDARD_MODES}
        table.extend(_row(name, m, own, by_mode[STANDARD_MODES[0]]) for m, own in by_mode.items())

    for workload in _ORDINARY:
        add_rows(workload.name, (workload,))
    add_rows("these four", _ORDINARY)
    add_rows(_OVERLOAD.name, (_OVERLOAD,))
    return table


def _one_run(workload: _Workload, mode: Mode, arrivals: int, seed: int) -> _Figures:
    _, network, live, most_users = workload
    events = standard_events(network, live, arrivals, most_users=most_users, seed=seed)
    started = time.process_time()
    summary = played(mode, network, events).summary
    return _Figures(
        summary.acceptance or 0,
        summary.active_nodes.mean,
        summary.floor.mean,
        summary.moves / arrivals,
        (time.process_time() - started) * 1000 / summary.events,
    )


def _mean(figures: list[_Figures]) -> _Figures:
    return _Figures(*map(mean, zip(*figures, strict=True)))


def _row(name: str, mode: Mode, own: _Figures, hca: _Figures) -> list[str]:
    active = f"{own.active:.2f}", f"{own.active / hca.active:.3f}", f"{own.floor:.2f}"
    ms = beside([hca.ms_per_event], [own.ms_per_event], ".2f")
    return [name, str(mode), f"{own.accepted:.2%}", *active, f"{own.moves:.2f}", *ms]
