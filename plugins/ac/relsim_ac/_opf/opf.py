"""The evaluator `ac-opf`: screening, then a cache of solved states, then the solver."""

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from attrs import evolve

from relsim_ac._opf.conditions import Conditions, summarise
from relsim_ac._power_flow.network import TOLERANCE_MW, Network
from relsim_framework import Floats, Ints, Outcome, States, System

if TYPE_CHECKING:
    from relsim_ac._opf.margin import Margin
    from relsim_ac._opf.screen import Screen
    from relsim_ac._opf.solver import Solver

_MEMORY_BYTES = 100e6
_PAPER_ITERATIONS = 500
"""Belmudes et al. grade a loss as twice this, and any other state by its iterations."""


class _Solved(NamedTuple):
    shed_mw: Floats
    iterations: int
    cause: str


class OptimalPowerFlow:
    """Finds the least load that must be shed. Its parts are built when first needed."""

    def __init__(
        self,
        system: System,
        *,
        sharing: str,
        branch_limit: str,
        switch_shunts: bool,
        severity: str,
        screens: bool,
        solver: str,
    ) -> None:
        self.network = Network.of(system)
        self._sharing, self._severity, self._screens = sharing, severity, screens
        self._current, self._switch = branch_limit == "current", switch_shunts
        self._compiled = solver == "auto" and severity != "iterations"
        self._memory: dict[bytes, _Solved] = {}

    def evaluate(self, states: States) -> Outcome:
        """Return the load shed at each bus in each state."""
        return self._evaluate(states, screened=self._screens)[0]

    def grade(self, states: States) -> Outcome:
        """Do as `evaluate`, and give the stress."""
        if self._severity == "iterations":
            outcome, iterations = self._evaluate(states, screened=False)
            return outcome.graded(np.where(outcome.loss, 2, iterations / _PAPER_ITERATIONS))
        outcome = self.evaluate(states)
        load = np.maximum(self.network.system.load_mw(states), 0).sum(axis=1)
        grade = 1 + outcome.total_mw / np.maximum(load, TOLERANCE_MW)
        grade[~outcome.loss] = self._margin.grade(states[~outcome.loss])
        return outcome.graded(grade)

    @cached_property
    def solver(self) -> "Solver":
        """The solvers, set up for this network."""
        from relsim_ac._opf.solver import Solver

        even = self._sharing == "proportional"
        formulation = {"proportional": even, "current": self._current, "switch": self._switch}
        return Solver(self.network, compiled=self._compiled, **formulation)

    @cached_property
    def screen(self) -> "Screen":
        """The search for operating points that shed nothing."""
        from relsim_ac._opf.screen import Screen

        return Screen(self.network, current=self._current, switch=self._switch)

    @cached_property
    def _margin(self) -> "Margin":
        from relsim_ac._opf.margin import Margin

        return Margin(self.network)

    def _evaluate(self, states: States, *, screened: bool) -> tuple[Outcome, Ints]:
        rows = summarise(self.network, states)
        keys = rows.view(f"V{rows.itemsize * rows.shape[1]}").ravel()
        _, first, same = np.unique(keys, return_index=True, return_inverse=True)
        rows = rows[first]
        unproven = np.ones(len(rows), bool)
        if screened:
            unproven = ~self.screen.clears(Conditions.of(self.network, rows))
        shed = np.zeros((len(rows), len(self.network.load)))
        iterations, failed = np.zeros(len(rows), np.int64), np.zeros(len(rows), bool)
        causes: set[str] = set()
        for row in np.flatnonzero(unproven):
            shed[row], iterations[row], cause = self._solved(rows[row])
            if cause:
                failed[row], causes = True, causes | set(cause.split("; "))
        outcome = Outcome(shed[same], tolerance_mw=TOLERANCE_MW, cause="; ".join(sorted(causes)))
        return evolve(outcome, failed=failed[same] & outcome.loss), iterations[same]

    def _solved(self, row: Floats) -> _Solved:
        """Solve a state or recall it. When memory is full, the longest unused is forgotten."""
        key = row.tobytes()
        solved = self._memory.pop(key, None)
        if solved is None:
            given = Conditions.of(self.network, row)
            solution = self.solver.solve(given)
            shed = _without_residuals(solution.shed(given) * self.network.system.base_mva)
            solved = _Solved(shed, solution.iterations, solution.cause)
            if len(self._memory) * (1.2 * len(key) + 300) > _MEMORY_BYTES:
                del self._memory[next(iter(self._memory))]
        self._memory[key] = solved
        return solved


def _without_residuals(shed_mw: Floats) -> Floats:
    """Take out the little that an interior point leaves at every bus, unless that hides a loss."""
    total = shed_mw.sum()
    if total <= TOLERANCE_MW:
        return np.zeros_like(shed_mw)
    kept = np.where(shed_mw >= min(TOLERANCE_MW, shed_mw.max()), shed_mw, 0)
    return kept if kept.sum() > TOLERANCE_MW else shed_mw
