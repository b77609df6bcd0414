"""The grid of time steps, and whole histories of the processes that move on it."""

from collections.abc import Sequence

import numpy as np
from attrs import frozen

from relsim_framework import CELLS, Events, Floats, Horizon, InputError, Ints, System
from relsim_framework.restarting import Steppable

_MAX_STEPS = 1e7


@frozen(eq=False)
class Grid:
    """When steps begin."""

    step_h: float
    start_h: Floats

    @classmethod
    def of(
        cls, step_h: float | None, processes: Sequence[Steppable], system: System, hours: float
    ) -> "Grid":
        """Make the grid that suits `processes`; `step_h` is the user's choice, if there is one."""
        if not processes:
            return cls(hours, np.zeros(1))
        own = {process.step_h: process.id for process in processes if process.step_h}
        step_h = step_h or next(iter(own), min(system.step_h, 1.0))
        for length, name in own.items():
            if not np.isclose(length, step_h):
                raise InputError(
                    f"the model of {name} moves in steps of {length:g} h, not {step_h:g} h. "
                    "Leave sampler.step_hours out."
                )
        if hours / step_h > _MAX_STEPS:
            raise InputError(
                f"{hours:g} h in steps of {step_h:g} h are over the limit of {_MAX_STEPS:.0g} "
                "steps. Lengthen sampler.step_hours, or shorten sampler.hours."
            )
        start_h = np.arange(max(1, np.ceil(hours / step_h - 1e-6))) * step_h
        # A step that begins with one of the series must do so to the last bit, or a sliver of
        # time would pair the old wind with the new load.
        nearest = np.round(start_h / system.step_h) * system.step_h
        return cls(step_h, np.where(np.abs(start_h - nearest) < 1e-6 * step_h, nearest, start_h))

    def step_at(self, time_h: Floats) -> Ints:
        """Return the number of the step that each time lies in."""
        step = np.minimum((time_h / self.step_h + 0.5).astype(np.int64), len(self.start_h) - 1)
        found: Ints = step - (self.start_h[step] > time_h)
        return found


@frozen
class OnGrid:
    """Makes a `Steppable` process `Simulable`."""

    id: str
    columns: tuple[int, ...]
    process: Steppable
    grid: Grid

    def simulate(self, rng: np.random.Generator, year: Ints, horizon: Horizon) -> Events:
        """Draw one history for each weather year in `year`."""
        process, count, width = self.process, len(year), len(self.columns)
        state = process.begin(rng, year, horizon)
        last: Floats = np.ones((count, 1, width))
        block, parts = max(1, CELLS // max(1, state.size, last.size)), []
        for first in range(0, len(self.grid.start_h), block):
            start_h = self.grid.start_h[first : first + block]
            time_h = np.tile(start_h, (count, 1))
            states = process.advance(rng, state, year, time_h, self.grid.step_h)
            flat = states.reshape(time_h.size, state.shape[1])
            values = process.values(flat, year.repeat(len(start_h)), time_h.ravel())
            values = values.reshape(*time_h.shape, width)
            changed = np.diff(values, axis=1, prepend=last) != 0
            sample, step, place = np.nonzero(changed)
            parts.append((sample, start_h[step], np.array(self.columns)[place], values[changed]))
            state, last = states[:, -1], values[:, -1:]
        events = [np.concatenate(each) for each in zip(*parts, strict=True)]
        order = np.argsort(events[0], kind="stable")
        return Events(*(each[order] for each in events))
