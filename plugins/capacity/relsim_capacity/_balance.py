"""Load curtailment in states and paths when every unit can serve every load."""

from collections.abc import Iterator, Sequence

import numpy as np

from relsim_capacity._screening import Screen
from relsim_capacity._solving import solve
from relsim_framework import (
    TOLERANCE_MW,
    Estimate,
    Floats,
    Horizon,
    Losses,
    Outcome,
    Paths,
    Process,
    States,
    System,
)


class Balance:
    """Sheds what load exceeds supply. A negative load is supply that may be spilled."""

    has_memory = False

    def __init__(self, system: System, *, pro_rata: bool) -> None:
        self._system, self._pro_rata, self._screen = system, pro_rata, Screen(system)

    def evaluate(self, states: States) -> Outcome:
        """Return the load shed at each bus in each state."""
        return self._balance(states)[0]

    def grade(self, states: States) -> Outcome:
        """Do as `evaluate`, with load over supply as the stress."""
        outcome, (load_mw, supply_mw) = self._balance(states)
        return outcome.graded(load_mw / np.maximum(supply_mw, TOLERANCE_MW))

    def follow(self, paths: Paths) -> Iterator[Losses]:
        """Yield the losses of `paths`, evaluating only the spells that a quick bound leaves."""
        for spells in self._screen.candidates(paths):
            yield Losses.among(spells, self.evaluate(spells.states))

    def solve(self, processes: Sequence[Process], horizon: Horizon) -> dict[str, Estimate]:
        """Return LOLE, EENS and LOLF from the capacity outage table."""
        return solve(self._system, processes, horizon)

    def _balance(self, states: States) -> tuple[Outcome, Floats]:
        from relsim_capacity._kernel import balance

        system, timeline = self._system, self._system.timeline
        values = np.ascontiguousarray(states.values, float)
        step = np.ascontiguousarray(states.step, np.int64)
        units = system.p_max_mw, timeline.unit_profile
        loads = system.p_peak_mw, timeline.load_profile, system.shedding_order
        shed_mw, totals_mw = np.zeros((len(step), len(system.buses))), np.empty((2, len(step)))
        balance(values, step, timeline.table, units, loads, self._pro_rata, shed_mw, totals_mw)
        return Outcome(shed_mw), totals_mw
