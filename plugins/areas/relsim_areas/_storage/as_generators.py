"""Load curtailment for a given output of the stores, by an evaluator that knows no storage."""

import numpy as np
from attrs import evolve

from relsim_areas._network.network import buses_of
from relsim_areas._storage.fleet import DISCHARGE, INFLOW, Fleet
from relsim_areas._storage.one_store import OUTPUT, OVERDUE
from relsim_framework import Evaluator, EvaluatorPlugin, Floats, Generator, Outcome, States, System

_FLAT = "storage: flat load"


def for_totals(plugin: EvaluatorPlugin, system: System, built: Evaluator) -> Evaluator:
    """Return `built`, unless its plugin has a quicker way to the same total curtailment."""
    quicker: EvaluatorPlugin = getattr(plugin, "totals_only", lambda: plugin)()
    return built if quicker == plugin else quicker.build(system)


class StorageAsGenerators:
    """The evaluator, built on a system in which each store is a generator.

    The generator's column gives what the store puts out, and its bus's column what it takes.
    """

    def __init__(self, system: System, fleet: Fleet, plugin: EvaluatorPlugin) -> None:
        self.system, self.fleet = system, fleet
        self.bus = buses_of(system, system.storages)
        peak = fleet.size * fleet.table.max(axis=0)[fleet.profile]
        self._size_mw = np.maximum(peak[:, DISCHARGE] + peak[:, INFLOW], 1e-9)
        units = [
            Generator(id=store.id, bus=store.bus, p_max_mw=size, q_min_mvar=0, q_max_mvar=0)
            for store, size in zip(system.storages, self._size_mw, strict=True)
        ]
        # A factor on the load can stand for charging only where that load is never zero.
        self._hosts, self._host = np.unique(self.bus, return_inverse=True)
        timeline, buses = system.timeline, list(system.buses)
        lowest = timeline.table.min(axis=0)[timeline.load_profile]
        for host in self._hosts:
            if min(lowest[host], buses[host].p_peak_mw) <= 0:
                mw = buses[host].p_peak_mw
                mvar = np.sign(mw) * buses[host].q_peak_mvar
                buses[host] = evolve(
                    buses[host], p_peak_mw=abs(mw) or 1.0, q_peak_mvar=mvar, profile=_FLAT
                )
        self._derived = evolve(
            system,
            buses=tuple(buses),
            generators=(*system.generators, *units),
            storages=(),
            series={**system.series, _FLAT: np.ones(timeline.steps)},
        )
        self._evaluator = plugin.build(self._derived)
        self._for_totals = for_totals(plugin, self._derived, self._evaluator)

    def evaluate(self, states: States, output_mw: Floats, *, totals_only: bool = False) -> Outcome:
        """Return the curtailment when the stores give the grid `output_mw`, (n, stores)."""
        evaluator = self._for_totals if totals_only else self._evaluator
        return evaluator.evaluate(self.states(states, output_mw))

    def curtailment(self, states: States, storage_states: Floats) -> Outcome:
        """Return the load shed under a greedy dispatch, with borrowed load that is overdue."""
        outcome = self.evaluate(states, np.maximum(storage_states[..., OUTPUT], 0))
        if (overdue_mw := storage_states[..., OVERDUE]).any():
            outcome = evolve(outcome, shed_mw=outcome.shed_mw.copy())
            np.add.at(outcome.shed_mw.T, self.bus, overdue_mw.T)
        return outcome

    def states(self, states: States, output_mw: Floats) -> States:
        """Translate `states` for the derived system."""
        columns, given = self.system.columns, states.values
        values, hosts = np.array(given, float), columns.buses.start + self._hosts
        # The stores' columns move from after the connections' to before them.
        first, moved = columns.branches.start, columns.branches.start + len(self.bus)
        values[:, first:moved] = np.maximum(output_mw, 0) / self._size_mw
        values[:, moved : columns.buses.start] = given[:, first : columns.links.stop]
        taken = np.maximum(-output_mw, 0) @ np.equal.outer(self._host, range(len(hosts)))
        before, after = (self._usual_mw(each, states) for each in (self.system, self._derived))
        values[:, hosts] = given[:, hosts] * (before / after) + taken / after
        return States(values, states.step, states.time_h)

    def _usual_mw(self, system: System, states: States) -> Floats:
        profile = system.timeline.load_profile[self._hosts]
        load: Floats = system.timeline.table[states.step[:, None], profile]
        return load * system.p_peak_mw[self._hosts]
