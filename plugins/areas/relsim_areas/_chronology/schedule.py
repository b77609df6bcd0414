"""What goes into a run of the greedy rule along paths, and what comes out."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from relsim_areas._storage.fleet import Fleet
from relsim_areas._storage.one_store import initial_state
from relsim_framework import Bools, Floats, Ints, Paths, Spells, States
from relsim_framework.compiling import kernel

NOTHING, SHORTFALLS, ACTIVE, EVERY = range(4)
"""The spells to keep: none, those that may shed load, those in which the stores are not at rest,
or all."""
Events: TypeAlias = tuple[Ints, Ints, Ints, Floats, Floats, float]
"""The `offsets`, `column`, `year`, `time_h`, `value` and `hours` of some paths."""


def events_of(paths: Paths) -> Events:
    """Return the paths as compiled code takes them."""
    offsets, column, year = (
        np.ascontiguousarray(each, np.int64) for each in (paths.offsets, paths.column, paths.year)
    )
    time_h, value = (np.ascontiguousarray(each, float) for each in (paths.time_h, paths.value))
    return offsets, column, year, time_h, value, float(paths.hours)


class Start(NamedTuple):
    """Where each path is taken up."""

    time_h: Floats
    """(paths,) one that starts at the horizon's end is passed over."""
    storage_states: Floats
    """(paths, stores, 8)"""
    final: Floats
    """Room for the states at the horizon's end. A run that keeps `SHORTFALLS` may stop sooner."""

    @classmethod
    def of(cls, fleet: Fleet, paths: Paths, steps: int) -> "Start":
        """Start at time 0, with each store's initial charge."""
        states = initial_state(fleet, paths.year * steps)
        return cls(np.zeros(len(paths)), states, np.empty_like(states))


class Schedule(NamedTuple):
    """Spells of whole paths, in order of path and time, and what the stores do in them."""

    sample: Ints
    row: Ints
    """Of the timeline."""
    start_h: Floats
    end_h: Floats
    short: Bools
    """Where load may be shed, or borrowed load falls due."""
    storage_states: Floats
    """(n, stores, 8) with the energy at each spell's end."""
    failed: Bools | None = None
    """Where the dispatch rests on a state on which the evaluator's solver failed."""
    cause: str = ""

    def spells(self, paths: Paths, width: int) -> Spells:
        """Return the spells with their states, which have `width` columns."""
        values = values_at(events_of(paths), width, self.sample, self.start_h)
        return Spells(self.sample, States(values, self.row, self.start_h), self.end_h)


class Found(NamedTuple):
    """Room for compiled code to write spells in."""

    marks: Ints
    """(4, room) the path, the row of the timeline, whether it is short, and a status."""
    times: Floats
    """(2, room) start and end."""
    storage_states: Floats

    @classmethod
    def with_room(cls, room: int, stores: int) -> "Found":
        """Make room for that many spells."""
        return cls(np.empty((4, room), np.int64), np.empty((2, room)), np.empty((room, stores, 8)))

    def rows(self, rows: slice | Ints | Bools) -> "Found":
        """Return some of the spells."""
        return Found(
            self.marks[:, rows].copy(), self.times[:, rows].copy(), self.storage_states[rows]
        )

    def schedule(self) -> Schedule:
        """Return the spells by name."""
        (sample, row, short, _), (start_h, end_h) = self.marks, self.times
        return Schedule(sample, row, start_h, end_h, short > 0, self.storage_states)


class Engine(Protocol):
    """Applies the greedy rule along paths."""

    def run(self, paths: Paths, start: Start, keep: int) -> Iterator[Schedule]:
        """Yield the spells that `keep` asks for, in bounded pieces that hold whole paths."""


@kernel
def values_at(events: Events, width: int, sample: Ints, now: Floats) -> Floats:
    """Return the columns' values, (n, width), at times that are in order of path and time."""
    offsets, column, _, time_h, value, _ = events
    values, state, event = np.empty((len(sample), width)), np.empty(width), 0
    for row in range(len(sample)):
        if row == 0 or sample[row] != sample[row - 1]:
            event = offsets[sample[row]]
            for each in range(width):
                state[each] = 1.0
        while event < offsets[sample[row] + 1] and time_h[event] <= now[row] + 1e-9:
            state[column[event]] = value[event]
            event += 1
        for each in range(width):
            values[row, each] = state[each]
    return values
