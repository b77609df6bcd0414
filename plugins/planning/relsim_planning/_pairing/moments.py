"""Sample means with their higher moments, which the intervals of skewed differences need."""

from typing import Any

import numpy as np
from attrs import astuple, evolve, frozen

from relsim_framework import Estimate, Floats, Ints, Sums, Tally

_ROWS = "nonzero", "x", "x^2", "x^3", "x^4"
_PREFIX = "moments of "
Z95 = 1.959964


def power_sums(name: str, values: Floats, keys: Ints | None = None) -> Tally:
    """Tally `values`, (samples, ...), by cell; or (terms,) that belong to `keys`, one a sample.

    Samples that are left out count as zeros.
    """
    terms = np.array([values != 0, values, values**2, values**3, values**4], float)
    if keys is None:
        total = terms.sum(axis=1).reshape(len(_ROWS), -1)
        keys = np.arange(total.shape[1])
    else:
        keys, place = np.unique(keys, return_inverse=True)
        total = np.array([np.bincount(place, each, len(keys)) for each in terms], float)
    return Tally(sums={_PREFIX + name: Sums(_ROWS, keys, total, np.zeros_like(total))})


def as_one_unit(tally: Tally) -> Tally:
    """Do as `Tally.as_one_unit`, and take the powers of the batch's mean."""
    own = {}
    for name, sums in tally.sums.items():
        if name.startswith(_PREFIX):
            mean = sums.total[1] / tally.units
            total = np.array([sums.total[0], mean, mean**2, mean**3, mean**4])
            own[name] = evolve(sums, total=total)
    unit = tally.as_one_unit()
    return evolve(unit, sums={**unit.sums, **own})


def moments_only(tally: Tally) -> Tally:
    """Drop all but the power sums."""
    return Tally(sums={k: v for k, v in tally.sums.items() if k.startswith(_PREFIX)})


@frozen
class Mean:
    """Arrays of estimates. Those of independent samples may be added and subtracted."""

    value: Any
    variance: Any
    third: Any
    """The estimate's third cumulant."""
    fourth: Any
    """The variance of `variance`."""
    nonzero: Any
    """How many samples added to it."""
    units: Any

    @classmethod
    def of(cls, tally: Tally, name: str, shape: tuple[int, ...]) -> "Mean":
        """Read what `power_sums` tallied under `name`."""
        total, n = np.zeros((len(_ROWS), int(np.prod(shape)))), max(1, tally.units)
        if (sums := tally.sums.get(_PREFIX + name)) is not None:
            total[:, sums.keys] = sums.total
        nonzero, (m, m2, m3, m4) = total[0], total[1:] / n
        second = np.where(m2 - m**2 > 1e-12 * m2, m2 - m**2, 0)
        third = (m3 - 3 * m * m2 + 2 * m**3) * (second > 0)
        fourth = np.maximum(m4 - 4 * m * m3 + 6 * m**2 * m2 - 3 * m**4 - second**2, 0)
        parts = m, second / max(1, n - 1), third / n**2, fourth / n**3, nonzero, 0 * m + n
        return cls(*(each.reshape(shape) for each in parts))

    def __getitem__(self, cells: Any) -> "Mean":
        return Mean(*(each[cells] for each in astuple(self, recurse=False)))

    def __neg__(self) -> "Mean":
        return evolve(self, value=-self.value, third=-self.third)

    def __add__(self, other: "Mean") -> "Mean":
        pairs = list(zip(astuple(self, recurse=False), astuple(other, recurse=False), strict=True))
        value, variance, third, fourth, nonzero = (a + b for a, b in pairs[:-1])
        return Mean(value, variance, third, fourth, nonzero, np.minimum(*pairs[-1]))

    @property
    def error(self) -> Any:
        """The standard error."""
        return np.sqrt(self.variance)

    @property
    def support(self) -> Any:
        """How many equal terms the variance is worth: few, if a handful of samples decide it."""
        spread = np.where(self.variance > 0, self.fourth, 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.fmin(self.variance**2 / spread, self.units)

    def interval(self, z: float = Z95) -> tuple[Any, Any]:
        """Return a score interval that covers as `z` normal deviates do.

        The variance is taken to grow with the mean as the third cumulant says, which for counts is
        Wilson's interval. Student's t has Satterthwaite's degrees of freedom.
        """
        from scipy.special import ndtr, stdtrit

        freedom = np.fmax(np.minimum(3 + 2 * self.support, self.units - 1), 1)
        shift = z**2 * self.third / np.where(self.variance > 0, 2 * self.variance, np.inf)
        half = np.sqrt(stdtrit(freedom, ndtr(z)) ** 2 * self.variance + shift**2)
        return self.value + shift - half, self.value + shift + half

    def estimate(self, unit: str, *, signed: bool = False) -> Estimate:
        """Return a single cell, whose interval stops at zero unless it is `signed`."""
        low, high = map(float, self.interval())
        low = low if signed else max(low, 0.0)
        known = self.units > 1 and (signed or self.nonzero)
        return Estimate(float(self.value), float(self.error), (low, high if known else None), unit)
