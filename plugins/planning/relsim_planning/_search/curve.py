"""Reads the root, and its interval, from paired estimates on a grid of MW."""

import math
from functools import cached_property

import numpy as np
from attrs import evolve, frozen

from relsim_framework import Floats
from relsim_planning._pairing.moments import Z95, Mean
from relsim_planning._pairing.plans import Paired
from relsim_planning._search.goal import Goal

_STEP = 2.5
"""A cell this many times as steep as its neighbour may hold a step, anywhere within it."""
_MOST_E_FOLDS = 1.5
_FLOOR = 1e-3


@frozen(eq=False, slots=False)
class Curve:
    """An index at each of `nodes`. Between them its logarithm is taken to be linear."""

    goal: Goal
    nodes: Floats
    found: Paired

    @cached_property
    def risk(self) -> Mean:
        """The index at each node."""
        return self.found.variants[:, 0]

    @cached_property
    def gap(self) -> Mean:
        """The index less the one that is wanted."""
        if self.goal.reference:
            return self.found.change[:, 0]
        return evolve(self.risk, value=self.risk.value - self.goal.value)

    @cached_property
    def level(self) -> float:
        """The index that is wanted."""
        return self.goal.value or float(self.found.reference.value[0, 0]) or 1e-300

    @cached_property
    def root(self) -> float:
        """Where the gap is zero; infinite if that is off the grid."""
        return self._crossing(self.gap.value, last=True)

    @cached_property
    def upper(self) -> int:
        """The node just above the root."""
        return int(np.clip(np.searchsorted(self.nodes, self.root, "right"), 1, len(self.nodes) - 1))

    def interval(self, z: float = Z95) -> tuple[float, float]:
        """Return the MW over which the gap cannot be told from zero, as in Fieller's method."""
        low, high = self.gap.interval(z)
        if not self.goal.reference:  # the rule of three, where no loss of load was seen
            one = self.risk.value[-1] / max(1, self.risk.nonzero[-1])
            high = np.where(self.risk.nonzero, high, high + z**2 * one)
        first, last = self._crossing(high, last=False), self._crossing(low, last=True)
        return min(first, self.root), max(last, self.root)

    @cached_property
    def ends(self) -> tuple[float, float]:
        """The 95% interval."""
        return self.interval()

    @cached_property
    def coarse(self) -> bool:
        """Whether interpolation may err by more than sampling does."""
        cell = self.nodes[self.upper] - self.nodes[self.upper - 1]
        at_limit = self.root in (self.goal.least, self.goal.most)
        return bool(self.ends[1] - self.ends[0] < cell / 2 and not at_limit)

    @cached_property
    def safe_ends(self) -> tuple[float, float]:
        """The 95% interval, taken out to the next nodes where the curve cannot be interpolated."""
        rise, width = np.diff(self._log(self.gap.value)), np.diff(self.nodes)
        beside = np.pad(rise / width, 1, constant_values=np.inf)
        smooth = np.minimum(beside[:-2], beside[2:]) * width
        error = self.gap.error[self.upper] / self.level
        stepped = (rise > _STEP * smooth) & (rise - smooth > 2 * error)
        stepped |= (rise > _MOST_E_FOLDS) | self.coarse
        low, high = self.ends
        for cell in np.flatnonzero(stepped):
            start, end = self.nodes[cell : cell + 2]
            low, high = start if start <= low < end else low, end if start <= high < end else high
        return float(low), float(high)

    @property
    def e_fold_mw(self) -> float:
        """The MW over which the index grows e-fold."""
        rise = np.ptp(self._log(self.gap.value))
        return float(np.ptp(self.nodes) / rise) if rise else math.inf

    def beyond(self) -> float:
        """Return how far a root that is off the grid lies from it, if the slope there holds."""
        edge, inner = (-1, -3) if self.root > 0 else (0, 2)
        log = self._log(self.gap.value)
        slope = (log[edge] - log[inner]) / (self.nodes[edge] - self.nodes[inner])
        return float(abs(log[edge]) / slope) if slope > 0 else math.inf

    def guess(self) -> float:
        """Return the root, or if it is off the grid, a point on the way to it."""
        if math.isfinite(self.root):
            return self.root
        far = math.copysign(min(self.beyond(), float(np.ptp(self.nodes)) / 2), self.root)
        edge = self.nodes[-1 if self.root > 0 else 0]
        return float(np.clip(edge + far, self.goal.least, self.goal.most))

    def _log(self, gap: Floats) -> Floats:
        return np.log(np.maximum(1 + gap / self.level, _FLOOR))

    def _crossing(self, gap: Floats, *, last: bool) -> float:
        log = self._log(gap)
        under, over = np.flatnonzero(log <= 1e-9), np.flatnonzero(log > 1e-9)
        place = max(under, default=-1) if last else min(over, default=len(log)) - 1
        if place < 0:
            return self.goal.least if self.nodes[0] <= self.goal.least else -math.inf
        if place == len(log) - 1:
            return self.goal.most if self.nodes[-1] >= self.goal.most else math.inf
        return float(np.interp(0, log[place : place + 2], self.nodes[place : place + 2]))
