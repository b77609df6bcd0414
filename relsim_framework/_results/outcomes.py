"""What evaluators hand back."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from attrs import evolve, frozen

from relsim_framework._common.arrays import Bools, Floats, Ints
from relsim_framework._system.samples import Spells, States

TOLERANCE_MW = 1e-6
"""A state is a loss when it sheds more than this, unless its evaluator is coarser."""


@frozen(eq=False)
class Outcome:
    """The verdict on a batch of states."""

    shed_mw: Floats
    """(n, buses)"""
    stress: Floats | None = None
    """(n,) above 1 exactly on a loss; below that, how near the state is to one."""
    failed: Bools | None = None
    """(n,) where the solver gave up. Such a state must still be given a loss."""
    tolerance_mw: float = TOLERANCE_MW

    @property
    def total_mw(self) -> Floats:
        """(n,) the load shed in the whole system."""
        total: Floats = self.shed_mw @ np.ones(self.shed_mw.shape[1])
        return total

    @property
    def loss(self) -> Bools:
        """(n,) which states are losses. A result that is not a number counts as one."""
        return ~(self.total_mw <= self.tolerance_mw)

    def graded(self, grade: Floats) -> "Outcome":
        """Add `grade` as the stress, moved where need be to exceed 1 exactly on a loss."""
        stress = np.where(self.loss, np.fmax(grade, 1 + 1e-9), np.fmin(grade, 1))
        return evolve(self, stress=stress)


@frozen(eq=False)
class Losses:
    """The spells in which load is shed, in order of sample and then time.

    A snapshot's loss counts as one spell that lasts the whole horizon.
    """

    sample: Ints
    states: States
    duration_h: Floats
    shed_mw: Floats
    """(n, buses)"""
    entries: Floats | None
    """(n,) 1 where the spell is an entry into loss, else 0. `None` for snapshots."""
    failures: int = 0
    """How many of the spells are losses because the solver gave up."""
    weight: Floats | None = None
    """(n,) a factor on each spell's duration. `entries` must then carry weights of its own,
    and indices of whole paths are left out."""

    def __len__(self) -> int:
        return len(self.sample)

    @classmethod
    def among(cls, spells: Spells, outcome: Outcome) -> "Losses":
        """Keep those of `spells` that `outcome` finds to be losses."""
        loss = outcome.loss
        rows = slice(None) if loss.all() else np.flatnonzero(loss)
        states, shed = spells.states[rows], outcome.shed_mw[rows]
        failures = 0 if outcome.failed is None else int(outcome.failed.sum())
        duration = spells.end_h[rows] - states.time_h
        shed = np.where(shed <= outcome.tolerance_mw / shed.shape[1], 0.0, shed)
        return cls(spells.sample[rows], states, duration, shed, None, failures)._with_entries()

    @classmethod
    def joined(cls, parts: Sequence["Losses"]) -> "Losses":
        """Put consecutive lots of the same paths end to end."""

        def join(name: str, owners: Sequence[Any] = parts) -> Any:
            return np.concatenate([getattr(owner, name) for owner in owners])

        states = [part.states for part in parts]
        return cls(
            join("sample"),
            States(join("values", states), join("step", states), join("time_h", states)),
            join("duration_h"),
            join("shed_mw"),
            None,
            sum(part.failures for part in parts),
        )._with_entries()

    @property
    def follows(self) -> Bools:
        """(n,) whether each spell begins just as the one before it ends."""
        start, follows = self.states.time_h, np.zeros(len(self), bool)
        gap = start[1:] - (start + self.duration_h)[:-1]
        follows[1:] = (np.diff(self.sample) == 0) & (np.abs(gap) <= 1e-14 * start[1:])
        return follows

    def _with_entries(self) -> "Losses":
        return evolve(self, entries=(~self.follows & (self.states.time_h > 0)).astype(float))
