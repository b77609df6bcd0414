"""What evaluators return: the load curtailed in states, and along paths."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from attrs import evolve, frozen

from relsim_framework._common.arrays import Bools, Floats, Ints
from relsim_framework._system.samples import Spells, States

TOLERANCE_MW = 1e-6
"""Loss of load occurs when total curtailment exceeds this, unless an evaluator is coarser."""


@frozen(eq=False)
class Outcome:
    """The load curtailment in each of a batch of states."""

    shed_mw: Floats
    """(n, buses)"""
    stress: Floats | None = None
    """(n,) the importance function: above 1 exactly on a loss of load, else how near one is."""
    failed: Bools | None = None
    """(n,) where the solver gave up. Such a state must still be given a loss of load."""
    tolerance_mw: float = TOLERANCE_MW
    cause: str = ""
    """Why the solver gave up, in a few words: "HiGHS: time limit reached"."""

    @property
    def total_mw(self) -> Floats:
        """(n,) the load shed in the whole system."""
        total: Floats = self.shed_mw @ np.ones(self.shed_mw.shape[1])
        return total

    @property
    def loss(self) -> Bools:
        """(n,) which states have a loss of load. A result that is not a number counts as one."""
        return ~(self.total_mw <= self.tolerance_mw)

    @classmethod
    def joined(cls, parts: Sequence["Outcome"]) -> "Outcome":
        """Put the outcomes of consecutive batches of states end to end."""
        if len(parts) == 1:
            return parts[0]
        stress = [part.stress for part in parts if part.stress is not None]
        failed = [np.zeros(len(p.shed_mw), bool) if p.failed is None else p.failed for p in parts]
        return cls(
            np.concatenate([part.shed_mw for part in parts]),
            np.concatenate(stress) if stress else None,
            np.concatenate(failed),
            parts[0].tolerance_mw,
            joined_causes(parts),
        )

    def graded(self, grade: Floats) -> "Outcome":
        """Add `grade` as the stress, moved where need be to exceed 1 exactly on a loss."""
        stress = np.where(self.loss, np.fmax(grade, 1 + 1e-9), np.fmin(grade, 1))
        return evolve(self, stress=stress)


@frozen(eq=False)
class Losses:
    """The loss-of-load intervals of some samples, in order of sample and then time.

    Each is a spell, in which the state stays the same; an event is a run of them. A snapshot with
    a loss of load counts as one spell that lasts the whole horizon.
    """

    sample: Ints
    states: States
    duration_h: Floats
    shed_mw: Floats
    """(n, buses)"""
    entries: Floats | None
    """(n,) 1 where the spell begins a loss-of-load event, else 0: LOLF's test function.
    `None` for snapshots."""
    failures: int = 0
    """How many of the spells are losses because the solver gave up."""
    weight: Floats | None = None
    """(n,) a factor on each spell's duration. `entries` must then carry weights of its own,
    and indices of whole paths are left out."""
    failed: Bools | None = None
    """(n,) which spells those `failures` are."""
    cause: str = ""
    """Why the solver gave up."""

    def __len__(self) -> int:
        return len(self.sample)

    @classmethod
    def among(cls, spells: Spells, outcome: Outcome) -> "Losses":
        """Keep those of `spells` that `outcome` finds to be losses."""
        loss = outcome.loss
        rows = slice(None) if loss.all() else np.flatnonzero(loss)
        states, shed = spells.states[rows], outcome.shed_mw[rows]
        failures = 0 if outcome.failed is None else int(outcome.failed.sum())
        failed = outcome.failed[rows] if outcome.failed is not None and failures else None
        duration = spells.end_h[rows] - states.time_h
        shed = np.where(shed <= outcome.tolerance_mw / shed.shape[1], 0.0, shed)
        found = spells.sample[rows], states, duration, shed, None, failures
        return cls(*found, failed=failed, cause=outcome.cause)._with_entries()

    @classmethod
    def joined(cls, parts: Sequence["Losses"]) -> "Losses":
        """Put consecutive pieces of the same paths end to end."""

        def join(name: str, owners: Sequence[Any] = parts) -> Any:
            return np.concatenate([getattr(owner, name) for owner in owners])

        states = [part.states for part in parts]
        failures = sum(part.failures for part in parts)
        return cls(
            join("sample"),
            States(join("values", states), join("step", states), join("time_h", states)),
            join("duration_h"),
            join("shed_mw"),
            None,
            failures,
            failed=np.concatenate([failed_share(part) > 0 for part in parts]) if failures else None,
            cause=joined_causes(parts),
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


def failed_share(losses: Losses) -> Floats:
    """Return 1 for each spell on which the solver failed; where that is unknown, the chance."""
    if losses.failed is not None:
        return losses.failed.astype(float)
    return np.full(len(losses), min(1.0, losses.failures / max(1, len(losses))))


def joined_causes(parts: Sequence[Outcome] | Sequence[Losses]) -> str:
    """Return each distinct cause of failure once."""
    return "; ".join(sorted({each for part in parts for each in part.cause.split("; ") if each}))
