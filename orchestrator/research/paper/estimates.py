"""Means with 95% confidence intervals."""

from collections.abc import Sequence
from math import sqrt
from statistics import NormalDist, fmean, stdev

_SMALL_SAMPLES = {1: 12.706, 2: 4.303, 3: 3.182, 4: 2.776}

Row = dict[str, object]
"""One line of a CSV file."""


def student_t(degrees: int) -> float:
    """Return the 97.5% quantile of Student's t: from a table, or its series around the normal."""
    z = NormalDist().inv_cdf(0.975)
    terms = (
        z,
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
    )
    return _SMALL_SAMPLES.get(degrees) or float(
        sum(term / degrees**power for power, term in enumerate(terms))
    )


def estimate(values: Sequence[float]) -> Row:
    """Return the `mean`, and as `ci95` the half-width of its 95% confidence interval."""
    mean = round(fmean(values), 4) if values else None
    count = len(values)
    half_width = round(student_t(count - 1) * stdev(values) / sqrt(count), 4) if count > 1 else None
    return {"mean": mean, "ci95": half_width}
