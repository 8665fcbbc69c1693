"""Fits ω, κ and a fixed delay: latency = node_processes × ω + instance_processes × κ + delay.

A fit of least absolute deviations, which outliers cannot pull far, shows which measurements are
outliers. Least squares over the others gives the result, and its standard errors. The delay is kept
only where the measurements clearly show one, since a third unknown blurs the other two.
"""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import combinations
from operator import mul
from statistics import fmean, median
from typing import NamedTuple

from orchestrator.formats.measurements import Measurement

_REWEIGHTINGS = 30
_OUTLYING = 4 * 1.4826  # median deviations: four standard ones, were the noise normal
_TINY_MS = 1e-6
_WITHOUT_DELAY, _WITH_DELAY = 2, 3  # unknowns

_Values = Sequence[float]
"""A value for each unknown: ω, κ and perhaps the delay."""


class Costs(NamedTuple):
    context_switch_ms: float
    upscaling_ms: float


class Fit(NamedTuple):
    costs: Costs
    errors: Costs | None  # standard errors; None if the two costs cannot be told apart
    rows: int  # how many measurements there were
    outliers: list[Measurement]
    rms_error_ms: float  # This and `r_squared` leave out the outliers.
    r_squared: float
    delay_ms: float = 0
    delay_error_ms: float = 0


def fit(measurements: Sequence[Measurement]) -> Fit:
    result = _fit(measurements, _WITH_DELAY)
    spare_rows = max(result.rows - len(result.outliers) - _WITH_DELAY, 1)
    clear = result.delay_error_ms * (3 + 20 / spare_rows**2)  # Few rows understate the error.
    least = median(each.latency_ms for each in measurements) / 100
    has_delay = result.delay_ms > max(clear, least)
    return result if has_delay else _fit(measurements, _WITHOUT_DELAY)


def _fit(measurements: Sequence[Measurement], unknowns: int) -> Fit:
    values = _least_deviations(measurements, unknowns)
    for _ in range(2):  # The second round judges the outliers by a more exact fit.
        usual, outliers = _split(measurements, values)
        values = _least_squares(usual, [1] * len(usual), unknowns)
    mean = fmean(each.latency_ms for each in usual)
    missed = sum(_miss(values, each) ** 2 for each in usual)
    spread = sum((each.latency_ms - mean) ** 2 for each in usual)
    explained = max(1 - missed / max(spread, _TINY_MS), 0)
    costs, errors = Costs(*values[:2]), _standard_errors(usual, missed, unknowns)
    return Fit(
        costs,
        Costs(*errors[:2]) if errors and _tells_apart(usual, values, errors) else None,
        len(measurements),
        outliers,
        math.sqrt(missed / len(usual)),
        explained,
        *((*values[2:], *errors[2:]) if errors else ()),
    )


def _terms(each: Measurement) -> _Values:
    return each.node_processes, each.instance_processes, 1


def _latency(values: _Values, each: Measurement) -> float:
    return float(sum(map(mul, values, _terms(each))))


def _miss(values: _Values, each: Measurement) -> float:
    return abs(each.latency_ms - _latency(values, each))


def _least_deviations(measurements: Sequence[Measurement], unknowns: int) -> _Values:
    """Fit the latency per process, so that a mistyped count pulls no harder than any other."""
    weights = [each.node_processes**-2 for each in measurements]
    for _ in range(_REWEIGHTINGS + 1):
        values = _least_squares(measurements, weights, unknowns)
        weights = [
            1 / (each.node_processes * max(_miss(values, each), _TINY_MS)) for each in measurements
        ]
    return values


def _split(
    measurements: Sequence[Measurement], values: _Values
) -> tuple[list[Measurement], list[Measurement]]:
    """Return the usual measurements and the outliers.

    An outlier is far off both in ms and in proportion, since noise may grow with the latency.
    """
    expected = [max(_latency(values, each), _TINY_MS) for each in measurements]
    misses = [_miss(values, each) for each in measurements]
    shares = [miss / latency for miss, latency in zip(misses, expected, strict=True)]
    # The fit goes through a measurement for each unknown, and their misses are not noise.
    most_ms, most_share = (
        _OUTLYING * median(sorted(x)[len(values) :] or x) for x in (misses, shares)
    )
    usual: list[Measurement] = []
    outliers: list[Measurement] = []
    for each, miss, share in zip(measurements, misses, shares, strict=True):
        (outliers if miss > most_ms and share > max(most_share, 0.01) else usual).append(each)
    return usual, outliers


def _moments(
    measurements: Sequence[Measurement], weights: Sequence[float], unknowns: int
) -> list[list[float]]:
    """The normal equations, a row for each unknown. The last column is their right-hand side."""
    *terms, latencies = zip(*((*_terms(x), x.latency_ms) for x in measurements), strict=True)
    columns = *terms[:unknowns], latencies
    weighted = [list(map(mul, weights, column)) for column in terms[:unknowns]]
    return [[sum(map(mul, row, column)) for column in columns] for row in weighted]


def _solved(matrix: Sequence[_Values], sides: _Values) -> _Values | None:
    """Solve normal equations by Gauss-Jordan elimination. Return None if they are singular."""
    rows = [[*row[: len(sides)], side] for row, side in zip(matrix, sides, strict=True)]
    for at in range(len(rows)):
        if rows[at][at] <= 1e-13 * matrix[at][at]:
            return None
        pivot = [x / rows[at][at] for x in rows[at]]
        rows = [[x - row[at] * y for x, y in zip(row, pivot, strict=True)] for row in rows]
        rows[at] = pivot
    return [row[-1] for row in rows]


def _least_squares(
    measurements: Sequence[Measurement], weights: Sequence[float], unknowns: int
) -> _Values:
    """Return the weighted least-squares fit in which no value is below 0.

    That is the best of the plain fits in which some of the values are held at 0.
    """
    moments, best, most = _moments(measurements, weights, unknowns), {}, 0.0
    for free in (x for n in range(unknowns, 0, -1) for x in combinations(range(unknowns), n)):
        sides = [moments[row][-1] for row in free]
        values = _solved([[moments[row][column] for column in free] for row in free], sides)
        if values and min(values) >= 0 and (explained := sum(map(mul, values, sides))) > most:
            best, most = dict(zip(free, values, strict=True)), explained
            if len(free) == unknowns:
                break
    return [best.get(at, 0) for at in range(unknowns)]


def _standard_errors(
    measurements: Sequence[Measurement], missed: float, unknowns: int
) -> _Values | None:
    moments, errors = _moments(measurements, [1] * len(measurements), unknowns), []
    for at in range(unknowns):
        inverse = _solved(moments, [other == at for other in range(unknowns)])
        if inverse is None or len(measurements) <= unknowns:
            return None
        errors.append(math.sqrt(missed / (len(measurements) - unknowns) * inverse[at]))
    return errors


def _tells_apart(measurements: Sequence[Measurement], values: _Values, errors: _Values) -> bool:
    """Whether the measurements settle each of the two costs."""
    proportions = Counter(round(p.instance_processes / p.node_processes, 9) for p in measurements)
    # One measurement alone in another proportion would be fitted exactly, however wrong it is.
    if len(measurements) - max(proportions.values()) < 2:
        return False
    latency = sum(each.latency_ms for each in measurements)
    counts = (
        sum(p.node_processes for p in measurements),
        sum(p.instance_processes for p in measurements),
    )
    # A cost near 0 is known well enough if its error hardly shows in the latency.
    return all(
        error <= max(cost / 4, latency / count / 20)
        for cost, error, count in zip(values, errors, counts, strict=False)
    )
