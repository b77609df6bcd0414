"""A number with its error and unit, and the indices that follow from the basic ones."""

import math
from collections.abc import Mapping
from typing import TypeAlias

from attrs import evolve, frozen

UNITS = {
    "LOLP": "",
    "LOLE": "h",
    "EENS": "MWh",
    "EDNS": "MW",
    "NEUE": "ppm",
    "LOLF": "events",
    "LOLD": "h",
    "PPC": "",
    "LOLE_DAYS": "days",
}
BASIS = {"LOLP": "LOLE", "EDNS": "EENS", "NEUE": "EENS", "LOLD": "LOLF"}
"""The tallied index that each derived one rests on."""
CROSS = "LOLE+LOLF"
"""Tallied for the covariance of the two, which the error of their ratio needs."""


@frozen
class Estimate:
    """A value, its standard error and its 95% interval.

    A computed value has no error, and its interval holds any bounds on what was left out. The
    upper end is `None` when nothing can be said of it.
    """

    value: float
    std_error: float
    ci95: tuple[float, float | None]
    unit: str = ""
    note: str = ""
    """What to bear in mind of this figure, such as "few samples"."""

    @classmethod
    def exact(cls, value: float, bounds: tuple[float, float | None] | None = None) -> "Estimate":
        """Make the estimate of a computed value."""
        low, high = bounds or (value, value)
        return cls(float(value), 0.0, (float(low), None if high is None else float(high)))

    @classmethod
    def sampled(cls, mean: float, variance: float, units: int, unit: str = "") -> "Estimate":
        """Make the estimate of a mean of `units` terms, given the variance of that mean."""
        mean, error = float(mean), math.sqrt(variance)
        if units < 2:
            return cls(mean, abs(mean), (0.0, None), unit)
        half = student(units - 1) * error
        return cls(mean, error, (max(0.0, mean - half), max(0.0, mean + half)), unit)

    @property
    def cov(self) -> float:
        """The standard error over the value."""
        return self.std_error / self.value if self.value > 0 else math.inf

    def scaled(self, factor: float) -> "Estimate":
        """Return the estimate of `factor` times this quantity."""
        low, high = self.ci95
        interval = low * factor, None if high is None else high * factor
        return evolve(
            self, value=self.value * factor, std_error=self.std_error * factor, ci95=interval
        )

    def __str__(self) -> str:
        low, high = self.ci95
        below = "" if high is None else f"below {high:.2g} {self.unit}".rstrip()
        if not self.value and high != 0:
            return f"not seen, {below}" if below else "not seen"
        if below and low == 0 and self.std_error > 10 * self.value > 0:  # no digit of it is known
            return below
        return " ± ".join(self.digits()[: 1 + (self.std_error > 0)]) + f" {self.unit}".rstrip()

    def digits(self, *others: float) -> list[str]:
        """Format the value, the error and any `others` to the precision that the error allows."""
        numbers = self.value, self.std_error, *others
        if self.std_error <= 1e-7 * abs(self.value) or not self.value:
            return [f"{number:.7g}" for number in numbers]
        size, last = (math.floor(math.log10(abs(number))) for number in numbers[:2])
        size = max(size, last)
        if -4 < size < 9:
            return [f"{number:.{max(0, 1 - last)}f}" for number in numbers]
        return [f"{number / 10.0**size:.{max(0, size + 1 - last)}f}e{size}" for number in numbers]


Breakdown: TypeAlias = Mapping[str, Mapping[str, Estimate]]
"""Estimates by label (a bus id, say) and then by index."""


def with_units(indices: Mapping[str, Estimate]) -> dict[str, Estimate]:
    """Give each known index its unit."""
    return {name: evolve(e, unit=UNITS.get(name, e.unit)) for name, e in indices.items()}


def capped(indices: Mapping[str, Estimate], hours: float) -> dict[str, Estimate]:
    """Hold probabilities to 1, and hours to the horizon, which weighted means can pass."""
    held = dict(indices)
    for name, most in ("LOLP", 1.0), ("PPC", 1.0), ("LOLE", hours):
        if (each := held.get(name)) and max(each.value, each.ci95[1] or 0) > most:
            low, high = each.ci95
            low = max(0.0, low - max(0.0, each.value - most))
            limits = low, None if high is None else min(high, most)
            held[name] = evolve(each, value=min(each.value, most), ci95=limits)
    return held


def completed(
    basic: Mapping[str, Estimate], hours: float, demand_mwh: float
) -> dict[str, Estimate]:
    """Add the indices that follow from the `basic` ones, and put all in their usual order."""
    basic = capped(basic, hours)
    indices = dict(basic)
    for name, divisor in ("LOLP", hours), ("EDNS", hours), ("NEUE", demand_mwh / 1e6):
        if BASIS[name] in basic and divisor > 0:
            indices[name] = basic[BASIS[name]].scaled(1 / divisor)
    indices = capped(indices, hours)
    if "LOLD" not in basic and "LOLE" in basic and "LOLF" in basic and basic["LOLF"].value > 0:
        (short, long), (few, many) = basic["LOLE"].ci95, basic["LOLF"].ci95
        bounds = short / many if many else 0.0, long / few if few and long is not None else None
        indices["LOLD"] = Estimate.exact(basic["LOLE"].value / basic["LOLF"].value, bounds)
    return with_units({name: indices[name] for name in {**UNITS, **indices} if name in indices})


def student(freedom: int) -> float:
    """Return the 97.5% point of Student's t (Abramowitz and Stegun 26.7.5, good to 0.1%)."""
    if freedom <= 3:
        return (12.7062, 4.3027, 3.1824)[freedom - 1]
    terms = 1.959964, 2.372271, 2.822499, 2.555850, 1.589534
    return sum(term / freedom**power for power, term in enumerate(terms))
