"""The evaluator: screens first, and the solver for what they leave."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from relsim_dc_opf._chronology.passes import Passes
from relsim_dc_opf._network.grid import can_screen
from relsim_dc_opf._screen import Screen
from relsim_framework import (
    CELLS,
    Bools,
    Floats,
    Losses,
    Outcome,
    Paths,
    RunError,
    Spells,
    States,
    System,
)

if TYPE_CHECKING:
    from relsim_dc_opf._lp.solver import Solver

_MOST_BREAKDOWNS = 10
"""The screens' successes would hide from the run loop that the solver never works."""


class DcEvaluator:
    """Minimum load shedding, for states and for paths."""

    has_memory = False

    def __init__(
        self,
        system: System,
        sharing: str,
        screens: bool,
        extend: Callable[[Any, System], None] | None,
    ) -> None:
        self.system, self.sharing, self.extend = system, sharing, extend
        self.screen = Screen(system, by_priority=sharing == "priority")
        self.screens = screens and not extend and can_screen(system)
        # Compile, or refuse an extension, before the run's work begins.
        _ = self.screen.base_dispatch_pu if self.screens else self.solver

    @cached_property
    def solver(self) -> "Solver":
        """Built on first need, since most studies never have any."""
        from relsim_dc_opf._lp.solver import Solver

        return Solver(self.system, self.sharing, self.extend)

    @cached_property
    def passes(self) -> Passes:
        """Built on first need, since snapshots have none."""
        return Passes(self.screen, screens=self.screens)

    def evaluate(self, states: States) -> Outcome:
        """Return the load shed at each bus in each state."""
        if not self.screens:
            return self.solver.solve(states)
        shed, proved = self.screen.settle(states)
        failed, cause = np.zeros(len(states), bool), ""
        if len(rest := np.flatnonzero(~proved)):
            solved = self.solver.solve(states[rest])
            shed[rest], failed[rest], cause = solved.shed_mw, solved.failed, solved.cause
            if self.solver.breakdowns >= _MOST_BREAKDOWNS and not self.solver.solved:
                raise RunError(f"dc-opf: the solver failed on every state put to it ({cause}).")
        return Outcome(shed, failed=failed, cause=cause)

    def rating_sensitivity(self, states: States) -> Floats:
        """Return the fall in MW shed for each MW added to one rating, (n, branches + links).

        The MW is added to the stated rating (a link's both ways), which the state's outages and
        profiles then scale. It is 0 where the solver fails.
        """
        system = self.system
        deficit = system.load_mw(states).sum(axis=1) - system.capacity_mw(states).sum(axis=1)
        outcome = self.evaluate(states)
        congested = outcome.total_mw > np.maximum(deficit, 0) + outcome.tolerance_mw
        if self.screens:
            congested &= ~self.screen.uncongested(states)
        benefit = np.zeros((len(states), len(system.branches) + len(system.links)))
        if congested.any():
            benefit[congested] = self.solver.rating_sensitivity(states[congested])
        return benefit

    def grade(self, states: States) -> Outcome:
        """Do as `evaluate`, and give the stress. On a loss it is 1 plus the share of load shed."""
        outcome = self.evaluate(states)
        loss = outcome.loss
        grade = self.screen.stress(states, ~loss)
        load = np.maximum(self.system.load_mw(states[loss]), 0).sum(axis=1)
        grade[loss] = 1 + outcome.total_mw[loss] / load
        return outcome.graded(grade)

    def follow(self, paths: Paths) -> Iterator[Losses]:
        """Yield the losses of `paths`, looking hour by hour only where a window is in doubt."""
        parts: list[Losses] = []
        for spells in self.passes.doubtful(paths):
            losses = Losses.among(spells, self.evaluate(spells.states))
            full = sum(map(len, parts)) * self.system.columns.width > CELLS
            if full and len(losses) and losses.sample[-1] > parts[-1].sample[-1]:
                ending = losses.sample == parts[-1].sample[-1]
                yield Losses.joined([*parts, _rows(losses, ending)])
                parts, losses = [], _rows(losses, ~ending)
            if len(losses):
                parts.append(losses)
        yield Losses.joined(parts or [self._no_losses])

    @cached_property
    def _no_losses(self) -> Losses:
        states = States.of(np.ones((0, self.system.columns.width)))
        nothing = Outcome(np.zeros((0, len(self.system.buses))))
        return Losses.among(Spells(states.step, states, states.time_h), nothing)


def _rows(losses: Losses, rows: Bools) -> Losses:
    kept = losses.sample[rows], losses.states[rows], losses.duration_h[rows], losses.shed_mw[rows]
    failed = np.zeros(len(kept[0]), bool) if losses.failed is None else losses.failed[rows]
    return Losses(*kept, None, int(failed.sum()), failed=failed, cause=losses.cause)
