"""The model `semi-markov`: in service or out, with any distributions of up and down times.

Equation numbers are those of Bjerkebaek's thesis.
"""

from collections.abc import Mapping

import numpy as np
from attrs import evolve, frozen

from relsim_components._sojourns import Distribution, Sojourn, distribution
from relsim_components._switching import check_pace, switches
from relsim_framework import (
    CELLS,
    Events,
    Floats,
    Horizon,
    InputError,
    Ints,
    ModelPlugin,
    System,
    located,
    option,
)

_MOST_HAZARD = 600.0
"""Past this, the chance of survival is too small for floating point."""


@frozen(kw_only=True)
class SemiMarkov(ModelPlugin):
    """In service or out, for times that are Weibull, lognormal or any of SciPy's distributions."""

    up: Mapping[str, float | str] = option(
        {}, "Times in service: `distribution`, its shape parameters, and `mean_h` or `scale_h`."
    )
    down: Mapping[str, float | str] = option(
        {}, "Times out, likewise. By default, times are exponential with the component's own mean."
    )
    age_h: float | None = option(
        None, "Start in service, this long after the last repair, whatever `sampler.start`.", ge=0
    )

    def build(self, system: System, columns: tuple[int, ...]) -> list["_Renewal"]:
        """Return a process for each component."""
        processes: list[_Renewal] = []
        for column in columns:
            component = system.components[column]
            up = self._times("up", component.id, component.failure_rate_per_h)
            down = self._times("down", component.id, component.repair_rate_per_h)
            if self.age_h is None:
                processes.append(_Steady(component.id, (column,), up, down, None))
                continue
            aged = evolve(up, age_h=self.age_h)
            if not aged.spent < _MOST_HAZARD:
                raise InputError(
                    f"age_h: {component.id} cannot last {self.age_h:g} h under its distribution."
                )
            processes.append(_Renewal(component.id, (column,), up, down, aged))
        return processes

    def _times(self, key: str, name: str, rate_per_h: float) -> Distribution:
        with located(key):
            times = distribution(getattr(self, key), 1 / rate_per_h if rate_per_h else None)
            if times is None:
                raise InputError(f"{name} has no mean time of its own. Give mean_h.")
        return times


@frozen(eq=False)
class _Renewal:
    id: str
    columns: tuple[int, ...]
    up: Distribution
    down: Distribution
    aged: Distribution | None
    """The first time in service, if the age at the start is known."""

    @property
    def cycle_h(self) -> float:
        return self.up.mean_h + self.down.mean_h

    def simulate(self, rng: np.random.Generator, year: Ints, horizon: Horizon) -> Events:
        """Draw histories."""
        return self.simulate_hastened(rng, year, horizon, 1.0)[0]

    def simulate_hastened(
        self, rng: np.random.Generator, year: Ints, horizon: Horizon, factor: float
    ) -> tuple[Events, Floats]:
        """Draw histories with `factor` times the hazard of failure, and their log ratios."""
        hours, log_ratio = horizon.hours, np.zeros(len(year))
        check_pace(self.id, 2 * hours / self.cycle_h)
        chance_down, first_up, first_down = self._start(horizon)
        starts_down = rng.random(len(year)) < chance_down
        up, clock = np.flatnonzero(~starts_down), np.zeros(len(year))
        hazard = rng.standard_exponential(len(up)) / factor
        clock[up] = first_up.time_h(hazard)
        log_ratio[up] = _log_ratio(first_up, hazard, np.full(len(up), hours), factor)
        sample = np.flatnonzero(clock < hours)
        found = [(sample, clock[sample])]
        hazard, unfinished = rng.standard_exponential(len(sample)), starts_down[sample]
        outage = self.down.time_h(hazard)
        outage[unfinished] = first_down.time_h(hazard[unfinished])
        clock = clock[sample] + outage
        cycles = int(hours / self.cycle_h / 2)
        while (inside := clock < hours).any():  # each is just back in service
            sample, clock = sample[inside], clock[inside]
            shape = len(sample), min(cycles, CELLS // len(sample)) + 1
            hazard = rng.standard_exponential(shape) / factor
            lengths = self.up.time_h(hazard), self.down.time_h(rng.standard_exponential(shape))
            times = np.c_[clock, np.dstack(lengths).reshape(len(sample), -1)].cumsum(axis=1)
            row, place = np.nonzero(times[:, :-1] < hours)
            found.append((sample[row], times[row, place]))
            left_h = hours - times[:, :-1:2]
            log_ratio[sample] += _log_ratio(self.up, hazard, left_h, factor).sum(axis=1)
            clock = times[:, -1]
        return switches(found, self.columns[0]), log_ratio

    def _start(self, horizon: Horizon) -> tuple[float, Sojourn, Sojourn]:
        """Return the chance of starting out, and the first sojourn in either case."""
        if self.columns[0] in horizon.out:
            return 1.0, self.up, self.down
        if self.aged or horizon.start == "in-service":
            return 0.0, self.aged or self.up, self.down
        return self.down.mean_h / self.cycle_h, self.up.remainder, self.down.remainder


@frozen(eq=False)
class _Steady(_Renewal):
    def observe(self, rng: np.random.Generator, year: Ints, time_h: Floats) -> Floats:
        """Draw from the steady state, which depends on the mean times alone."""
        return (rng.random((len(year), 1)) * self.cycle_h >= self.down.mean_h) * 1.0


def _log_ratio(up: Sojourn, hazard: Floats, left_h: Floats, factor: float) -> Floats:
    """Return each time in service's term of equation 6.5, censored `left_h` after it begins."""
    if factor == 1:
        return np.zeros(hazard.shape)
    at_the_end = np.where(left_h > 0, up.hazard(left_h.clip(0)), 0)
    term = (factor - 1) * np.minimum(hazard, at_the_end) - np.log(factor) * (hazard < at_the_end)
    return np.asarray(term)
