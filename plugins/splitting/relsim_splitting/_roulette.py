"""Russian roulette on trials that last long, and the share of a run's effort that each stage gets.

A trial from a high level mostly succeeds soon, or else falls back and costs the rest of the
horizon. Ending it at a random time, and weighting a success by the reciprocal of the probability
of lasting that long, leaves a stage unbiased.
"""

import math
from typing import NamedTuple

import numpy as np

from relsim_framework import Bools, Floats

_POWER = 0.75
"""A diffusion first passes a level at t with a density like t^-1.5. Its root is the best choice."""
_FLOORS = 0.05, 0.1, 0.2, 0.4
_LEAST_GAIN = 1.5
"""Roulette skews a run's estimate, so it is not used for less."""
_OVERHEAD_SPELLS = 8
"""What a trial costs beyond its own spells."""


class Roulette(NamedTuple):
    """Every trial lasts `grace_h`, and the share `floor` of them to the horizon."""

    grace_h: float = 1.0
    floor: float = 1.0

    def survival(self, hours: Floats) -> Floats:
        """Return the probability that a trial is allowed to last so long."""
        share: Floats = (self.grace_h / np.maximum(hours, self.grace_h)) ** _POWER
        return np.maximum(share, self.floor)

    def lifetimes(self, uniform: Floats) -> Floats:
        """Turn `uniform` numbers into the hours that trials may last."""
        hours = self.grace_h * np.maximum(uniform, self.floor) ** (-1 / _POWER)
        return np.where(uniform < self.floor, np.inf, hours)

    def mean_hours(self, hours: Floats) -> float:
        """Return the mean time for which trials run that would otherwise take `hours`."""
        floor_h = self.grace_h * self.floor ** (-1 / _POWER)
        falling = (hours.clip(self.grace_h, floor_h) / self.grace_h) ** (1 - _POWER) - 1
        rest = np.minimum(hours, self.grace_h) + self.floor * np.maximum(hours - floor_h, 0)
        return float(np.mean(rest + falling * self.grace_h / (1 - _POWER)))


class Effort(NamedTuple):
    """What a stage is expected to take and give, under a `roulette`."""

    roulette: Roulette
    survivors: float
    """The share of the trials that would succeed, which it lets do so."""
    inflation: float
    """The factor by which their weights raise the variance for a given number of successes."""
    spells: float
    """For each success."""


def least_effort(hours: Floats, success: Bools, spells: float, *, roulette: bool) -> Effort:
    """Choose from how many `hours` a pilot's trials took, and their `spells` in all.

    The pilot has too few successes to show the late ones, so one as late as a failure is added.
    """
    per_hour, late_h = spells / max(hours.sum(), 1e-300), np.median(hours[~success].tolist() or 0)
    success_h = np.append(hours[success], late_h)

    def effort(rule: Roulette) -> Effort:
        survival = rule.survival(success_h)
        survivors, each = survival.mean(), _OVERHEAD_SPELLS + per_hour * rule.mean_hours(hours)
        inflation = survivors * (1 / survival).mean()
        return Effort(rule, survivors, inflation, each / (success.mean() * survivors))

    plain = effort(Roulette())
    if not (roulette and late_h):
        return plain
    graces_h = late_h * np.geomspace(1e-3, 0.3, 12)
    efforts = [effort(Roulette(float(grace), floor)) for grace in graces_h for floor in _FLOORS]
    best = min(efforts, key=lambda each: each.inflation * each.spells)
    return best if best.inflation * best.spells * _LEAST_GAIN < plain.spells else plain


def allocation(efforts: list[Effort]) -> list[float]:
    """Return each stage's successes, as multiples of r, for the variance of r at every stage.

    This is Neyman's allocation, which does that at the least cost.
    """
    mean = sum(math.sqrt(each.inflation * each.spells) for each in efforts) / len(efforts)
    return [min(max(mean * math.sqrt(e.inflation / e.spells), 0.4), 8) for e in efforts]
