"""The model `per-step`: a two-state Markov chain in discrete time."""

from functools import cached_property

import numpy as np
from attrs import frozen

from relsim_components._series import named_series
from relsim_framework import (
    Events,
    Floats,
    Horizon,
    InputError,
    Ints,
    ModelPlugin,
    System,
    option,
)

_CERTAIN = 50.0
"""The hazard of a step whose probability is 1."""


@frozen(kw_only=True)
class PerStep(ModelPlugin):
    """In service or out for whole steps, with probabilities that may vary with time, as in PRAS."""

    failure_probability: float | str | None = option(
        None, "Per step, or the name of a series of them; by default the step over MTTF."
    )
    repair_probability: float | str | None = option(
        None, "Per step, or the name of a series of them; by default the step over MTTR."
    )

    def build(self, system: System, columns: tuple[int, ...]) -> list["_Flipping"]:
        """Return a chain for each component that can fail or be repaired."""
        chains = []
        for column in columns:
            component = system.components[column]
            failure = self._chance(system, "failure", component.failure_rate_per_h, component.id)
            repair = self._chance(system, "repair", component.repair_rate_per_h, component.id)
            if failure.any() and self.repair_probability is None and not repair.any():
                raise InputError(f"{component.id} has no repair time. Give repair_probability.")
            if failure.any() or repair.any():
                both = np.array(np.broadcast_arrays(failure, repair))
                chains.append(_Flipping(component.id, (column,), both, system.step_h))
        return chains

    def _chance(self, system: System, of: str, rate_per_h: float, name: str) -> Floats:
        key = f"{of}_probability"
        given = getattr(self, key)
        if given is None:
            if rate_per_h * system.step_h > 1 + 1e-9:
                raise InputError(
                    f"{name}: its mean time to {of} is less than a step of {system.step_h:g} h. "
                    f"Give {key}, or use the model two-state."
                )
            return np.array([[min(rate_per_h * system.step_h, 1.0)]])
        values = named_series(system, key, given) if isinstance(given, str) else np.array([[given]])
        for wrong in values[(values < 0) | (values > 1)]:
            raise InputError(f"{key} must be between 0 and 1, not {wrong:g}.")
        return values


@frozen(eq=False, slots=False)
class _Flipping:
    """`Simulable`, `Observable` and `Steppable`. State 0 is in service and 1 is down."""

    id: str
    columns: tuple[int, ...]
    probability: Floats
    """(2, weather years or 1, steps or 1) of leaving each state, on entering the step."""
    step_h: float

    def simulate(self, rng: np.random.Generator, year: Ints, horizon: Horizon) -> Events:
        from relsim_components._per_step.kernels import flips

        down = self.begin(rng, year, horizon)[:, 0].astype(np.int64)
        steps = max(1, int(np.ceil(horizon.hours / self.step_h - 1e-9)))
        most = 1 + steps * self._changes_per_step
        room, saved = int(1.2 * most * len(year)) + 100, rng.bit_generator.state
        while True:
            found = np.empty((3, room), np.int64)
            count = flips(rng, self._hazard, self._own(year), down, steps, found)
            if count >= 0:
                break
            room, rng.bit_generator.state = 2 * room, saved
        sample, step, state = found[:, :count]
        return Events(sample, step * self.step_h, np.full(count, self.columns[0]), 1.0 - state)

    def observe(self, rng: np.random.Generator, year: Ints, time_h: Floats) -> Floats:
        from relsim_components._per_step.kernels import chance_down

        step = self._step(time_h) * (self.probability.shape[2] > 1)
        chance = chance_down(self.probability, self._first, int(step.max(initial=0)) + 1)
        up = rng.random(len(year)) >= chance[self._own(year), step]
        return np.array(up[:, None], float)

    def begin(self, rng: np.random.Generator, year: Ints, horizon: Horizon) -> Floats:
        chance = self._first[self._own(year)] * (horizon.start == "steady")
        down = (rng.random(len(year)) < chance) | (self.columns[0] in horizon.out)
        return np.array(down[:, None], float)

    def advance(
        self, rng: np.random.Generator, state: Floats, year: Ints, time_h: Floats, step_h: float
    ) -> Floats:
        step = self._step(time_h)
        chance = self.probability[:, self._own(year)[:, None], step % self.probability.shape[2]]
        fails, is_repaired = (rng.random(step.shape) < chance) & (step > 0)
        # A step that would change only one state ends in the other; one that changes both flips.
        flipped = np.cumsum(fails & is_repaired, axis=1) % 2 == 1
        last_set = np.where(fails != is_repaired, np.arange(1, step.shape[1] + 1), 0)
        set_to = np.column_stack([state[:, 0] > 0, fails ^ flipped])
        down = np.take_along_axis(set_to, np.maximum.accumulate(last_set, axis=1), 1) ^ flipped
        return np.array(down[..., None], float)

    def values(self, state: Floats, year: Ints, time_h: Floats) -> Floats:
        return 1 - state

    @cached_property
    def _hazard(self) -> Floats:
        with np.errstate(divide="ignore"):
            return np.cumsum(np.minimum(-np.log1p(-self.probability), _CERTAIN), axis=2)

    @cached_property
    def _changes_per_step(self) -> float:
        """About the most that can be expected."""
        return 2 * float(self.probability.mean(axis=2).min(axis=0).max())

    @cached_property
    def _first(self) -> Floats:
        """The chance of starting down: the steady state of the first step's probabilities."""
        failure, repair = self.probability[:, :, 0]
        chance: Floats = failure / np.where(failure > 0, failure + repair, 1)
        return chance

    def _own(self, year: Ints) -> Ints:
        return np.array(year.clip(max=self.probability.shape[1] - 1), np.int64)

    def _step(self, time_h: Floats) -> Ints:
        return (time_h / self.step_h + 1e-9).astype(np.int64)
