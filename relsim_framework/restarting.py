"""Continuing paths from saved states: what splitting asks of samplers, models and evaluators.

A path is saved at the start of a spell. Nothing that is saved, and no verdict on a spell, may
depend on when that spell ends: each continuation draws the end anew.
"""

from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from attrs import frozen

from relsim_framework._common.arrays import Bools, Floats, Ints
from relsim_framework._plugins.protocols import Chronological, Evaluator
from relsim_framework._random.processes import Horizon, Process
from relsim_framework._random.streams import Streams
from relsim_framework._results.outcomes import Outcome
from relsim_framework._system.samples import Spells

__all__ = ["Carried", "Carrying", "Leg", "Restartable", "Saved", "Steppable"]


@frozen(eq=False)
class Saved:
    """Paths that are stopped, with all that their futures depend on."""

    state: Floats
    """(n, any) for the sampler alone to read. It holds at any time within its spell."""
    time_h: Floats
    """(n,) a path has ended when this is the horizon's length."""
    year: Ints
    """(n,) the weather year."""

    def __len__(self) -> int:
        return len(self.year)

    def __getitem__(self, rows: slice | Ints | Bools) -> "Saved":
        return Saved(self.state[rows], self.time_h[rows], self.year[rows])


class Leg(NamedTuple):
    """A stretch of each of some paths."""

    spells: Spells
    """At least one for each path; the first begins at the saved time, in the saved state."""
    starts: Saved
    """One for each spell, as it begins."""
    ends: Saved
    """One for each path, where the leg ends."""


@runtime_checkable
class Restartable(Chronological, Protocol):
    """A sampler that continues paths from saved states."""

    def begin(self, streams: Streams, count: int) -> Saved:
        """Draw paths as they are at time 0."""

    def advance(self, streams: Streams, saved: Saved, spells: int) -> Leg:
        """Continue each path, independently of the others, for about that many `spells`."""


@runtime_checkable
class Steppable(Process, Protocol):
    """A Markov process that moves in steps of time. Its state is a row of numbers."""

    @property
    def step_h(self) -> float | None:
        """The only length of step that it can take, or `None` if any will do."""

    def begin(self, rng: np.random.Generator, year: Ints, horizon: Horizon) -> Floats:
        """Draw the state before the first step, (n, state), for each weather year in `year`."""

    def advance(
        self, rng: np.random.Generator, state: Floats, year: Ints, time_h: Floats, step_h: float
    ) -> Floats:
        """Draw the states, (n, steps, state), that hold during the steps that follow `state`.

        `time_h`, (n, steps), is when each of them begins. It may run past the horizon.
        """

    def values(self, state: Floats, year: Ints, time_h: Floats) -> Floats:
        """Return its columns' values, (n, columns), in `state` during steps that begin then."""


class Carried(NamedTuple):
    """The verdict of an evaluator with memory on a leg."""

    source: Ints
    """(pieces,) ascending: the spell that each piece is part of. A spell is cut wherever its
    verdict changes, as when a store runs empty; otherwise it is one piece."""
    time_h: Floats
    """(pieces,) when each begins."""
    outcome: Outcome
    """On each piece, with its `stress`."""
    before: Floats
    """(pieces, carry) the carry as each piece begins."""
    after: Floats
    """(paths, carry) the carry at the end of each path's last spell."""


@runtime_checkable
class Carrying(Evaluator, Protocol):
    """An evaluator whose memory can be saved and restored."""

    def first_carry(self, count: int) -> Floats:
        """Return what it remembers at time 0, (count, carry)."""

    def resume(self, spells: Spells, carry: Floats, hours: float) -> Carried:
        """Judge consecutive spells of each path; `spells.sample` gives its row of `carry`.

        `hours` is the length of the whole horizon.
        """
