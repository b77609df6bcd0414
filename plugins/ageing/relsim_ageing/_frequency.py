"""How often components go out, period by period, whatever their models (thesis, figure 8)."""

import math
from collections.abc import Sequence

import numpy as np
from attrs import evolve

from relsim_framework import (
    HOURS_PER_YEAR,
    Breakdown,
    Chronological,
    Estimate,
    InputError,
    Ints,
    OutOfTime,
    Paths,
    Problem,
    Streams,
    Study,
    Sums,
    Tally,
    time_limit,
)

_MAX_CELLS = 1_000_000
_FEW_FAILURES = 50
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
    There are fewer `samples` if the study's `stop.max_seconds` runs out.
    """
    return counted_failures(study, components, period_h, samples)[0]


def counted_failures(
    study: Study, components: Sequence[str], period_h: float, samples: int
) -> tuple[Breakdown, int]:
    """Do as `failure_frequency`, and also return the number of samples."""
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
        return _frequency(mean[key], variance[key], tally).scaled(HOURS_PER_YEAR / length_h)

    table = {
        study.system.components[column].id: {str(p + 1): estimate(row, p) for p in range(periods)}
        for row, column in enumerate(columns)
    }
    return table, tally.samples


def _frequency(mean: float, variance: float, tally: Tally) -> Estimate:
    """Estimate a mean count. Where failures are few, its interval is at least a Poisson count's."""
    from scipy.special import gammaincinv

    found, count = Estimate.sampled(mean, variance, tally.units, "/yr"), mean * tally.samples
    if count >= _FEW_FAILURES:
        return found
    (low, high), note = found.ci95, "few samples" if count else "not seen"
    if high is None or tally.units != tally.samples:
        return evolve(found, ci95=(0.0, None), note=note)
    least = gammaincinv(count, 0.025) if count else 0.0
    most = gammaincinv(count + 1, 0.975 if count else 0.95)
    limits = min(low, least / tally.samples), max(high, most / tally.samples)
    return evolve(found, ci95=(float(limits[0]), float(limits[1])), note=note)


def _count(
    problem: Problem, columns: tuple[int, ...], period_h: float, periods: int, samples: int
) -> Tally:
    study = problem.study
    processes = [p for p in problem.processes if not set(columns).isdisjoint(p.columns)]
    sampler = study.sampler.build(study.system, processes, problem.horizon)
    independent = study.sampler.independent
    size = sampler.chunk if independent else min(sampler.chunk, math.ceil(samples / _BATCHES))
    tally = Tally()
    try:
        with time_limit(study.stop.max_seconds):
            for first in range(0, samples, size):
                count = min(size, samples - first) if independent else size
                paths = sampler.draw(Streams(study.seed).child("failures", first), count)
                assert isinstance(paths, Paths)
                batch = _tally(paths, columns, period_h, periods)
                tally += batch if independent else batch.as_one_unit()
                problem.check_time()
    except OutOfTime:
        if not tally.samples:
            raise
    return tally


def _tally(paths: Paths, columns: tuple[int, ...], period_h: float, periods: int) -> Tally:
    falls = _falls(paths, columns)
    period = np.minimum(paths.time_h[falls] / period_h + 1e-9, periods - 1).astype(np.int64)
    key = np.searchsorted(columns, paths.column[falls]) * periods + period
    sums = Sums.of(paths.sample[falls], key, {"failures": np.ones(len(key))})
    return Tally(samples=len(paths), units=len(paths), sums={"system": sums})


def _falls(paths: Paths, columns: tuple[int, ...]) -> Ints:
    """Return the events, after time 0, that lower one of `columns`."""
    events = np.flatnonzero(np.isin(paths.column, columns))
    events = events[np.argsort(paths.column[events], kind="stable")]
    sample, column, value = paths.sample[events], paths.column[events], paths.value[events]
    follows = (np.diff(sample, prepend=-1) == 0) & (np.diff(column, prepend=-1) == 0)
    before = np.where(follows, np.roll(value, 1), 1)
    falls: Ints = events[(value < before) & (paths.time_h[events] > 0)]
    return falls
