"""Components under one weather that is normal (state 0) or adverse (state 1)."""

import numpy as np
from attrs import frozen

from relsim_components._switching import check_pace
from relsim_components._weather.varying import Clock, Varying
from relsim_framework import CELLS, Bools, Chain, Events, Floats, Horizon, Ints, Process

_MOST_IN_A_CHAIN = 4
"""Components. A chain, which every method handles, has 2 states for each subset of them."""


@frozen(eq=False)
class Storms:
    """The weather and the components that it acts on, which are independent given the weather."""

    id: str
    columns: tuple[int, ...]
    lengths_h: Floats
    """(2,) the mean length of each weather."""
    failure_per_h: Floats
    """(components,)"""
    repair_per_h: Floats
    failure_factor: Floats
    """(2,) on the failure rates in each weather."""
    repair_factor: Floats

    def simplest(self) -> Process:
        """Return the same process as a chain, if that is small."""
        if len(self.columns) > _MOST_IN_A_CHAIN:
            return self
        # The lowest bit of a state is the weather; each of the others is a component that is out.
        state = np.arange(2 << len(self.columns))[:, None]
        bits, weather = 2 << np.arange(len(self.columns)), state % 2
        out, rates = state & bits > 0, np.zeros((len(state),) * 2)
        rates[state, state ^ 1] = 1 / self.lengths_h[weather]
        rates[state, state ^ bits] = np.where(
            out,
            self.repair_factor[weather] * self.repair_per_h,
            self.failure_factor[weather] * self.failure_per_h,
        )
        return Chain(self.id, self.columns, 1.0 - out, rates)

    def observe(self, rng: np.random.Generator, year: Ints, time_h: Floats) -> Floats:
        """Draw from the steady state."""
        return 1.0 - self._steady(rng, len(year))[1]

    def simulate(self, rng: np.random.Generator, year: Ints, horizon: Horizon) -> Events:
        """Draw the weather, and then each component's history under it."""
        spells = 2 * horizon.hours / self.lengths_h.sum()
        check_pace(self.id, spells)
        lot = max(1, int(CELLS / (spells + len(self.columns))))
        parts = [
            (first + part.sample, part.time_h, part.column, part.value)
            for first in range(0, max(1, len(year)), lot)
            for part in self._histories(rng, min(lot, len(year) - first), horizon)
        ]
        sample, time_h, column, value = map(np.concatenate, zip(*parts, strict=True))
        order = np.lexsort((time_h, sample))
        return Events(sample[order], time_h[order], column[order], value[order])

    def _histories(self, rng: np.random.Generator, count: int, horizon: Horizon) -> list[Events]:
        out = np.isin(self.columns, horizon.out)
        if horizon.start == "steady" and not out.any():
            weather, down = self._steady(rng, count)
        else:
            weather, down = np.zeros(count, np.int64), np.tile(out, (count, 1))
        knots_h, states = self._weather(rng, weather, horizon.hours)
        wear, mend = (
            Clock.of(knots_h, factor[states], horizon.hours, count)
            for factor in (self.failure_factor, self.repair_factor)
        )
        rates = zip(self.columns, self.failure_per_h, self.repair_per_h, down.T, strict=True)
        return [
            Varying(self.id, (column,), failure, repair, wear, mend).follow(
                rng, np.arange(count), starts_down, horizon.hours
            )
            for column, failure, repair, starts_down in rates
        ]

    def _weather(self, rng: np.random.Generator, first: Ints, hours: float) -> tuple[Floats, Ints]:
        """Return when the weather changes and what it is then, with the histories end to end."""
        ends = np.zeros((len(first), 1))
        block = 2 * int(0.6 * hours / self.lengths_h.sum() + 2)
        means_h = self.lengths_h[(first[:, None] + np.arange(block)) % 2]
        while (ends[:, -1] < hours).any():
            ends = np.hstack([ends, ends[:, -1:] + rng.exponential(means_h).cumsum(axis=1)])
        sample, spell = np.nonzero(ends < hours)
        knots_h = np.append(sample * hours + ends[sample, spell], len(first) * hours)
        return knots_h, (first[sample] + spell) % 2

    def _steady(self, rng: np.random.Generator, count: int) -> tuple[Ints, Bools]:
        """Draw the weather and what is out, exactly.

        Let failures and repairs strike whatever the state: a component is then as the last to
        strike left it. Go back through the weather, which is reversible, until that is found.
        """
        now = (rng.random(count) * self.lengths_h.sum() < self.lengths_h[1]).astype(np.int64)
        down = np.zeros((count, len(self.columns)), bool)
        failure = np.outer(self.failure_factor, self.failure_per_h)
        either = failure + np.outer(self.repair_factor, self.repair_per_h)
        check_pace(self.id, 2 / (self.lengths_h @ either).min())
        sample, unit = np.divmod(np.arange(down.size), len(self.columns))
        weather, left = now[sample], rng.standard_exponential(down.size)
        while len(sample):
            owner = np.cumsum(np.diff(sample, prepend=-1) > 0) - 1
            length_h = rng.standard_exponential(owner[-1] + 1)[owner] * self.lengths_h[weather]
            left -= either[weather, unit] * length_h
            struck = left < 0
            cell = weather[struck], unit[struck]
            failed = rng.random(len(cell[0])) * either[cell] < failure[cell]
            down[sample[struck], unit[struck]] = failed
            sample, unit, weather, left = (a[~struck] for a in (sample, unit, 1 - weather, left))
        return now, down
