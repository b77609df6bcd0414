"""The stopping rule: whether the target is met, by an error that can be trusted."""

from collections.abc import Mapping
from weakref import WeakKeyDictionary

from relsim_framework._plugins.bases import Plan
from relsim_framework._plugins.protocols import Chronological
from relsim_framework._results.estimates import BASIS, Estimate
from relsim_framework._results.indices import LARGEST_SHED
from relsim_framework._results.intervals import POISSON_BOUND
from relsim_framework._results.tally import Tally
from relsim_framework._simulation.estimation import indices_of
from relsim_framework._simulation.unseen import UnseenLosses
from relsim_framework._study.problem import Problem

MIN_LOSS_SAMPLES = 100
"""With fewer, the variance is itself so uncertain that a run could stop early by chance."""
_MIN_UNITS = 20
_MAX_VARIANCE_SHARE = 0.2
"""An error that rests this much on one sample is itself too uncertain to stop on."""


def precision(
    tally: Tally, known: Mapping[str, float], index: str, unseen_mwh: float = 0.0
) -> Estimate | None:
    """Return the estimate whose relative error is that of `index`."""
    indices = indices_of(tally, known, unseen_mwh)
    return indices.get(index) or indices.get(BASIS.get(index, index))


def converged(problem: Problem, plan: Plan, tally: Tally) -> bool:
    """Whether the run may stop."""
    stop = problem.study.stop

    def meets_target(unseen_mwh: float) -> bool:
        estimate = precision(tally, plan.known(), stop.index, unseen_mwh)
        return estimate is not None and estimate.cov <= stop.cov

    if is_deterministic(problem, tally):
        return True
    if tally.samples >= plan.min_samples and plan.settled(problem, tally):
        return True
    return (
        stop.cov > 0
        and meets_target(0.0)
        and not why_not_converged(problem, plan, tally)
        and meets_target(unseen_energy(problem, plan, tally))
    )


def why_not_converged(problem: Problem, plan: Plan, tally: Tally) -> str | None:
    """Say why the standard error of `stop.index` cannot be trusted yet, if it cannot."""
    stop = problem.study.stop
    if (hits := tally.hits(stop.index)) < MIN_LOSS_SAMPLES:
        return f"only {hits} sample{'s' * (hits != 1)} added to it"
    if tally.samples < plan.min_samples:
        return f"this method needs at least {plan.min_samples:,} samples"
    if tally.units < _MIN_UNITS:
        return f"it rests on only {tally.units} independent batches"
    if tally.units == tally.samples:
        mean, variance = (float(each[0]) for each in tally.moments("system")[stop.basis])
        largest = (tally.peaks[stop.basis] - abs(mean)) / tally.units
        matters = POISSON_BOUND * largest > stop.cov * (mean + plan.known().get(stop.basis, 0)) / 2
        if matters and largest**2 > _MAX_VARIANCE_SHARE * variance > 0:
            return f"one sample makes {min(1, largest**2 / variance):.0%} of its variance"
    return None


def unseen_energy(problem: Problem, plan: Plan, tally: Tally) -> float:
    """Return the EENS that is known to lie in losses larger than any that was sampled."""
    if plan.known() or not tally.peaks.get(LARGEST_SHED):
        return 0.0
    if problem not in _searches:
        _searches[problem] = UnseenLosses(problem)
    return _searches[problem].energy_mwh(tally.peaks[LARGEST_SHED])


_searches: WeakKeyDictionary[Problem, UnseenLosses] = WeakKeyDictionary()


def is_deterministic(problem: Problem, tally: Tally) -> bool:
    """Whether nothing is random, so that all samples are the same."""
    timeline, paths = problem.system.timeline, Chronological in problem.study.sampler.provides
    alike = timeline.years == 1 and (paths or timeline.steps == 1) and not problem.processes
    return alike and tally.units > 1 and "_weighted" not in tally.counts
