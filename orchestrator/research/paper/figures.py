"""Figures 7 to 13: batch HCA over many instances.

The paper's text gives the scenarios, but not every value on the axes; those are ours.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from itertools import product
from statistics import fmean
from typing import NamedTuple

from orchestrator.model import State
from orchestrator.model.units import MS
from orchestrator.research.batch import place_batch
from orchestrator.research.paper.estimates import Row, estimate
from orchestrator.research.paper.instances import SERVICES, Scenario
from orchestrator.workers import Job, Workers, run

LEFT_OUT_FROM = 20  # As in the paper, a point is left out if this percentage is infeasible.
_ALL_USERS = range(500, 4001, 500)
_SIZES = (10, 100)
_NODES = "active nodes"


class Point(NamedTuple):
    curve: str
    x: float
    scenario: Scenario


class Figure(NamedTuple):
    title: str
    x_label: str
    y_label: str  # the key of what `_measures` returns
    points: list[Point]


def _by_users(variants: Mapping[str, partial[Scenario]]) -> list[Point]:
    return [
        Point(f"{name}, {size} chains", total, scenario(size, total // size))
        for name, scenario in variants.items()
        for size in _SIZES
        for total in _ALL_USERS
    ]


def _by_service(cost: str, step: float) -> Iterator[Point]:
    mixes = {name: tuple(float(name == other) for other in SERVICES) for name in SERVICES}
    for name, mix in (mixes | {"mixed": (1.0,) * len(SERVICES)}).items():
        for value in (round(step * n, 2) for n in range(11)):
            omega, kappa = (value, 0.0) if cost == "ω" else (0.0, value)
            yield Point(name, value, Scenario(100, 20, omega, kappa, mix=mix))


def _by_gaming() -> Iterator[Point]:
    for name, omega, kappa in ("ω = 0.6 ms", 0.6, 0), ("κ = 3.75 ms", 0, 3.75):
        for users, percent in product((20, 30), range(0, 101, 10)):
            mix = tuple(
                percent if service == "gaming" else (100 - percent) / 3 for service in SERVICES
            )
            yield Point(
                f"{name}, {users} users", percent, Scenario(100, users, omega, kappa, mix=mix)
            )


_MODELS = _by_users(
    {
        model: partial(Scenario, omega=0.4, kappa=1.75, h=0, model=model)
        for model in ("sharing", "utilisation")
    }
)
_USERS = "users in all"
FIGURES = {
    "figure-7": Figure(
        "Context switching",
        _USERS,
        _NODES,
        _by_users({f"ω = {ms} ms": partial(Scenario, omega=ms) for ms in (0, 0.4, 0.8)}),
    ),
    "figure-8": Figure(
        "Upscaling",
        _USERS,
        _NODES,
        _by_users({f"κ = {ms} ms": partial(Scenario, kappa=ms) for ms in (0, 1.75, 3.75)}),
    ),
    "figure-9": Figure(
        "Context switching, by service", "ω, ms", _NODES, list(_by_service("ω", 0.1))
    ),
    "figure-10": Figure("Upscaling, by service", "κ, ms", _NODES, list(_by_service("κ", 0.5))),
    "figure-11": Figure("The share of gaming", "gaming chains, %", _NODES, list(_by_gaming())),
    "figure-12": Figure("Two node models", _USERS, _NODES, _MODELS),
    "figure-13": Figure("Two node models", _USERS, "mean latency, ms", _MODELS),
    "over-bound": Figure(
        "Placed under utilisation, judged under sharing",
        _USERS,
        "chains over their bound, %",
        [point for point in _MODELS if point.scenario.model == "utilisation"],
    ),
}

Measures = list[dict[str, float] | None]
"""What was measured on each instance of a scenario; None for an infeasible one."""


def measure_figures(
    names: Collection[str],
    iterations: int,
    seed: int,
    workers: Workers,
    counting: Callable[[int], AbstractContextManager[Callable[[], None]]],
) -> dict[str, list[Row]]:
    figures = {name: figure for name, figure in FIGURES.items() if name in names}
    scenarios = list({point.scenario: None for f in figures.values() for point in f.points})
    with counting(len(scenarios)) as advance:
        measured = run(Job(_measure, (iterations, seed)), scenarios, workers, lambda _: advance())
    results = dict(zip(scenarios, measured, strict=True))
    return {name: list(rows_of(figure, results)) for name, figure in figures.items()}


def _measure(draws: tuple[int, int], scenario: Scenario) -> Measures:
    iterations, seed = draws
    states = (place_batch(scenario.network, scenario.draw(seed, n)) for n in range(iterations))
    return [_measures(scenario, state) if state else None for state in states]


def _measures(scenario: Scenario, state: State) -> dict[str, float]:
    chains = state.chains.values()
    measures = {
        _NODES: len(state.active),
        "mean latency, ms": fmean(map(state.latency, chains)) / MS,
    }
    if scenario.model != "sharing":
        truth = State(replace(scenario, model="sharing").network, chains)
        over = [truth.latency(live) > live.chain.bound for live in chains]
        measures["chains over their bound, %"] = 100 * fmean(over)
    return measures


def rows_of(figure: Figure, results: Mapping[Scenario, Measures]) -> Iterator[Row]:
    for curve, x, scenario in figure.points:
        values = [measures[figure.y_label] for measures in results[scenario] if measures]
        instances = len(results[scenario])
        infeasible = 100 * (instances - len(values)) / instances
        shown = estimate(values if infeasible < LEFT_OUT_FROM else [])
        yield {
            "curve": curve,
            "x": x,
            **shown,
            "infeasible_percent": round(infeasible, 1),
            "instances": instances,
        }
