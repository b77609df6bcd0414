"""What samplers hand to evaluators: batches of states, or of chronological paths.

A state gives every element of the system one value, its column. For a component that is the
share of its capacity that is available: 1 in service, 0 out. For a bus it is a factor on its load.
"""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from attrs import frozen

from relsim_framework._common.arrays import CELLS, Bools, Floats, Ints, ranges
from relsim_framework._system.timeline import Timeline


@frozen(eq=False)
class States:
    """A batch of system states."""

    values: Floats
    """(n, columns)"""
    step: Ints
    """(n,) the row of the system's timeline."""
    time_h: Floats
    """(n,) the time since the start of the horizon."""

    @classmethod
    def of(cls, values: Floats, step: Ints | int = 0) -> "States":
        """Make states from their values, at one step of the timeline or at one each."""
        count = len(values)
        return cls(np.asarray(values, float), np.zeros(count, np.int64) + step, np.zeros(count))

    def __len__(self) -> int:
        return len(self.step)

    def __getitem__(self, rows: slice | Ints | Bools) -> "States":
        return States(self.values[rows], self.step[rows], self.time_h[rows])


@frozen(eq=False)
class Spells:
    """Stretches of paths during which nothing changes, in order of sample and then time."""

    sample: Ints
    """(n,) the path that each belongs to."""
    states: States
    """The state throughout, and the time at which it begins."""
    end_h: Floats
    """(n,)"""


@frozen(eq=False)
class Paths:
    """A batch of histories, as flat arrays of events that each set one column.

    Every column is 1 until an event sets it; events at time 0 give the starting state. The events
    of path `i` are `offsets[i] : offsets[i + 1]`, in order of time, and all before `hours`.
    """

    offsets: Ints
    time_h: Floats
    column: Ints
    value: Floats
    year: Ints
    """(n,) each path's weather year."""
    hours: float

    def __len__(self) -> int:
        return len(self.year)

    def __getitem__(self, rows: slice | Ints | Bools) -> "Paths":
        first, count = self.offsets[:-1][rows], np.diff(self.offsets)[rows]
        events = ranges(first, count)[1]
        kept = self.time_h[events], self.column[events], self.value[events]
        return Paths(np.append(0, np.cumsum(count)), *kept, self.year[rows], self.hours)

    @property
    def sample(self) -> Ints:
        """(events,) the path that each event belongs to."""
        return np.repeat(np.arange(len(self)), np.diff(self.offsets))

    def spells(self, timeline: Timeline, width: int) -> Iterator[Spells]:
        """Cut the paths at every event and change of profile; yield the spells in bounded lots.

        `width` is the number of columns. A long path may run on into the next lot.
        """
        changes, rows = timeline.changes(self.hours), max(1, CELLS // width)
        lot = (self.offsets[:-1] + np.arange(len(self)) * len(changes)) // rows
        for paths in np.split(np.arange(len(self)), np.flatnonzero(np.diff(lot)) + 1):
            part = self[paths]
            # Complex numbers sort by real part and then imaginary: here, by path and then time.
            events = part.sample + 1j * part.time_h
            cuts = np.union1d(events, np.add.outer(np.arange(len(part)), 1j * changes))
            sample, start = cuts.real.astype(np.int64), cuts.imag.copy()
            end = np.where(np.diff(sample, append=-1) == 0, np.roll(start, -1), self.hours)
            step, row = timeline.step_at(start, part.year[sample]), np.searchsorted(cuts, events)
            for first in range(0, len(cuts), rows):
                cut = slice(first, first + rows)
                values = part._values(sample[cut], row - first, width)
                yield Spells(paths[sample[cut]], States(values, step[cut], start[cut]), end[cut])

    def _values(self, sample: Ints, row: Ints, width: int) -> Floats:
        """Fill each event's value down its column from its `row`, as far as its path goes."""
        used, place = np.unique(self.column, return_inverse=True)
        latest = np.full((len(sample), len(used)), -1)
        events = np.flatnonzero(row < len(sample))
        np.maximum.at(latest, (np.maximum(row[events], 0), place[events]), events)
        np.maximum.accumulate(latest, axis=0, out=latest)
        values = np.ones((len(sample), width))
        values[:, used] = np.where(latest >= self.offsets[sample, None], self.value[latest], 1)
        return values


Samples: TypeAlias = States | Paths
