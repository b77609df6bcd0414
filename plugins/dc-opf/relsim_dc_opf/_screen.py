"""The compiled code's face to the evaluator."""

from functools import cached_property
from typing import TypeAlias

import numpy as np

from relsim_dc_opf._lanes.intact import LANES, ROWS, clear_intact
from relsim_dc_opf._network.flows import OperatingState, factorise, new_state
from relsim_dc_opf._network.grid import Injections, Network, injections_of, network_of
from relsim_dc_opf._simplex import sweeps
from relsim_dc_opf._simplex.redispatch import new_workspace
from relsim_framework import Bools, Floats, Ints, States, System

_Given: TypeAlias = tuple[Network, Injections, OperatingState, Floats, Floats, Ints]
_MARGINS = 0.7, 0.8, 0.9, 0.95, 1.0
"""Shares of the ratings within which a first guess at the dispatch is sought."""


class Screen:
    """Settles the states whose optimum it can prove, and grades any state."""

    def __init__(self, system: System, *, by_priority: bool) -> None:
        self.system, self.by_priority = system, by_priority
        self.network, self.injections = network_of(system), injections_of(system)
        self.state = new_state(self.network, len(system.links))
        self.memory = new_workspace(self.network, self.injections)
        self.lanes = np.zeros((2 * len(system.buses) + ROWS, LANES))
        self.intact = new_state(self.network, 0)
        self.intact.susceptance[:] = self.network.susceptance
        sound, shifters = factorise(self.network, self.intact), self.network.shift.any()
        varying = self.network.rating_profile.any()
        self.whole = sound and not (shifters or varying) and len(set(self.intact.island)) == 1

    @cached_property
    def base_dispatch_pu(self) -> Floats:
        """(buses,) the share of its supply that each gives in a roomy dispatch at peak load."""
        system, even = self.system, np.ones(len(self.system.buses))
        peak = np.ones((1, system.columns.width)), system.timeline.table
        step = np.array([system.total_load_mw.argmax()])
        for margin in _MARGINS:
            tight = self.network._replace(rating=self.network.rating * margin)
            shed, proved = np.zeros((1, len(even))), np.zeros(1, bool)
            given = self._given(tight, *peak, step)
            sweeps.settle(*given, self.memory, even, True, shed, proved)
            if proved[0] and not shed.any():
                break
        share: Floats = self.state.output / np.maximum(self.state.supply, 1e-9)
        return share.clip(0, 1) if proved[0] else even

    def settle(self, values: Floats, profiles: Floats, step: Ints) -> tuple[Floats, Bools]:
        """Return the load shed at each bus, and for which states that is proved."""
        base_dispatch_pu, given = (
            self.base_dispatch_pu,
            self._given(self.network, values, profiles, step),
        )
        shed, proved = np.zeros((len(step), len(base_dispatch_pu))), np.zeros(len(step), bool)
        if self.whole:
            network, injections, _, values, _, step = given
            clear_intact(
                network,
                injections,
                self.intact,
                values,
                profiles,
                step,
                base_dispatch_pu,
                self.lanes,
                proved,
            )
        sweeps.settle(*given, self.memory, base_dispatch_pu, self.by_priority, shed, proved)
        return shed, proved

    def stress(self, states: States) -> Floats:
        """Return how near each state is to a loss."""
        grades, table = np.empty(len(states)), self.system.timeline.table
        given = self._given(self.network, states.values, table, states.step)
        sweeps.stress(*given, grades)
        return grades

    def _given(self, network: Network, values: Floats, profiles: Floats, step: Ints) -> _Given:
        """Return the kernels' first arguments, in the one layout that they are compiled for."""
        if values.shape != (len(step), self.system.columns.width):
            raise ValueError(f"states of shape {values.shape} are not this system's")
        self.state.susceptance[:] = np.nan  # so that the first state is factorised
        values, step = np.require(values, float, ["C", "W"]), np.require(step, np.int64, ["C", "W"])
        return network, self.injections, self.state, values, profiles, step
