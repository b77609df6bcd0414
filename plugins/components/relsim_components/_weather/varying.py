"""Components whose rates vary with time, simulated exactly by a change of clock."""

from typing import Self

import numpy as np
from attrs import frozen

from relsim_components._switching import check_pace, switches
from relsim_framework import Bools, Events, Floats, Horizon, Ints


@frozen(eq=False)
class Clock:
    """The integral of a factor on a rate. Rows of equal length lie end to end; each repeats."""

    knots_h: Floats
    """Where the factor changes."""
    integral: Floats
    """Its integral up to each knot."""
    length_h: float
    bounds: Floats
    """(rows + 1,) the integral where each row begins."""

    @classmethod
    def of(cls, knots_h: Floats, factors: Floats, length_h: float, rows: int) -> Self:
        """Make the clock of the `factors` that hold between `knots_h`."""
        integral = np.append(0, np.cumsum(factors * np.diff(knots_h)))
        bounds = np.interp(np.arange(rows + 1) * length_h, knots_h, integral)
        return cls(knots_h, integral, length_h, bounds)

    @classmethod
    def repeating(cls, factors: Floats, step_h: float) -> Self:
        """Make the clock of a series, (weather years, steps)."""
        knots_h = np.arange(factors.size + 1) * step_h
        return cls.of(knots_h, factors.ravel(), factors.shape[1] * step_h, len(factors))

    @property
    def totals(self) -> Floats:
        """(rows,) the integral over each."""
        return np.diff(self.bounds)

    def read(self, row: Ints, time_h: Floats) -> Floats:
        """Return the integral from time 0 to `time_h`, which may be negative."""
        row = row % (len(self.bounds) - 1)
        turns, rest = np.divmod(time_h, self.length_h)
        within = np.interp(row * self.length_h + rest, self.knots_h, self.integral)
        reading: Floats = (
            turns * (self.bounds[row + 1] - self.bounds[row]) + within - self.bounds[row]
        )
        return reading

    def after(self, row: Ints, time_h: Floats, amount: Floats) -> Floats:
        """Return when the integral has grown by `amount` since `time_h`: infinity for never."""
        row = row % (len(self.bounds) - 1)
        total = self.bounds[row + 1] - self.bounds[row]
        turns, rest = np.divmod(self.read(row, time_h) + amount, np.where(total > 0, total, 1))
        within = np.interp(self.bounds[row] + rest, self.integral, self.knots_h)
        return np.where(total > 0, (turns - row) * self.length_h + within, np.inf)


@frozen(eq=False)
class Varying:
    """A two-state component whose rates are multiplied by the factors of two clocks."""

    id: str
    columns: tuple[int, ...]
    failure_per_h: float
    repair_per_h: float
    wear: Clock
    mend: Clock

    def simulate(self, rng: np.random.Generator, year: Ints, horizon: Horizon) -> Events:
        """Draw histories. A steady start is the state that the repeating series leads up to."""
        down = np.full(len(year), self.columns[0] in horizon.out)
        if horizon.start == "steady":
            down |= self.observe(rng, year, np.zeros(len(year)))[:, 0] == 0
        return self.follow(rng, year, down, horizon.hours)

    def observe(self, rng: np.random.Generator, year: Ints, time_h: Floats) -> Floats:
        """Draw states exactly, by letting failures and repairs strike whatever the state.

        The component is then out if a failure has struck since the last repair did.
        """
        repaired = self.mend.after(year, time_h, -rng.exponential(1 / self.repair_per_h, len(year)))
        exposure = self.wear.read(year, time_h) - self.wear.read(year, repaired)
        survived = rng.standard_exponential(len(year)) >= self.failure_per_h * exposure
        return survived[:, None] * 1.0

    def follow(self, rng: np.random.Generator, row: Ints, down: Bools, hours: float) -> Events:
        """Draw a history on each `row` of the clocks, from the starting states `down`."""
        pace = self.failure_per_h * self.wear.totals.max() / self.wear.length_h
        check_pace(self.id, 2 * hours * pace)
        sample = np.arange(len(row))
        clock: Floats = np.zeros(len(row))
        clock[~down] = self._next(rng, row[~down], clock[~down], failure=True)
        found, failure = [], False
        while True:
            inside = clock < hours
            sample, clock = sample[inside], clock[inside]
            found.append((sample, clock))
            if not len(sample):
                return switches(found, self.columns[0])
            clock, failure = self._next(rng, row[sample], clock, failure=failure), not failure

    def _next(self, rng: np.random.Generator, row: Ints, now: Floats, *, failure: bool) -> Floats:
        clock, rate = (self.wear, self.failure_per_h) if failure else (self.mend, self.repair_per_h)
        if not rate:
            return np.full(len(row), np.inf)
        return np.maximum(clock.after(row, now, rng.exponential(1 / rate, len(row))), now)
