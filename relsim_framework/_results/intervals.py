"""Confidence intervals for means of skewed, non-negative terms, however few are not zero.

They are the gamma intervals of Fay and Feuer (1997) for a weighted sum of rare counts: the upper
limit allows for one more term as large as any that is thought possible. With many terms they
become Student's.
"""

import math

from relsim_framework._results.estimates import Estimate, student

FEW, NOT_SEEN = "few samples", "not seen"
POISSON_BOUND = 3.69
"""The 97.5% limit of a Poisson mean, when the count is zero."""
_WELL_SUPPORTED_COV = 0.25


def gamma_estimate(
    mean: float, variance: float, units: int, extra: float | None, *, missed: float = 0.0
) -> Estimate:
    """Make the estimate of a mean of `units` terms, given the variance of that mean.

    `extra` is what one more large term would add to the mean, or `None` if nothing is known of
    that. `missed` is what one more term of zero would take from it.
    """
    mean, error = float(mean), math.sqrt(variance)
    if extra == mean == 0:  # nothing can be lost here
        return Estimate.exact(0.0)
    if extra is None or units < 2:
        return Estimate(mean, error or abs(mean), (0.0, None), note=FEW if mean else NOT_SEEN)
    level, wider = student(units - 1), math.hypot(error, extra)
    if mean < 0:  # a difference of levels, which is not skewed in a known way
        return Estimate(mean, wider, (0.0, max(0.0, mean + level * wider)), note=FEW)
    low = mean - math.hypot(mean - _gamma_point(mean, error, -level), POISSON_BOUND * missed)
    high = max(_gamma_point(mean + extra, wider, level), mean + POISSON_BOUND * extra)
    few = wider > _WELL_SUPPORTED_COV * mean or extra > max(2 * error, 0.01 * mean)
    return Estimate(
        mean,
        wider if extra > error / 2 else error,
        (max(0.0, low), high),
        note=(FEW if mean else NOT_SEEN) if few else "",
    )


def _gamma_point(mean: float, spread: float, level: float) -> float:
    """Return the point of a gamma distribution at a normal `level` (Wilson and Hilferty)."""
    cov = min(spread / mean, 1.5) if mean > 0 else 0.0
    return mean * max(0.0, 1 - cov**2 / 9 + level * cov / 3) ** 3
