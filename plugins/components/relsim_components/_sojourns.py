"""Distributions of up and down times, seen through their cumulative hazard."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from attrs import frozen

from relsim_framework import Floats, InputError, suggest

_ALIASES = {"exponential": "expon", "weibull": "weibull_min", "lognormal": "lognorm"}
_SHAPE_ALIASES = {"weibull": "shape", "lognormal": "sigma"}


class Sojourn(Protocol):
    """A random length of time. Its cumulative hazard at its end is a standard exponential."""

    def hazard(self, time_h: Floats) -> Floats:
        """Return minus the logarithm of the chance to last `time_h`."""

    def time_h(self, hazard: Floats) -> Floats:
        """Return when `hazard` is reached."""


@frozen(eq=False, slots=False)
class Distribution:
    """A SciPy distribution, of which `age_h` have already passed."""

    frozen: Any
    age_h: float = 0.0

    @cached_property
    def mean_h(self) -> float:
        """The mean of a whole sojourn."""
        return float(self.frozen.mean())

    @cached_property
    def spent(self) -> float:
        """The hazard that was survived before the start."""
        with np.errstate(divide="ignore"):
            return float(-self.frozen.logsf(self.age_h))

    def hazard(self, time_h: Floats) -> Floats:
        """Return minus the logarithm of the chance to last `time_h` more."""
        with np.errstate(divide="ignore"):
            return np.asarray(-self.frozen.logsf(self.age_h + time_h) - self.spent)

    def time_h(self, hazard: Floats) -> Floats:
        """Return when `hazard` is reached."""
        return np.asarray(self.frozen.isf(np.exp(-hazard - self.spent)) - self.age_h).clip(0)

    @cached_property
    def remainder(self) -> Sojourn:
        """What is left of a sojourn met at a random time: its density is survival over mean."""
        survival = 1 / (1 + np.exp(np.linspace(-20, 34, 8001)))
        time_h = np.append(0, self.frozen.isf(survival))
        survival = np.append(1, survival)
        known = np.isfinite(time_h)
        time_h, survival = np.maximum.accumulate(time_h[known]), survival[known]
        area = np.diff(time_h) * (survival[1:] + survival[:-1]) / 2
        beyond = max(self.mean_h - area.sum(), 1e-300)
        left = np.cumsum(np.append(area, beyond)[::-1])[::-1]
        return _Table(time_h, left / left[0])


@frozen(eq=False)
class _Table:
    times_h: Floats
    survival: Floats

    def hazard(self, time_h: Floats) -> Floats:
        return np.asarray(-np.log(np.interp(time_h, self.times_h, self.survival)))

    def time_h(self, hazard: Floats) -> Floats:
        return np.interp(-np.exp(-hazard), -self.survival, self.times_h, right=np.inf)


def distribution(table: Mapping[str, str | float], own_mean_h: float | None) -> Distribution | None:
    """Build what a study's table describes, or return `None` if it gives no length of time."""
    given = dict(table)
    name = str(given.pop("distribution", "exponential")).lower()
    family, shapes = _family(name)
    keys = [*shapes, "mean_h", "scale_h", "minimum_h"]
    numbers: dict[str, float] = {}
    for key, value in given.items():
        if key not in keys:
            raise InputError(f"{name} has no parameter '{key}'. {suggest(key, keys)}")
        try:
            numbers[key] = float(value)
        except ValueError:
            raise InputError(f"{key} must be a number, not {value!r:.60}.") from None
    if missing := [shape for shape in shapes if shape not in numbers]:
        raise InputError(f"{name} needs the parameter '{missing[0]}'.")
    if "mean_h" in numbers and "scale_h" in numbers:
        raise InputError("give mean_h or scale_h, not both.")
    values, minimum_h = [numbers[shape] for shape in shapes], numbers.get("minimum_h", 0.0)
    with np.errstate(all="ignore"):
        lowest, unit_mean = family.support(*values)[0], float(family.mean(*values))
    if not lowest >= 0 or not 0 < unit_mean < math.inf:
        raise InputError(
            f"{name} with these parameters is not a distribution of times above 0 with a finite "
            "mean. Change them, or choose another."
        )
    mean_h = numbers.get("mean_h", own_mean_h)
    if "scale_h" not in numbers and mean_h is None:
        return None
    scale_h = numbers.get("scale_h", ((mean_h or 0) - minimum_h) / unit_mean)
    if not (0 < scale_h < math.inf and 0 <= minimum_h < math.inf):
        raise InputError("minimum_h must be at least 0, the mean above it, and scale_h above 0.")
    return Distribution(family(*values, loc=minimum_h, scale=scale_h))


def _family(name: str) -> tuple[Any, list[str]]:
    """Return the SciPy distribution of that name, and the names of its shape parameters."""
    from scipy import stats

    known = {n: each for n, each in vars(stats).items() if isinstance(each, stats.rv_continuous)}
    family = known.get(_ALIASES.get(name, name))
    if family is None:
        raise InputError(f"'{name}' is not a distribution. {suggest(name, [*_ALIASES, *known])}")
    return family, _SHAPE_ALIASES.get(name, family.shapes or "").replace(",", " ").split()
