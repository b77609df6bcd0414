"""The verdict on states and paths when every unit can serve every load."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from attrs import frozen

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

if TYPE_CHECKING:
    from relsim_capacity._following import Screen


@frozen(eq=False, slots=False)
class Balance:
    """Sheds what load exceeds supply. A negative load is supply that may be spilled."""

    system: System
    sharing: str
    has_memory = False

    def evaluate(self, states: States) -> Outcome:
        """Return the load shed at each bus in each state."""
        return self._shed(*self._load_and_supply(states))

    def grade(self, states: States) -> Outcome:
        """Do as `evaluate`, with load over supply as the stress."""
        load, supply = self._load_and_supply(states)
        return self._shed(load, supply).graded(_total(load) / np.maximum(supply, TOLERANCE_MW))

    def follow(self, paths: Paths) -> Iterator[Losses]:
        """Yield the losses of `paths`, evaluating only the spells that a quick bound leaves."""
        for spells in self._screen.suspects(paths):
            yield Losses.among(spells, self.evaluate(spells.states))

    def solve(self, processes: Sequence[Process], horizon: Horizon) -> dict[str, Estimate]:
        """Return LOLE, EENS and LOLF from the capacity outage table."""
        return solve(self.system, processes, horizon)

    @cached_property
    def _screen(self) -> "Screen":
        from relsim_capacity._following import Screen  # numba loads only if there are paths

        return Screen(self.system)

    def _load_and_supply(self, states: States) -> tuple[Floats, Floats]:
        load, supply = self.system.load_mw(states), _total(self.system.capacity_mw(states))
        if load.min(initial=0) < 0:
            return np.maximum(load, 0), supply - _total(np.minimum(load, 0))
        return load, supply

    def _shed(self, load: Floats, supply: Floats) -> Outcome:
        shed, total = np.zeros(load.shape), _total(load)
        short = np.flatnonzero(total > supply)
        deficit = (total - supply)[short, None]
        if self.sharing == "proportional":
            shed[short] = load[short] * (deficit / total[short, None])
        else:
            cells = np.ix_(short, self.system.shedding_order)
            ranked = load[cells]
            shed[cells] = np.clip(deficit - (np.cumsum(ranked, axis=1) - ranked), 0, ranked)
        return Outcome(shed)


def _total(table: Floats) -> Floats:
    return table @ np.ones(table.shape[1])
