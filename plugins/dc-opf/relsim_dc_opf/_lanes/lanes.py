"""The first screen's face to the rest of the package."""

import numpy as np

from relsim_dc_opf._lanes import layout
from relsim_dc_opf._lanes.compensation import new_compensation
from relsim_dc_opf._lanes.layout import LOADING
from relsim_dc_opf._lanes.loading import try_dispatch
from relsim_dc_opf._lanes.tuning import Dispatch, new_dispatch
from relsim_dc_opf._network.deviations import Deviations
from relsim_dc_opf._network.flows import factorise, new_state
from relsim_dc_opf._network.grid import Injections, Network
from relsim_framework import Bools, Floats, Ints

_NO_SHEDDING = np.zeros((0, 0))
_STEPS_PER_CALL = 10**8
"""Of the substitution, over all states: a few hundredths of a second, so that Ctrl-C is heard."""


class Lanes:
    """Tries one dispatch on each of many states. Links carry nothing in it."""

    def __init__(self, network: Network, parts: Injections, table: Floats) -> None:
        self.network, self.parts, self.table = network, parts, table
        intact = new_state(network, 0)
        intact.susceptance[:] = network.susceptance
        self.sound = factorise(network, intact)
        if self.sound:
            self.topology = layout.topology_of(network, parts, intact)
            self.supply = layout.supply_of(network, parts, self.topology, table)
            self.steps = layout.substitution_of(network, intact)
            self.kept = new_compensation(network, intact.weight, intact.inverse)
            self.work = layout.new_work(network, 2 * table.shape[1])

    def prove(self, states: Deviations, dispatch: Dispatch, shed: Floats) -> Bools:
        """Say which states shed just the deficits of their islands, and add those to `shed`.

        What a radial bus cannot export is not counted as supply.
        """
        return self._within_ratings(self._try(states, dispatch, shed=shed))

    def uncongested(self, states: Deviations, dispatch: Dispatch) -> Bools:
        """Say which states would shed no less if their branches and links had no limits."""
        shed = np.zeros((len(states.step), len(self.network.order)))
        return self._within_ratings(self._try(states, dispatch, shed=shed, capped=False))

    def serve(
        self,
        states: Deviations,
        dispatch: Dispatch,
        profiles: Floats,
        load_profile: Ints,
        vertices: int,
    ) -> Bools:
        """Say which states shed nothing at any of `vertices` rows of `profiles`."""
        return self._within_ratings(self._try(states, dispatch, (profiles, load_profile, vertices)))

    def stress_terms(self, states: Deviations) -> Floats:
        """Return loading, load over supply and exposure, (3, n), not all finite where unknown."""
        if self.sound and len(self.topology.imports) > 1:
            return np.full((3, len(states.step)), np.nan)
        pro_rata = new_dispatch(np.ones(len(self.network.order)), tuned=False)
        return self._try(states, pro_rata, capped=False, terms=3)

    @staticmethod
    def _within_ratings(result: Floats) -> Bools:
        within: Bools = result[LOADING] <= 1
        return within

    def _try(
        self,
        states: Deviations,
        dispatch: Dispatch,
        envelopes: tuple[Floats, Ints, int] | None = None,
        *,
        shed: Floats = _NO_SHEDDING,
        capped: bool = True,
        terms: int = 1,
    ) -> Floats:
        if not self.sound:
            return np.full((terms, len(states.step)), np.nan)
        profiles, load_profile, vertices = envelopes or (self.table, self.parts.load_profile, 1)
        parts, supply = self.parts._replace(load_profile=load_profile), self.supply
        if not capped:
            supply = supply._replace(export_mw=np.full(len(supply.bus), np.inf))
        given = self.network, parts, supply, self.topology, self.steps, self.kept, self.work
        count = 1 + _STEPS_PER_CALL // (vertices * (100 + len(self.steps.factor)))
        results = [np.zeros((terms, 0))]
        for first in range(0, len(states.step), count):
            rows = slice(first, first + count)
            some = states._replace(offsets=states.offsets[first:], step=states.step[rows])
            results.append(np.zeros((terms, len(some.step))))
            try_dispatch(*given, dispatch, profiles, some, vertices, shed[rows], results[-1])
        return results[-1] if len(results) == 2 else np.hstack(results)
