"""Searches for `hca-online`'s weights with CMA-ES, from the present ones, and prints the result.

    python -m tests.tune_weights GENERATIONS

Its networks are none of those in the benchmarks, and each generation has a seed of its own.
"""

import sys
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from math import exp, log
from statistics import mean

import numpy as np
from cmaes import SepCMA

from orchestrator.policies import pricing
from orchestrator.policies.pricing import Weights
from orchestrator.research.bench.kinds import Case, figures_of
from orchestrator.research.replay.runs import STANDARD_MODES

CASES = (
    Case("topohub:topozoo/Sprint", "paper", 100),
    Case("topohub:sndlib/cost266", "paper", 200, 45),
    Case("topohub:topozoo/AttMpls", "mixed"),
    Case("topohub:topozoo/Uunet", "fast", most_users=140),
    Case("topohub:topozoo/Bics", "narrow"),
    Case("topohub:topozoo/BtNorthAmerica", "watts"),
)
_STEP = 0.25  # in the logarithm of each weight
_MOVES, _STRETCH = 0.32, 1.8  # More moves for each arrival, or more stretch, add to the loss.


def tune(generations: int, cases: Sequence[Case] = CASES, arrivals: int = 1000) -> Weights:
    search = SepCMA(np.zeros(len(Weights._fields)), _STEP, seed=1)
    with ProcessPoolExecutor() as pool:
        for seed in range(generations):
            points = [search.ask() for _ in range(search.population_size)]
            losses = list(pool.map(partial(_loss, cases, arrivals, seed), map(_weights_at, points)))
            search.tell(list(zip(points, losses, strict=True)))
            print(f"generation {seed + 1}: {mean(losses):.4f}", file=sys.stderr)
    return _weights_at(search.mean)


def _weights_at(point: Sequence[float]) -> Weights:
    return Weights(*(float(f"{w * exp(x):.2g}") for w, x in zip(Weights(), point, strict=True)))


def _loss(cases: Sequence[Case], arrivals: int, seed: int, weights: Weights) -> float:
    """Score the weights; lower is better. A difference of 0.01 is 1% of the nodes or watts."""
    pricing.WEIGHTS = weights  # in a process that does nothing else
    runs = (figures_of(case, mode, arrivals, seed) for case in cases for mode in STANDARD_MODES[1:])
    return mean(
        log(run.watts or run.active)
        + 8 * (1 - run.accepted)
        + max(run.moves - _MOVES, 0)
        + max(run.stretch - _STRETCH, 0) / 4
        for run in runs
    )


if __name__ == "__main__":
    print(tune(int(sys.argv[1])))
