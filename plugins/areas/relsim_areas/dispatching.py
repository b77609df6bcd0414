"""The greedy rule on whole paths, and what another package needs to build a rule upon it.

The energy of demand response is here minus what it owes, so that more is always better.
"""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
from attrs import evolve

from relsim_areas._chronology.cyclic import close_cycles
from relsim_areas._chronology.schedule import (
    ACTIVE,
    EVERY,
    SHORTFALLS,
    Engine,
    Schedule,
    Start,
    events_of,
    values_at,
)
from relsim_areas._storage.as_generators import StorageAsGenerators
from relsim_areas._storage.fleet import CYCLIC, ENERGY, FIELDS, PAYBACK
from relsim_areas._storage.one_store import DUE, ENERGY_MWH, OUTPUT, SLACK
from relsim_framework import Bools, Floats, Ints, Losses, Outcome, Paths, States

__all__ = ["Charge", "Greedy", "Rule", "Trajectory"]

_FULL_WITHIN_MWH = 1e-6


class Rule(Protocol):
    """A way to dispatch the stores."""

    def follow(self, paths: Paths) -> Iterator[Losses]:
        """Yield the paths' losses of load, in pieces of bounded size that hold whole paths."""

    def dispatch(self, paths: Paths) -> tuple[Floats, Floats, Floats]:
        """Return the times of one path's spells, and each store's energy then and output in it."""


class Charge(NamedTuple):
    """The state of the stores at some time."""

    time_h: float
    energy_mwh: Floats
    """(stores,)"""
    due_h: Floats
    """(stores,) when a debt must have been paid back."""


class Trajectory(NamedTuple):
    """The states of charge along a path: at its start, and after each spell that may change it."""

    since_h: Floats
    """(n + 1,)"""
    until_h: Floats
    """(n + 1,) when the next such spell begins."""
    energy_mwh: Floats
    """(n + 1, stores)"""
    due_h: Floats
    full: Bools
    """(n + 1,) where every store is full, and nothing is owed."""
    short: Bools
    """(n,) whether load is lost in the spell that follows each."""

    def at(self, time_h: float) -> Charge:
        """Return the state at a time that is not within one of the spells."""
        row = np.searchsorted(self.since_h, time_h + 1e-9) - 1
        return Charge(time_h, self.energy_mwh[row], self.due_h[row])


class Greedy:
    """The stores are dispatched first; the study's evaluator then places the load that is shed."""

    def __init__(self, stores: StorageAsGenerators, engine: Engine) -> None:
        self._stores, self._engine, self.system = stores, engine, stores.system
        self.cyclic: Bools = stores.fleet.size[:, CYCLIC] > 0
        self.borrows: Bools = stores.fleet.size[:, PAYBACK] > 0
        """(stores,) which are demand response."""
        self._sign = np.where(self.borrows, -1.0, 1.0)

    def follow(self, paths: Paths) -> Iterator[Losses]:
        """Yield the paths' losses of load."""
        for schedule in self._engine.run(paths, self._start(paths), SHORTFALLS):
            yield self._losses(paths, schedule)

    def dispatch(self, paths: Paths, charge: Charge | None = None) -> tuple[Floats, Floats, Floats]:
        """Do as `Rule.dispatch`, from time 0 or from `charge`."""
        schedule, states = self._along(paths, charge, EVERY)
        return schedule.start_h, states[:-1, :, ENERGY_MWH] * self._sign, states[1:, :, OUTPUT]

    def at_risk(self, paths: Paths) -> Ints:
        """Return the paths that may have a loss of load. The others have none."""
        found = self._engine.run(paths, self._start(paths), SHORTFALLS)
        return np.unique(np.concatenate([np.zeros(0, int), *(each.sample for each in found)]))

    def trajectory(self, path: Paths, charge: Charge | None = None) -> Trajectory:
        """Return the states of charge along one path, from time 0 or from `charge`."""
        schedule, states = self._along(path, charge, ACTIVE)
        size, profile, table, _ = self._stores.fleet
        energy_mwh = states[..., ENERGY_MWH] * self._sign
        rows = np.append(schedule.row[0], schedule.row)
        most_mwh = table[rows[:, None], profile[:, ENERGY]] * size[:, ENERGY] * ~self.borrows
        full = (most_mwh - energy_mwh).max(axis=1) <= _FULL_WITHIN_MWH
        since_h = np.append(schedule.start_h[0], schedule.end_h)
        until_h = np.append(schedule.start_h, path.hours)
        return Trajectory(since_h, until_h, energy_mwh, states[..., DUE], full, schedule.short)

    def states(self, path: Paths, time_h: Floats) -> States:
        """Return the system's states at ascending times of one path."""
        steps, first = self.system.timeline.steps, np.zeros(len(time_h), np.int64)
        step = (time_h / self.system.step_h + SLACK).astype(np.int64) % steps
        values = values_at(events_of(path), self.system.columns.width, first, time_h)
        return States(values, path.year[0] * steps + step, time_h)

    def fields(self, states: States) -> dict[str, Floats]:
        """Return the stores' fields and settings by name, (states, stores), outages included."""
        size, profile, table, _ = self._stores.fleet
        fields = (table[states.step][:, profile] * size).transpose(2, 0, 1)
        fields[:ENERGY] *= np.maximum(states.values[:, self.system.columns.storages], 0)
        return dict(zip(FIELDS, fields, strict=True))

    def evaluate(self, states: States, output_mw: Floats, *, totals_only: bool = False) -> Outcome:
        """Return the curtailment when the stores give `output_mw`. Charging counts as load."""
        return self._stores.evaluate(states, output_mw, totals_only=totals_only)

    def _along(self, path: Paths, charge: Charge | None, keep: int) -> tuple[Schedule, Floats]:
        start = self._start(path)
        if charge is not None:
            start.time_h[:], start.storage_states[..., DUE] = charge.time_h, charge.due_h
            start.storage_states[..., ENERGY_MWH] = charge.energy_mwh * self._sign
        [schedule] = self._engine.run(path, start, keep)
        return schedule, np.concatenate([start.storage_states, schedule.storage_states])

    def _start(self, paths: Paths) -> Start:
        start = Start.of(self._stores.fleet, paths, self.system.timeline.steps)
        if self.cyclic.any():
            close_cycles(self._engine, paths, start, self.cyclic)
        return start

    def _losses(self, paths: Paths, schedule: Schedule) -> Losses:
        spells = schedule.spells(paths, self.system.columns.width)
        outcome = self._stores.curtailment(spells.states, schedule.storage_states)
        if schedule.failed is not None and schedule.failed.any():
            failed = schedule.failed & outcome.loss
            failed |= False if outcome.failed is None else outcome.failed
            outcome = evolve(outcome, failed=failed, cause=outcome.cause or schedule.cause)
        return Losses.among(spells, outcome)
