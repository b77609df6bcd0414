"""The greedy rule on whole paths, under the study's evaluator."""

from collections.abc import Iterator

import numpy as np
from attrs import evolve

from relsim_areas._chronology.cyclic import close_cycles
from relsim_areas._chronology.schedule import EVERY, SHORTFALLS, Engine, Schedule, Start
from relsim_areas._storage.as_generators import StorageAsGenerators
from relsim_areas._storage.fleet import CYCLIC, PAYBACK
from relsim_areas._storage.rules import ENERGY_MWH, OUTPUT, OVERDUE
from relsim_framework import Floats, Losses, Outcome, Paths, States


class Greedy:
    """The stores are dispatched first; the study's evaluator then places the load that is shed."""

    def __init__(self, stores: StorageAsGenerators, engine: Engine) -> None:
        self._stores, self._engine, self.system = stores, engine, stores.system
        self.cyclic = stores.fleet.size[:, CYCLIC] > 0
        self._sign = np.where(stores.fleet.size[:, PAYBACK] > 0, -1.0, 1.0)

    def follow(self, paths: Paths) -> Iterator[Losses]:
        """Yield the paths' losses of load."""
        for schedule in self._engine.run(paths, self._start(paths), SHORTFALLS):
            yield self._losses(paths, schedule)

    def dispatch(self, paths: Paths) -> tuple[Floats, Floats, Floats]:
        """Return the times of one path's spells, and each store's energy then and output in it.

        The energy of demand response is minus what it owes.
        """
        start = self._start(paths)
        [schedule] = self._engine.run(paths, start, EVERY)
        states = np.concatenate([start.storage_states, schedule.storage_states])
        return schedule.start_h, states[:-1, :, ENERGY_MWH] * self._sign, states[1:, :, OUTPUT]

    def curtailment(self, states: States, storage_states: Floats) -> Outcome:
        """Return the load shed in `states` under that dispatch, with borrowed load that is lost."""
        outcome = self._stores.evaluate(states, np.maximum(storage_states[..., OUTPUT], 0))
        if (overdue_mw := storage_states[..., OVERDUE]).any():
            outcome = evolve(outcome, shed_mw=outcome.shed_mw.copy())
            np.add.at(outcome.shed_mw.T, self._stores.bus, overdue_mw.T)
        return outcome

    def _start(self, paths: Paths) -> Start:
        start = Start.of(self._stores.fleet, paths, self.system.timeline.steps)
        if self.cyclic.any():
            close_cycles(self._engine, paths, start, self.cyclic)
        return start

    def _losses(self, paths: Paths, schedule: Schedule) -> Losses:
        spells = schedule.spells(paths, self.system.columns.width)
        outcome = self.curtailment(spells.states, schedule.storage_states)
        if schedule.failed is not None and schedule.failed.any():
            failed = schedule.failed & outcome.loss
            failed |= False if outcome.failed is None else outcome.failed
            outcome = evolve(outcome, failed=failed, cause=outcome.cause or schedule.cause)
        return Losses.among(spells, outcome)
