"""The program of one stretch of a path, and the order in which its aims are met."""

from typing import Any, NamedTuple

import numpy as np
from relsim_areas.dispatching import Charge, Greedy

from relsim_foresight._lp.program import Program
from relsim_foresight._lp.template import Template
from relsim_foresight._network import Network
from relsim_foresight._periods import SLACK_H, Periods
from relsim_foresight._ties import RULES, Shortage
from relsim_framework import TOLERANCE_MW, Bools, Floats, Ints, Paths, States

_SLACK_MWH = 2e-6


class Setting(NamedTuple):
    """What all the programs of a study share."""

    greedy: Greedy
    network: Network
    template: Template


class Plan(NamedTuple):
    """A dispatch from `start`. The arrays have a row for each planned period."""

    start: Charge
    cyclic: Bools
    """The stores that instead start with what they end with."""
    periods: Periods
    states: States
    energy_mwh: Floats
    """At each period's end."""
    output_mw: Floats
    shed_mw: Floats
    overdue_mw: Floats
    """(planned, stores)"""
    cause: str = ""
    """Why a tie was left unbroken, if one was."""


class Stretch:
    """The stores begin with `start`, or if `cyclic` with what they end the stretch with."""

    def __init__(
        self, setting: Setting, path: Paths, periods: Periods, start: Charge, cyclic: Bools
    ) -> None:
        self._setting, self._periods, self._start, self._cyclic = setting, periods, start, cyclic
        greedy, planned = setting.greedy, periods.planned
        self._states = greedy.states(path, periods.start_h[planned])
        self._hours = (periods.end_h - periods.start_h)[planned]
        self._stores = {name: values[planned] for name, values in periods.stores.items()}
        idle, most = np.zeros_like(self._stores["inflow_mw"]), self._stores["most_output_mw"]
        both = self._states[np.tile(np.arange(len(idle)), 2)]
        shed_mw = greedy.evaluate(both, np.vstack([idle, most]), totals_only=True).total_mw
        self._deficit_mw, self._least_mw = np.split(np.where(shed_mw > TOLERANCE_MW, shed_mw, 0), 2)

        moves = periods.transitions(greedy.borrows)
        (a, b, c), self._to_end = moves[:, :-1], moves[:, -1]
        wrapped = (
            a[0] * self._to_end[0],
            a[0] * self._to_end[1] + b[0],
            np.minimum(a[0] * self._to_end[2] + b[0], c[0]),
        )
        moves[:, 0] = np.where(cyclic, wrapped, moves[:, 0])
        data, bounds = self._data(a, b), self._bounds(c)
        self._program = Program(setting.template.matrix(data, bounds, start.energy_mwh, cyclic))
        self._add_deadlines(path.hours)

    def shed_least(self) -> None:
        """Leave the least energy unserved. Shed no load to charge a store, unless that saves."""
        program, excess = self._program, self._columns("excess")[:, 0]
        program.minimise(self._columns("unserved")[:, 0], self._hours)
        program.keep_optimal()
        if program.solution[excess].any():
            program.minimise(excess, self._hours)
            program.keep_optimal()
        if not (program.solution[excess] > TOLERANCE_MW / 10).any():
            program.confine(excess, upper=program.solution[excess])

    def break_ties(self, rule: str | None) -> None:
        """Settle how much load is lost in each period, by a `rule` or else as it stands."""
        program, hours = self._program, self._hours
        unserved, excess = self._columns("unserved")[:, 0], self._columns("excess")[:, 0]
        excess_mw = np.minimum(program.bounds[1, excess], program.solution[excess] @ hours / hours)
        most_mw = np.minimum(program.bounds[1, unserved], self._deficit_mw + excess_mw)
        rows = np.flatnonzero(most_mw > TOLERANCE_MW)
        if rule and len(rows) > 1 and program.solution[unserved].max() > TOLERANCE_MW:
            times = self._states.time_h[rows], hours[rows]
            RULES[rule](
                program, Shortage(unserved[rows], most_mw[rows], self._least_mw[rows] > 0, *times)
            )
        program.confine(unserved, upper=program.solution[unserved])
        if self._setting.greedy.borrows.any():
            program.integers = self._columns("cleared").ravel()
        else:
            program.keep_integers()

    def end_with(self, energy_mwh: Floats) -> None:
        """Require the stores to hold this much, which they can, at the stretch's end."""
        a, b, _ = self._to_end
        needed = (energy_mwh - _SLACK_MWH - b)[a > 0] / a[a > 0]
        self._program.add_rows(self._columns("energy")[-1, a > 0, None], 1.0, needed, np.inf)

    def stay_near(self, charge: Charge) -> None:
        """Hold as much of the energy in `charge` as can be, at the end of the period before it."""
        period = np.searchsorted(self._states.time_h, charge.time_h - SLACK_H) - 1
        energy = self._columns("energy")[period]
        lacking = self._program.add_columns(len(energy))
        self._program.add_rows(np.column_stack([energy, lacking]), 1.0, charge.energy_mwh, np.inf)
        self._program.minimise(lacking)
        self._program.keep_optimal()

    def plan(self) -> Plan:
        """Choose, of the dispatches that are left, the one that keeps the stores fullest."""
        system, borrows = self._setting.greedy.system, self._setting.greedy.borrows
        energy, shed, overdue = map(self._columns, ("energy", "shed", "overdue"))
        order = np.argsort(system.shedding_order) if shed.shape[1] > 1 else np.zeros(1)
        aims = (
            (energy, -1.0),
            (shed, 1e-3 * order / len(order)),
            (overdue, 1e4 * self._hours[:, None]),
        )
        costs = np.hstack([np.broadcast_to(cost, columns.shape) for columns, cost in aims])
        self._program.minimise(np.hstack([energy, shed, overdue]), costs, best_found=True)
        solution, overdue_mw = self._program.solution, np.zeros(energy.shape)
        overdue_mw[:, borrows] = solution[overdue]
        output_mw = solution[self._columns("output")[:, -len(borrows) :]]
        found = solution[energy], output_mw, solution[shed].clip(0), overdue_mw.clip(0)
        return Plan(self._start, self._cyclic, self._periods, self._states, *found)

    def _columns(self, name: str) -> Ints:
        return self._setting.template.columns(name, len(self._hours))

    def _data(self, carryover: Floats, refill: Floats) -> dict[str, Floats]:
        its, efficiencies = self._stores, ("charge", "inflow", "discharge")
        return {f"{each}_efficiency": its[f"{each}_efficiency"] for each in efficiencies} | {
            "hours": self._hours[:, None],
            "deficit": self._deficit_mw[:, None],
            "inflow": its["inflow_mw"],
            "carryover": carryover,
            "refill": refill,
            "debt_limit": its["energy_mwh"][:, self._setting.greedy.borrows],
        }

    def _bounds(self, most_at_start_mwh: Floats) -> dict[str, tuple[Any, Any]]:
        its, borrows = self._stores, self._setting.greedy.borrows
        output_mw = -np.minimum(its["withdrawal_mw"], its["charge_mw"]), its["most_output_mw"]
        return self._setting.network.bounds(self._states, output_mw) | {
            "charge": (0, its["charge_mw"]),
            "stored_inflow": (0, its["inflow_mw"]),
            "discharge": (0, its["discharge_mw"]),
            "energy_at_start": (np.where(borrows, -np.inf, 0), most_at_start_mwh),
            "energy": (its["most_mwh"] - its["energy_mwh"], its["most_mwh"]),
            "overdue": (0, np.inf),
            "unserved": (0, np.inf),
            "excess": (0, np.inf),
        }

    def _add_deadlines(self, horizon_h: float) -> None:
        """Require a debt that begins after a `cleared` period to be cleared when it is due."""
        greedy, planned = self._setting.greedy, self._periods.planned
        step_h, start_h = greedy.system.step_h, self._states.time_h
        end_h, place = self._periods.end_h[planned], np.flatnonzero(planned)
        follows = np.diff(place, prepend=-2) == 1
        for cleared, store in zip(
            self._columns("cleared").T, np.flatnonzero(greedy.borrows), strict=True
        ):
            due_h = (np.floor(start_h / step_h + 1e-6) + 1) * step_h + self._stores["payback_h"][
                :, store
            ]
            if self._start.energy_mwh[store] < 0:
                due_h[0] = max(self._start.due_h[store], end_h[0])
            due_h = np.minimum(np.ceil(due_h / step_h - 1e-6) * step_h, horizon_h)
            last = np.searchsorted(end_h, due_h - 1e-6 * step_h)
            first = np.flatnonzero(last < len(end_h))
            first = first[place[last[first]] - place[first] == last[first] - first]
            if not len(first):
                continue
            within = first[:, None] + np.arange(-1, (last[first] - first).max() + 1)
            terms = (within <= last[first, None]).astype(float)
            terms[:, 0] = -1.0 * follows[first]
            columns = cleared[within.clip(0, len(cleared) - 1)]
            self._program.add_rows(columns, terms, 1.0 * ~follows[first], np.inf)
