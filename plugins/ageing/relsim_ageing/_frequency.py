"""How often components go out, period by period, whatever their models (thesis, figure 8)."""

import math
from collections.abc import Sequence

import numpy as np

from relsim_framework import (
    HOURS_PER_YEAR,
    Breakdown,
    Chronological,
    Estimate,
    InputError,
    Ints,
    Paths,
    Problem,
    Streams,
    Study,
    Sums,
    Tally,
)

_MAX_CELLS = 1_000_000
_BATCHES = 20
"""The fewest on which an error rests, when the sampler's paths are not independent."""


def failure_frequency(
    study: Study,
    components: Sequence[str] = ("*",),
    *,
    period_h: float = HOURS_PER_YEAR,
    samples: int = 100_000,
) -> Breakdown:
    """Return each component's failures per year in each period, by id and then "1", "2", ...

    A failure is any fall in available capacity after the start, whatever its cause. Only the
    models of `components`, which are ids or shell patterns, are simulated; nothing is evaluated.
    """
    problem = Problem(study)
    hours = problem.horizon.hours
    columns = study.system.select([components] if isinstance(components, str) else components)
    if Chronological not in study.sampler.provides:
        raise InputError("failures are counted on paths. Use --sampler sequential.")
    if not (period_h > 0 and samples >= 2):
        raise InputError("the period must be above 0 h, and there must be at least 2 samples.")
    if hours / period_h * len(columns) > _MAX_CELLS:
        raise InputError(
            f"periods of {period_h:g} h would give over {_MAX_CELLS:,} figures. Lengthen them, "
            "or name fewer components."
        )
    period_h = min(period_h, hours)
    periods = math.ceil(hours / period_h - 1e-9)
    tally = _count(problem, columns, period_h, periods, samples)
    mean, variance = np.zeros((2, len(columns) * periods))
    keys = tally.sums["system"].keys
    mean[keys], variance[keys] = tally.moments("system")["failures"]

    def estimate(row: int, period: int) -> Estimate:
        key, length_h = row * periods + period, min(period_h, hours - period * period_h)
        found = Estimate.sampled(mean[key], variance[key], tally.units, "/yr")
        if not mean[key]:
            most = -math.log(0.05) / tally.samples if tally.units == tally.samples else None
            found = Estimate(0.0, 0.0, (0.0, most), "/yr")
        return found.scaled(HOURS_PER_YEAR / length_h)

    return {
        study.system.components[column].id: {str(p + 1): estimate(row, p) for p in range(periods)}
        for row, column in enumerate(columns)
    }


def _count(
    problem: Problem, columns: tuple[int, ...], period_h: float, periods: int, samples: int
) -> Tally:
    study = problem.study
    processes = [p for p in problem.processes if not set(columns).isdisjoint(p.columns)]
    sampler = study.sampler.build(study.system, processes, problem.horizon)
    independent = study.sampler.independent
    size = sampler.chunk if independent else min(sampler.chunk, math.ceil(samples / _BATCHES))
    tally = Tally()
    for first in range(0, samples, size):
        count = min(size, samples - first) if independent else size
        paths = sampler.draw(Streams(study.seed).child("failures", first), count)
        assert isinstance(paths, Paths)
        falls = _falls(paths, columns)
        period = np.minimum(paths.time_h[falls] / period_h + 1e-9, periods - 1).astype(np.int64)
        key = np.searchsorted(columns, paths.column[falls]) * periods + period
        sums = Sums.of(paths.sample[falls], key, {"failures": np.ones(len(key))})
        batch = Tally(samples=count, units=count, sums={"system": sums})
        tally += batch if independent else batch.as_one_unit()
    return tally


def _falls(paths: Paths, columns: tuple[int, ...]) -> Ints:
    """Return the events, after time 0, that lower one of `columns`."""
    events = np.flatnonzero(np.isin(paths.column, columns))
    events = events[np.argsort(paths.column[events], kind="stable")]
    sample, column, value = paths.sample[events], paths.column[events], paths.value[events]
    follows = (np.diff(sample, prepend=-1) == 0) & (np.diff(column, prepend=-1) == 0)
    before = np.where(follows, np.roll(value, 1), 1)
    falls: Ints = events[(value < before) & (paths.time_h[events] > 0)]
    return falls
