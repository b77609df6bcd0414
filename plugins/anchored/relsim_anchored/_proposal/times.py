"""The horizon of every weather year as cells of equal length, which are ranked into classes."""

from functools import cached_property

import numpy as np
from attrs import frozen

from relsim_framework import Floats, Ints, System

_FEWEST, _MOST = 64, 1 << 19
"""Cells in a horizon, and in all weather years together."""
_GROWTH, _LARGEST_SHARE = 1.6, 0.125


@frozen(slots=False)
class Cells:
    """A cell is a step of the profiles where it can be. The last may reach past the horizon."""

    years: int
    per_year: int
    length_h: float
    hours: float

    @classmethod
    def of(cls, system: System, hours: float) -> "Cells":
        """Cut up the horizon."""
        timeline = system.timeline
        length_h = min(timeline.step_h, hours)
        length_h /= np.ceil(_FEWEST * length_h / hours - 1e-9)
        length_h *= np.ceil(hours / length_h * timeline.years / _MOST)
        return cls(timeline.years, int(np.ceil(hours / length_h - 1e-9)), float(length_h), hours)

    def __len__(self) -> int:
        return self.years * self.per_year

    @property
    def span_h(self) -> float:
        """The length of one weather year's cells."""
        return self.per_year * self.length_h

    @cached_property
    def bounds(self) -> Ints:
        """(classes + 1,) the rank at which each class begins. The first are the smallest."""
        bounds, size = [0], 1.0
        while bounds[-1] < len(self):
            bounds.append(min(bounds[-1] + max(1, int(size)), len(self)))
            size = min(size * _GROWTH, len(self) * _LARGEST_SHARE)
        return np.array(bounds)

    @cached_property
    def share(self) -> Floats:
        """(classes,) of all the cells."""
        return np.diff(self.bounds) / len(self)

    def when(self, cell: Ints, within: Floats | float = 0.5) -> tuple[Ints, Floats]:
        """Return the weather year and time of a point `within` each cell."""
        year, place = np.divmod(cell.astype(np.int64), self.per_year)
        return year, (place + within) * self.length_h

    def holding(self, year: Ints, time_h: Floats) -> Ints:
        """Return the cell that holds each time."""
        place = np.minimum((time_h / self.length_h).astype(np.int64), self.per_year - 1)
        cell: Ints = year * self.per_year + place
        return cell

    def classes(self, orders: Ints) -> Ints:
        """Return each cell's class under each ranking, from the cells in order of rank."""
        classes = np.empty(orders.shape, np.int8)
        by_rank = np.repeat(np.arange(len(self.share)), np.diff(self.bounds))
        for own, order in zip(classes, orders, strict=True):
            own[order] = by_rank
        return classes
