"""Finds the shortfalls of paths under any evaluator, advancing many paths at once.

Only the times that matter are visited: those that are losses without storage, and those in
which a store is not at rest.
"""

from collections.abc import Iterator

import numpy as np
from attrs import frozen

from relsim_areas._storage.as_generators import StorageAsGenerators
from relsim_areas._storage.dispatch import dispatch
from relsim_areas._storage.fleet import PAYBACK, Shortfalls
from relsim_areas._storage.rules import (
    ENERGY_MWH,
    OUTPUT,
    OVERDUE,
    SLACK,
    initial_state,
    power_limits_of_all,
    update_all,
)
from relsim_framework import (
    CELLS,
    Bools,
    Evaluator,
    Floats,
    Following,
    Ints,
    Losses,
    Paths,
    Spells,
    States,
    ranges,
)


def step_of(time_h: Floats, step_h: float, hours: float) -> tuple[Ints, Floats]:
    """Return the step that each time lies in, and when it ends."""
    step = (time_h / step_h + SLACK).astype(np.int64)
    end_h = (step + 1) * step_h
    return step, np.where(end_h > hours - SLACK * step_h, hours, end_h)


def operate(
    stores: StorageAsGenerators,
    states: States,
    storage_states: Floats,
    stop: Floats,
    step_end: Floats,
    hours: float,
) -> tuple[Bools, Bools]:
    """Run the stores until `stop`. Return which states are losses, and which end at rest."""
    fleet, times = stores.fleet, np.array([states.time_h, stop, step_end])
    available = np.ascontiguousarray(states.values[:, stores.system.columns.storages])
    power_limits_of_all(fleet, states.step, available, storage_states, states.time_h, step_end)
    short = dispatch(stores, states, storage_states)
    return short, update_all(fleet, states.step, available, storage_states, times, hours)


@frozen(eq=False)
class TimeStepping:
    """`bare` is the evaluator on the system as it is, in which it overlooks the stores."""

    _bare: Evaluator
    _stores: StorageAsGenerators

    def shortfalls(self, paths: Paths) -> Iterator[Shortfalls]:
        """Yield lots of bounded size, each of which holds whole paths."""
        system = self._stores.system
        sample, start, end = self._bare_losses(paths)
        steps = np.bincount(sample, (end - start) / system.step_h + 1, len(paths))
        lot = (np.cumsum(steps) - steps)[sample] * system.columns.width // (4 * CELLS)
        for rows in np.split(np.arange(len(lot)), np.flatnonzero(np.diff(lot)) + 1):
            chosen, owner = np.unique(sample[rows], return_inverse=True)
            found = [self._nothing(), *self._walk(paths[chosen], owner, start[rows], end[rows])]
            path, values, row, now, stop, storage_states = map(
                np.concatenate, zip(*found, strict=True)
            )
            order = np.argsort(path, kind="stable")
            spells = Spells(chosen[path[order]], States(values, row, now)[order], stop[order])
            yield Shortfalls(
                spells, storage_states[order, :, OUTPUT], storage_states[order, :, OVERDUE]
            )

    def _nothing(self) -> "_Found":
        whole, real = np.zeros(0, np.int64), np.zeros(0)
        values = np.zeros((0, self._stores.system.columns.width))
        return whole, values, whole, real, real, initial_state(self._stores.fleet, whole)

    def _bare_losses(self, paths: Paths) -> tuple[Ints, Floats, Floats]:
        system, bare = self._stores.system, self._bare
        if isinstance(bare, Following):
            lots = bare.follow(paths)
        else:
            every = paths.spells(system.timeline, system.columns.width)
            lots = (Losses.among(spells, bare.evaluate(spells.states)) for spells in every)
        parts = [np.array([lot.sample, lot.states.time_h, lot.duration_h]) for lot in lots]
        sample, start, duration = np.hstack([np.zeros((3, 0)), *parts])
        return sample.astype(np.int64), start, start + duration

    def _walk(self, paths: Paths, owner: Ints, start: Floats, end: Floats) -> Iterator["_Found"]:
        """Yield what each round finds. The bare losses run from `start` to `end` in `owner`."""
        system, fleet, hours = self._stores.system, self._stores.fleet, float(paths.hours)
        steps, step_h, count = system.timeline.steps, fleet.step_h, len(paths)
        # Complex numbers sort by real part and then imaginary: here, by path and then time.
        events, losses = paths.sample + 1j * paths.time_h, owner + 1j * end
        event_h, owner, start = (
            np.append(paths.time_h, 0),
            np.append(owner, -1),
            np.append(start, 0),
        )
        values, applied = np.ones((count, system.columns.width)), paths.offsets[:-1].copy()
        storage_states, clock = initial_state(fleet, paths.year * steps), np.zeros(count)
        live, resting = np.arange(count), np.zeros(count, bool)
        while True:
            coming = np.searchsorted(losses, live + 1j * (clock[live] + 1e-9))
            owes = (storage_states[live, :, ENERGY_MWH] * fleet.size[:, PAYBACK]).any(axis=1)
            matters = ((owner[coming] == live) | owes) & (clock[live] < hours)
            live, coming = live[matters], coming[matters]
            if not len(live):
                return
            now = np.maximum(clock[live], np.where(resting[live], start[coming], 0))

            reached = np.searchsorted(events, live + 1j * (now + 1e-9), side="right")
            place, event = ranges(applied[live], reached - applied[live])
            values[live[place], paths.column[event]] = paths.value[event]  # the last one stays
            applied[live] = reached
            step, step_end = step_of(now, step_h, hours)
            stop = np.where(reached < paths.offsets[live + 1], event_h[reached], hours)
            stop = np.minimum(stop, step_end)

            states, storage_state = (
                States(values[live], paths.year[live] * steps + step % steps, now),
                storage_states[live],
            )
            short, resting[live] = operate(
                self._stores, states, storage_state, stop, step_end, hours
            )
            storage_states[live], clock[live] = storage_state, stop
            short |= storage_state[..., OVERDUE].any(axis=1)
            kept = states[short]
            yield (
                live[short],
                kept.values,
                kept.step,
                kept.time_h,
                stop[short],
                storage_state[short],
            )


_Found = tuple[Ints, Floats, Ints, Floats, Floats, Floats]
"""The path, values, row, start, end and storage state of some spells."""
