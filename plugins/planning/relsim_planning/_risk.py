"""The risk of a study, measured so that two studies can be compared batch by batch."""

from typing import NamedTuple

import numpy as np

from relsim_framework import Answer, Estimate, Floats, InputError, Problem, Streams, Study

_BATCHES = 32
TIE = 1e-9
"""Two risks that differ by less than this share are equal."""


class Risk(NamedTuple):
    """An index, from a strategy that samples or one that computes."""

    batches: Floats
    """The mean of each batch, or the computed value alone."""
    below: float = 0.0
    """How far the truth may lie under a computed value."""
    above: float = 0.0

    @property
    def estimate(self) -> Estimate:
        """The index by itself."""
        mean, count = float(self.batches.mean()), len(self.batches)
        if count > 1:
            return Estimate.sampled(mean, float(self.batches.var(ddof=1)) / count, count)
        return Estimate.exact(mean, (mean - self.below, mean + self.above))


class Gap(NamedTuple):
    """One risk less another, as a share of their sum."""

    value: float
    low: float
    high: float
    differing: float
    """The share of the batches in which the two are not equal."""


def gap(first: Risk, second: Risk) -> Gap:
    """Return `first` less `second`, with a 95% interval from the differences of their batches."""
    from scipy.special import stdtrit

    total = first.batches.mean() + second.batches.mean()
    differences = (first.batches - second.batches) / (total or 1)
    mean, count, half = float(differences.mean()), len(differences), 0.0
    if count > 1:
        half = float(stdtrit(count - 1, 0.975) * differences.std(ddof=1) / count**0.5)
    low = mean - half - (first.below + second.above) / (total or 1)
    high = mean + half + (first.above + second.below) / (total or 1)
    return Gap(mean, low, high, float(np.mean(np.abs(differences) > TIE)))


class PairedEstimator:
    """Measures studies on the same batches, which hold about `samples` samples in all."""

    def __init__(self, index: str, samples: int) -> None:
        self._index, self._wanted = index, samples
        self._count = self._size = 0

    @property
    def samples(self) -> int:
        """The samples behind each risk."""
        return self._count * self._size

    def __call__(self, study: Study) -> Risk:
        """Return the study's risk."""
        problem, streams, index = Problem(study), Streams(study.seed).child("credit"), self._index
        plan = study.strategy.learn(problem, streams.child("learn"))
        if isinstance(plan, Answer):
            found = plan.indices[index]
            if found.std_error:
                raise InputError("this strategy gives no batches to pair. Use --strategy crude.")
            low, high = found.ci95
            above = np.inf if high is None else high - found.value
            return Risk(np.array([found.value]), found.value - low, above)
        if not self._count:
            self._size = plan.batch_size
            if plan.independent and study.sampler.independent:
                self._size = min(self._size, max(1, self._wanted // _BATCHES))
            self._count = max(_BATCHES, self._wanted // self._size)
        tallies = (
            plan.batch(problem, streams.child("batch", number), self._size)
            for number in range(self._count)
        )
        means = np.array([tally.moments("system")[index][0][0] for tally in tallies])
        return Risk(means + plan.known().get(index, 0))
