"""Fits ω and κ to measurements: latency = node_processes × ω + instance_processes × κ.

A fit of least absolute deviations, which outliers cannot pull far, shows which measurements are
outliers. Least squares over the others gives the result, and its standard errors.
"""

import math
from collections import Counter
from collections.abc import Sequence
from statistics import fmean, median
from typing import NamedTuple

from orchestrator.formats.measurements import Measurement

_REWEIGHTINGS = 30
_OUTLYING = 4 * 1.4826  # median deviations: four standard ones, were the noise normal
_TINY_MS = 1e-6


class Costs(NamedTuple):
    context_switch_ms: float
    upscaling_ms: float

    def latency_of(self, each: Measurement) -> float:
        switching = each.node_processes * self.context_switch_ms
        return switching + each.instance_processes * self.upscaling_ms

    def miss(self, each: Measurement) -> float:
        return abs(each.latency_ms - self.latency_of(each))


class Fit(NamedTuple):
    costs: Costs
    errors: Costs | None  # standard errors; None if the two costs cannot be told apart
    rows: int  # how many measurements there were
    outliers: list[Measurement]
    rms_error_ms: float  # This and `r_squared` leave out the outliers.
    r_squared: float


def fit(measurements: Sequence[Measurement]) -> Fit:
    costs = _least_deviations(measurements)
    for _ in range(2):  # The second round judges the outliers by a more exact fit.
        usual, outliers = _split(measurements, costs)
        costs = _least_squares(usual, [1] * len(usual))
    mean = fmean(each.latency_ms for each in usual)
    missed = sum(costs.miss(each) ** 2 for each in usual)
    spread = sum((each.latency_ms - mean) ** 2 for each in usual)
    explained = max(1 - missed / max(spread, _TINY_MS), 0)
    errors = _errors(usual, costs, missed)
    return Fit(
        costs, errors, len(measurements), outliers, math.sqrt(missed / len(usual)), explained
    )


def _least_deviations(measurements: Sequence[Measurement]) -> Costs:
    """Fit the latency per process, so that a mistyped count pulls no harder than any other."""
    costs = _least_squares(measurements, [each.node_processes**-2 for each in measurements])
    for _ in range(_REWEIGHTINGS):
        weights = [
            1 / (each.node_processes * max(costs.miss(each), _TINY_MS)) for each in measurements
        ]
        costs = _least_squares(measurements, weights)
    return costs


def _split(
    measurements: Sequence[Measurement], costs: Costs
) -> tuple[list[Measurement], list[Measurement]]:
    """Return the usual measurements and the outliers.

    An outlier is far off both in ms and in proportion, since noise may grow with the latency.
    """
    expected = [max(costs.latency_of(each), _TINY_MS) for each in measurements]
    misses = list(map(costs.miss, measurements))
    shares = [miss / latency for miss, latency in zip(misses, expected, strict=True)]
    # The fit goes through two measurements, whose misses say nothing about the noise.
    most_ms, most_share = (_OUTLYING * median(sorted(x)[2:] or x) for x in (misses, shares))
    usual: list[Measurement] = []
    outliers: list[Measurement] = []
    for each, miss, share in zip(measurements, misses, shares, strict=True):
        (outliers if miss > most_ms and share > max(most_share, 0.01) else usual).append(each)
    return usual, outliers


def _moments(measurements: Sequence[Measurement], weights: Sequence[float]) -> tuple[float, ...]:
    """The sums of the normal equations: n is the node's count, i the instance's, y the latency."""
    nn = ni = ii = ny = iy = 0.0
    for (n, i, y, _, _), weight in zip(measurements, weights, strict=True):
        nn, ni, ii = nn + weight * n * n, ni + weight * n * i, ii + weight * i * i
        ny, iy = ny + weight * n * y, iy + weight * i * y
    return nn, ni, ii, ny, iy


def _least_squares(measurements: Sequence[Measurement], weights: Sequence[float]) -> Costs:
    """Return the weighted least-squares fit in which neither cost is below 0."""
    nn, ni, ii, ny, iy = _moments(measurements, weights)
    if (determinant := nn * ii - ni * ni) > 1e-13 * nn * ii:
        costs = Costs((ny * ii - iy * ni) / determinant, (iy * nn - ny * ni) / determinant)
        if min(costs) >= 0:
            return costs
    return Costs(ny / nn, 0) if ny * ny / nn >= iy * iy / ii else Costs(0, iy / ii)


def _errors(measurements: Sequence[Measurement], costs: Costs, missed: float) -> Costs | None:
    """Return the costs' standard errors, or None if the data cannot tell the two costs apart."""
    proportions = Counter(round(p.instance_processes / p.node_processes, 9) for p in measurements)
    nn, ni, ii, _, _ = _moments(measurements, [1] * len(measurements))
    # One measurement alone in another proportion would be fitted exactly, however wrong it is.
    if len(measurements) - max(proportions.values()) < 2 or nn * ii <= ni * ni:
        return None
    variance = missed / (len(measurements) - 2) / (nn * ii - ni * ni)
    errors = Costs(math.sqrt(variance * ii), math.sqrt(variance * nn))
    latency = sum(each.latency_ms for each in measurements)
    counts = (
        sum(p.node_processes for p in measurements),
        sum(p.instance_processes for p in measurements),
    )
    # A cost near 0 is known well enough if its error hardly shows in the latency.
    is_vague = any(
        error > max(cost / 4, latency / count / 20)
        for cost, error, count in zip(costs, errors, counts, strict=True)
    )
    return None if is_vague else errors
