"""Cuts a stretch of a path into periods, and finds those in which there is anything to decide.

Where every store can charge at full power with no load shed, doing so is optimal, since more
stored energy never does harm. Such periods need no variables: a run of them takes a store from
energy e to min(a e + b, c).
"""

from typing import NamedTuple

import numpy as np
from relsim_areas.dispatching import Charge, Greedy

from relsim_framework import CELLS, Bools, Floats, Paths, States
from relsim_framework.compiling import kernel

SLACK_H = 1e-9


class Periods(NamedTuple):
    """Spells in which nothing changes, within one step each."""

    start_h: Floats
    end_h: Floats
    stores: dict[str, Floats]
    """The stores' fields, (periods, stores), and those that `_derived` adds."""
    planned: Bools
    """Those that the program must hold."""

    def transitions(self, borrows: Bools) -> Floats:
        """Return a, b and c from the end of each planned period to the start of the next.

        The shape is (3, planned + 1, stores): from the stretch's start first, and to its end last.
        """
        gain = self.stores["most_gain_mw"] * (self.end_h - self.start_h)[:, None]
        carryover, most = self.stores["carryover"], self.stores["most_mwh"]
        return _compose(carryover, gain, most, self.planned, borrows)


def periods_of(
    greedy: Greedy, path: Paths, start: Charge, end_h: float, plan_until_h: float
) -> Periods:
    """Cut the path from `start` to `end_h`. All periods before `plan_until_h` are planned."""
    step_h, now = greedy.system.step_h, start.time_h
    steps = np.arange(np.ceil(now / step_h - 1e-6), np.ceil(end_h / step_h - 1e-6)) * step_h
    events = path.time_h[slice(*np.searchsorted(path.time_h, [now, end_h - SLACK_H]))]
    start_h = np.sort(np.concatenate([[now], steps.clip(now), events]))
    start_h = start_h[np.diff(start_h, prepend=-1) > SLACK_H]
    begins_step = np.zeros(len(start_h), bool)
    begins_step[np.searchsorted(start_h, steps.clip(now), "right") - 1] = True

    parts, tight, rows = [], [], max(1, CELLS // greedy.system.columns.width)
    for first in range(0, len(start_h), rows):
        states = greedy.states(path, start_h[first : first + rows])
        parts.append(_derived(greedy, states, begins_step[first : first + rows]))
        tight.append(greedy.evaluate(states, parts[-1]["filling_mw"], totals_only=True).loss)
    stores = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    planned = np.concatenate(tight) | (start_h < plan_until_h - SLACK_H)
    if greedy.borrows.any():  # a debt must be followed until it falls due
        owed_until_h = np.where(start.energy_mwh < 0, start.due_h, -np.inf).max()
        due_h = np.where(planned, start_h + step_h + stores["payback_h"].max(), -np.inf)
        planned |= start_h < np.maximum.accumulate(due_h).clip(owed_until_h) + step_h
    return Periods(start_h, np.append(start_h[1:], end_h), stores, planned)


def _derived(greedy: Greedy, states: States, begins_step: Bools) -> dict[str, Floats]:
    its = greedy.fields(states)
    inflow, efficiency = its["inflow_mw"], its["charge_efficiency"]
    of_inflow = np.maximum(its["inflow_efficiency"], efficiency)
    discharge = its["discharge_mw"] * ((its["payback_h"] > 0) | ~greedy.borrows)
    charge = np.minimum(its["charge_mw"], inflow + its["withdrawal_mw"])
    return its | {
        "inflow_efficiency": of_inflow,
        "discharge_mw": discharge,
        "carryover": its["carryover_per_h"] ** (greedy.system.step_h * begins_step[:, None]),
        "most_mwh": its["energy_mwh"] * ~greedy.borrows,
        "most_gain_mw": charge * efficiency + np.minimum(charge, inflow) * (of_inflow - efficiency),
        "filling_mw": np.minimum(inflow - charge, its["injection_mw"]),
        "most_output_mw": np.minimum(inflow + discharge, its["injection_mw"]),
    }


@kernel
def _compose(
    carryover: Floats, gain: Floats, most: Floats, planned: Bools, borrows: Bools
) -> Floats:
    found = np.empty((3, np.count_nonzero(planned) + 1, len(borrows)))
    for store in range(len(borrows)):
        a, b, c, row = 1.0, 0.0, 1e30, 0
        for period in range(len(planned)):
            share, added = carryover[period, store], 0.0 if planned[period] else gain[period, store]
            a, c = share * a, min(share * c + added, most[period, store])
            b = min(share * b + added, c)
            if planned[period]:
                found[0, row, store], found[1, row, store], found[2, row, store] = a, b, c
                a, b, c, row = 1.0, 0.0, 1e30, row + 1
            elif borrows[store] or b == c:
                a, b = 0.0, c  # a debt has been cleared by now, or the store is full
        found[0, row, store], found[1, row, store], found[2, row, store] = a, b, c
    return found
