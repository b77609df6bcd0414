"""Chooses how to pair some systems, says how far a paired run has come, and gives differences."""

import math
from collections.abc import Sequence

from attrs import evolve

from relsim_framework import Estimate, Study
from relsim_planning._pairing.indices import Cell
from relsim_planning._pairing.moments import Mean
from relsim_planning._pairing.plans import ByBatch, ByComponent, BySample, Comparison
from relsim_planning._pairing.runs import Learned, Runs

MOST_RUNS = 16
"""A comparison ends at this many times the samples that the index itself needs."""
FEW = 30
"""With fewer samples that add to it, an estimate's error is not to be trusted."""
_MIN_UNITS = 20
_MIN_SUPPORT = 8


def comparison_of(
    runs: Runs,
    cells: Sequence[Cell],
    reference: Learned | None,
    safer: Sequence[Study],
    riskiest: Learned,
    *,
    alike: bool = True,
) -> Comparison:
    """Pair single samples if the plans allow it, and else batches."""
    variants = [*(riskiest._replace(study=study) for study in safer), riskiest]
    by_sample = (BySample if alike else ByComponent)(cells, reference, variants)
    if by_sample.possible:
        return by_sample
    if riskiest.plan.known():  # its exact part holds for its own system alone
        share, most = 0.2 / len(variants), riskiest.result.samples
        for place, study in enumerate(safer):
            variants[place] = runs.learn(study, "A variant", share=share, max_samples=most)
        runs.retire("A variant")
    return ByBatch(cells, reference, variants)


def trusted(plan: Comparison, samples: int, mean: Mean, nonzero: int = FEW) -> float:
    """Return the share that has been drawn of the samples that make one cell's error reliable."""
    shares = samples / max(1, plan.min_samples), mean.units / _MIN_UNITS, mean.nonzero / nonzero
    return float(min(*shares, mean.support / _MIN_SUPPORT))


def precise(mean: Mean, error: float) -> float:
    """Return the share that has been drawn of the samples that bring one cell to this `error`."""
    if not mean.nonzero or not error:
        return 0.0
    return float(error**2 / mean.variance) if mean.variance else float("inf")


def limited(runs: Runs, samples: int, seconds_at_start: float) -> float:
    """Return the share that has been used of `stop.max_samples`, or of the time that there was."""
    most, left = runs.problem.study.stop.max_samples, runs.problem.seconds_left
    return max(samples / most if most else 0, 1 - left / seconds_at_start if left < 1e18 else 0)


def with_room(change: Mean, level: Mean, unit: str) -> Estimate:
    """Return a change. If few samples show it, allow for more that are as large as the index's."""
    estimate = change.estimate(unit, signed=True)
    if change.nonzero >= FEW and change.support >= 4:
        return estimate
    if not level.nonzero:
        return evolve(estimate, ci95=(0.0, None), note="no loss of load was seen")
    typical = (level.variance + level.value**2 / level.units) / level.value
    room = 3 * float(typical) / (1 + float(change.nonzero))
    low, high = estimate.ci95
    interval = low - room, None if high is None else high + room
    return evolve(estimate, ci95=interval, note="few samples" if change.nonzero else "not seen")


def less(first: Estimate, second: Estimate) -> Estimate:
    """Subtract computed values, and carry over their bounds."""
    (a_low, a_high), (b_low, b_high) = first.ci95, second.ci95
    low = a_low - (math.inf if b_high is None else b_high)
    bounds = low, None if a_high is None else a_high - b_low
    error = math.hypot(first.std_error, second.std_error)
    return Estimate(first.value - second.value, error, bounds, first.unit)
