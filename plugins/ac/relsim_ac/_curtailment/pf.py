"""The evaluator `ac-pf`: the compiled power flow, and the last-feasible rule on paths."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from attrs import evolve

from relsim_ac._curtailment.intact import Intact, clear_intact, intact_of
from relsim_ac._curtailment.relief import SHORT, UNSOLVED
from relsim_ac._curtailment.state_evaluation import FlowResults, evaluate_states
from relsim_ac._power_flow.network import TOLERANCE_MW, Network
from relsim_ac._power_flow.records import Rules, grid_of
from relsim_framework import Floats, Ints, Losses, Outcome, Paths, Spells, States, System
from relsim_framework.restarting import Carried


class PowerFlow:
    """Evaluates states by their power flow. The carry is the last feasible state and its step."""

    def __init__(
        self,
        system: System,
        *,
        dispatch: str,
        sharing: str,
        reactive_limits: bool,
        voltage_control: bool,
        branch_limit: str,
        curtailment: str,
        importance: str,
    ) -> None:
        self._system, self._network = system, Network.of(system)
        self._grid = grid_of(self._network)
        self._rules = Rules(
            infinite_slack=dispatch == "slack",
            proportional=sharing == "proportional",
            reactive_limits=reactive_limits,
            current_limits=branch_limit == "current",
            voltage_control=voltage_control,
            from_midpoint=importance == "midpoint",
            base_mva=system.base_mva,
            least_cut=2 * TOLERANCE_MW / system.base_mva,
        )
        self._ratings_vary = any(branch.rating_profile for branch in system.branches)
        self.has_memory = curtailment == "last-feasible"
        usual = self.flows(intact(system)).voltage[0]
        self._grid.buses["usual"] = np.where(np.abs(usual) > 0.7, usual, self._grid.buses["idle"])

    def flows(self, states: States) -> FlowResults:
        """Only solve the power flows. The stress is then the share of capacity that is needed."""
        return self._evaluate(states, voltages=True)

    def evaluate(self, states: States) -> Outcome:
        """Return the power curtailed at each bus in each state."""
        return self.grade(states)

    def grade(self, states: States) -> Outcome:
        """Do as `evaluate`, with the importance function as the stress."""
        return _outcome(self._evaluate(states))

    def first_carry(self, count: int) -> Floats:
        """Return the memory of paths that have seen no feasible state."""
        return np.full((count, self._system.columns.width + 1), np.nan)

    def resume(self, spells: Spells, carry: Floats, hours: float) -> Carried:
        """Evaluate consecutive spells of each path."""
        states, sample, spell = spells.states, spells.sample, np.arange(len(spells.sample))
        results = self._evaluate(states)
        outcome = _outcome(results)
        loss = outcome.loss
        first = np.searchsorted(sample, np.arange(len(carry) + 1))
        # Each spell remembers the one before it, unless that was a loss or another path's.
        before, last = np.empty((len(spell), carry.shape[1])), first[1:] - 1
        before[1:, :-1], before[1:, -1] = states.values[:-1], states.step[:-1]
        before[first[:-1]] = carry
        if loss.any():
            passes_on = np.roll(loss, 1)
            passes_on[first[:-1]] = False
            before = before[np.maximum.accumulate(np.where(passes_on, 0, spell))]
            if self.has_memory and len(
                rows := np.flatnonzero(loss & (results.faults & SHORT == 0))
            ):
                outcome.shed_mw[rows] = self._last_feasible_curtailment(
                    states[rows], before[rows], outcome.shed_mw[rows]
                )
        own = np.column_stack([states.values[last], states.step[last]])
        after = np.where(loss[last, None], before[last], own)
        return Carried(spell, states.time_h, outcome, before, after)

    def follow(self, paths: Paths) -> Iterator[Losses]:
        """Yield the losses of whole paths."""
        carry, parts = self.first_carry(len(paths)), []
        for spells in paths.spells(self._system.timeline, self._system.columns.width):
            these = slice(spells.sample[0], spells.sample[-1] + 1)
            leg = evolve(spells, sample=spells.sample - these.start)
            carried = self.resume(leg, carry[these], paths.hours)
            carry[these] = carried.after
            parts.append(Losses.among(spells, carried.outcome))
            if spells.end_h[-1] == paths.hours:
                yield Losses.joined(parts)
                parts = []

    def _evaluate(self, states: States, *, voltages: bool = False) -> FlowResults:
        count, buses, table = len(states), len(self._system.buses), self._system.timeline.table
        fits = states.values.shape == (count, self._system.columns.width)
        if not fits or (count and not 0 <= states.step.min() <= states.step.max() < len(table)):
            raise ValueError("these states are not this system's")  # the kernel checks no index
        results = FlowResults(
            shed_mw=np.zeros((count, buses)),
            stress=np.empty(count),
            faults=np.zeros(count, np.int8),
            cleared=np.zeros(count, bool),
            voltage=np.empty((count * voltages, buses), complex),
        )
        values = np.require(self._rated(states), float, ["C", "W"])
        step: Ints = np.require(states.step, np.int64, ["C", "W"])
        if not voltages and self._intact:
            given = self._intact, self._grid, self._rules, (values, step, table)
            clear_intact(*given, results.stress, results.cleared)
        evaluate_states(self._grid, self._rules, values, step, table, results)
        return results

    @cached_property
    def _intact(self) -> Intact | None:
        """The base case, if it keeps every limit, so that many states near it will too."""
        base, table = intact(self._system), self._system.timeline.table
        if self.flows(base).faults[0]:
            return None
        found = intact_of(self._grid, self._rules, table[base.step[0]], base.values.shape[1])
        given, cleared = (self._rated(base), base.step, table), np.zeros(1, bool)
        if found:
            clear_intact(found, self._grid, self._rules, given, np.zeros(1), cleared)
        return found if cleared[0] else None

    def _rated(self, states: States) -> Floats:
        """Return the states' values, with each branch's scaled by its rating's profile."""
        if not self._ratings_vary:
            return states.values
        values = states.values.copy()
        values[:, self._system.columns.branches] = self._network.branch_share(states)
        return values

    def _last_feasible_curtailment(
        self, states: States, carry: Floats, otherwise: Floats
    ) -> Floats:
        """Apply equation 17, where the last feasible state had the same ratings."""
        feasible = States.of(carry[:, :-1], np.nan_to_num(carry[:, -1]).astype(np.int64))
        equipment = np.arange(self._system.columns.storages.start)
        equipment = np.delete(equipment, np.flatnonzero(self._grid.units["must_take"]))
        same = (self._rated(states) == self._rated(feasible))[:, equipment].all(axis=1)
        size = np.abs(self._nodal_mw(states) - self._nodal_mw(feasible))
        size[:, self._grid.buses["slack"]] = 0
        return np.where((same & (size.sum(axis=1) > TOLERANCE_MW))[:, None], size, otherwise)

    def _nodal_mw(self, states: States) -> Floats:
        """Return the power at each bus that is not dispatched: must-take output less load."""
        system, units = self._system, self._grid.units
        taken = np.flatnonzero(units["must_take"])
        factor = (
            states.values[:, taken] * system.timeline.table[states.step][:, units["profile"][taken]]
        )
        nodal = -system.load_mw(states)
        output = factor * units["s_set"].real[taken] * system.base_mva
        np.add.at(nodal.T, units["bus"][taken], output.T)
        return nodal


def intact(system: System) -> States:
    """Return the one state with everything in service, at the step of the highest load."""
    return States.of(np.ones((1, system.columns.width)), int(np.argmax(system.total_load_mw)))


def _outcome(results: FlowResults) -> Outcome:
    outcome = Outcome(results.shed_mw, tolerance_mw=TOLERANCE_MW)
    failed = (results.faults & UNSOLVED > 0) & outcome.loss
    cause = "Newton-Raphson: no power flow solution" if failed.any() else ""
    return evolve(outcome, failed=failed, cause=cause).graded(results.stress)
