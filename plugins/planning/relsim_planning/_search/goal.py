"""What a search is asked, and what it finds."""

import math
from collections.abc import Callable
from typing import NamedTuple

from attrs import frozen

from relsim_framework import Estimate, InputError, Study
from relsim_planning._pairing.runs import Learned


@frozen(kw_only=True)
class Goal:
    """Find the most MW at which `index` is no more than `value`, or than the reference's."""

    index: str
    variant: Callable[[float], Study]
    """The system at some MW. Its risk rises with them."""
    describe: Callable[[float], str]
    value: float = 0.0
    reference: Learned | None = None
    scale_mw: float
    """The size of the resource, or a typical step."""
    least: float = -math.inf
    most: float = math.inf
    reach_mw: float
    unreachable: str
    """The message if the answer lies beyond `reach_mw`."""
    ties: tuple[float, ...] = ()
    """Where the two systems may be the same: at no credit, and at full credit."""
    certain_tie: float | None = None
    """Where they are known to be."""
    fallible: bool = False
    """Whether the resource has outages of its own, so that a tie means that they were missed."""

    def within(self, mw: float) -> float:
        """Return the nearest MW that may be tried."""
        if abs(mw := min(max(mw, self.least), self.most)) > self.reach_mw:
            raise InputError(self.unreachable)
        return mw


class Root(NamedTuple):
    """The MW that were found. An end of the interval may be infinite."""

    value: float
    low: float
    high: float
    std_error: float
    samples: int
    curve: dict[float, Estimate]
    """The index at MW that were tried."""

    def estimate(self, unit: str, factor: float = 1.0, offset: float = 0.0) -> Estimate:
        """Return `offset` plus `factor` times the MW."""
        value, *ends = (
            float(offset + factor * mw) + 0.0 for mw in (self.value, self.low, self.high)
        )
        low, high = sorted(ends)
        interval = low, high if high < math.inf else None
        return Estimate(value, abs(factor) * self.std_error, interval, unit)
