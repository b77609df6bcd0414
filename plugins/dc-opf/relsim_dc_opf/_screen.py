"""The compiled code's face to the evaluator."""

from functools import cached_property

import numpy as np

from relsim_dc_opf._lanes.lanes import Lanes
from relsim_dc_opf._lanes.tuning import Dispatch, new_dispatch
from relsim_dc_opf._network.deviations import Deviations, deviations_of, values_of
from relsim_dc_opf._network.flows import new_state
from relsim_dc_opf._network.grid import Injections, Network, injections_of, network_of
from relsim_dc_opf._simplex import sweeps
from relsim_dc_opf._simplex.redispatch import new_workspace
from relsim_framework import CELLS, Bools, Floats, Ints, States, System

_MARGINS = 0.7, 0.8, 0.9, 0.95, 1.0
"""Shares of the ratings within which a first guess at the dispatch is sought."""


class Screen:
    """Finds the optimum of the states in which it can prove it, and grades any state."""

    def __init__(self, system: System, *, by_priority: bool) -> None:
        self.system, self.network = system, network_of(system)
        self.injections = injections_of(system, by_priority=by_priority)
        self.state = new_state(self.network, len(system.links))
        self.memory = new_workspace(self.network, self.injections)
        self.table = np.require(system.timeline.table, float, ["C", "W"])
        self.lanes = Lanes(self.network, self.injections, self.table)

    @cached_property
    def base_dispatch_pu(self) -> Floats:
        """(buses,) the share of its supply that each gives in a roomy dispatch at peak load."""
        system, even = self.system, np.ones(len(self.system.buses))
        step = np.array([system.total_load_mw.argmax()])
        peak = np.ones((1, system.columns.width)), self.table, step, even
        for margin in _MARGINS:
            tight = self.network._replace(rating=self.network.rating * margin)
            shed, proved = np.zeros((1, len(even))), np.zeros(1, bool)
            self._solve(tight, self.injections._replace(may_shed=True), *peak, shed, proved)
            if proved[0] and not shed.any():
                break
        output, supply = self.state.output, self.state.supply
        usual = output.sum() / max(supply.sum(), 1e-9)
        share: Floats = np.where(supply > 0, output / np.maximum(supply, 1e-9), usual)
        return share.clip(0, 1) if proved[0] else even

    @cached_property
    def trial_dispatch(self) -> Dispatch:
        """The one that the lanes try on single states."""
        return new_dispatch(self.base_dispatch_pu)

    def settle(self, states: States) -> tuple[Floats, Bools]:
        """Return the load shed at each bus, and for which states that is proved."""
        values, step = self._arrays(states)
        base, shed = self.base_dispatch_pu, np.zeros((len(step), len(self.system.buses)))
        proved = self.lanes.prove(deviations_of(values, step), self.trial_dispatch, shed)
        given = self.network, self.injections, values, self.table, step, base
        self._solve(*given, shed, proved)
        return shed, proved

    def uncongested(self, states: States) -> Bools:
        """Say in which states the limits of branches and links are proved to play no part."""
        return self.lanes.uncongested(deviations_of(*self._arrays(states)), self.trial_dispatch)

    def serve(self, states: Deviations, rows: Ints, profiles: Floats, load_profile: Ints) -> Bools:
        """Say which of `rows` are proved to shed nothing, under other profiles."""
        served, width = np.zeros(len(rows), bool), self.system.columns.width
        parts = self.injections._replace(load_profile=load_profile, may_shed=False)
        count = 1 + CELLS // width
        for first in range(0, len(rows), count):
            some, proved = rows[first : first + count], served[first : first + count]
            shed = np.zeros((len(some), len(load_profile)))
            given = values_of(states, some, width), profiles, states.step[some]
            self._solve(self.network, parts, *given, self.base_dispatch_pu, shed, proved)
            proved &= ~shed.any(axis=1)
        return served

    def stress(self, states: States, wanted: Bools) -> Floats:
        """Return how near each of the `wanted` states is to a loss of load."""
        values, step = self._arrays(states)
        terms = self.lanes.stress_terms(deviations_of(values, step))
        rest = np.flatnonzero(wanted & ~np.isfinite(terms).all(axis=0))
        given = self.network, self.injections, self.state, values, self.table, step
        count = 1 + int(sweeps.WORK_PER_CALL // (len(self.network.fill) + 10 * values.shape[1]))
        for first in range(0, len(rest), count):
            sweeps.stress_terms(*given, rest[first : first + count], terms)
        loading, ratio, exposure = np.where(wanted, terms, 0)
        margin = (1 - exposure) * (1 - 0.5 * loading / (1 + loading))
        stress: Floats = np.where(ratio < 1, 1 - (1 - ratio) * margin, ratio)
        return stress

    def _solve(
        self,
        network: Network,
        parts: Injections,
        values: Floats,
        profiles: Floats,
        step: Ints,
        base: Floats,
        shed: Floats,
        proved: Bools,
    ) -> None:
        """Put the unproved states to the simplex method, in calls of bounded work."""
        given = network, parts, self.state, values, profiles, step, self.memory, base
        rows = np.flatnonzero(~proved)
        while len(rows):
            rows = rows[sweeps.settle(*given, rows, shed, proved) :]

    def _arrays(self, states: States) -> tuple[Floats, Ints]:
        """Return the values and steps, in the one layout that the kernels are compiled for."""
        if states.values.shape != (len(states), self.system.columns.width):
            raise ValueError(f"states of shape {states.values.shape} are not this system's")
        return np.require(states.values, float, ["C", "W"]), np.require(
            states.step, np.int64, ["C", "W"]
        )
