"""The compiled rules for one store: its power limits, and its state of charge.

A dispatch is planned to last until the end of the step, and planned afresh if anything changes
before then. So nothing depends on when the next change will come.
"""

from typing import TypeAlias

import numpy as np

from relsim_areas._storage import fleet as field
from relsim_areas._storage.fleet import Fleet, Limits
from relsim_framework import Bools, Floats, Ints
from relsim_framework.compiling import inner, kernel

# The columns of a path's `storage_state`, which has a row for each store.
ENERGY_MWH = 0
"""The energy stored; for demand response, the energy borrowed."""
DUE = 1
"""When borrowed energy must have been paid back."""
LOW, IDLE, HIGH = 2, 3, 4
"""Output to the grid when charging all it can, when passing on its inflow, and at most."""
RANK = 5
"""The highest discharges first, and the lowest charges first."""
OUTPUT, OVERDUE = 6, 7

SLACK = 1e-6
"""Of a step, or of a unit that is rounded to: more than rounding error, and no more."""
_TINY_MWH = 1e-9
_Times: TypeAlias = tuple[float, float, float, float]
"""Now, when the dispatch stops, the end of the step, and the end of the horizon."""


def initial_state(fleet: Fleet, rows: Ints) -> Floats:
    """Return the state, (paths, stores, 8), of paths that begin at `rows` of the timeline."""
    size, storage_state = fleet.size, np.zeros((len(rows), len(fleet.size), 8))
    energy = size[:, field.ENERGY] * fleet.table[rows][:, fleet.profile[:, field.ENERGY]]
    storage_state[..., ENERGY_MWH] = energy * size[:, field.INITIAL] * (size[:, field.PAYBACK] == 0)
    return storage_state


@inner
def _down(amount: float, unit: float) -> float:
    return float(np.floor(amount / unit + SLACK) * unit) if unit else amount


@inner
def _carried(held: float, factor: float, step_h: float, unit: float) -> float:
    if factor != 1:
        held *= factor**step_h
    return float(np.rint(held / unit) * unit) if unit else held


@inner
def _limits(fleet: Fleet, store: int, row: int, available: float) -> Limits:
    """Return a store's limits at a row of the timeline."""
    size, profile, table, _ = fleet
    share = max(available, 0.0)
    return Limits(
        size[store, 0] * table[row, profile[store, 0]] * share,
        size[store, 1] * table[row, profile[store, 1]] * share,
        size[store, 2] * table[row, profile[store, 2]] * share,
        size[store, 3] * table[row, profile[store, 3]],
        size[store, 4] * table[row, profile[store, 4]],
        size[store, 5] * table[row, profile[store, 5]],
        size[store, 6] * table[row, profile[store, 6]],
        size[store, 7] * table[row, profile[store, 7]],
        size[store, 8] * table[row, profile[store, 8]],
        size[store, 9] * table[row, profile[store, 9]],
    )


@inner
def _charge_efficiencies(size: Floats, its: Limits) -> tuple[float, float]:
    """Return what a store gains for each MWh that it takes from the grid, and from its inflow."""
    efficiency = its.charge_efficiency
    if size[field.PAYBACK] and size[field.PRAS_BORROWING]:
        efficiency = 1 / efficiency
    return efficiency, size[field.INFLOW_EFFICIENCY] or efficiency


@inner
def step_at(now: float, step_h: float, hours: float) -> tuple[int, float]:
    """Return the step that a time lies in, and when it ends."""
    step = int(now / step_h + SLACK)
    end = (step + 1) * step_h
    return step, hours if end > hours - SLACK * step_h else end


@inner
def merit_order(storage_state: Floats, ties: Ints, queue: Ints) -> None:
    """Put the stores in `queue` by rising `RANK`, and in the order of `ties` where it is equal."""
    for done in range(len(ties)):
        place, store = done, ties[done]
        while place and storage_state[queue[place - 1], RANK] > storage_state[store, RANK]:
            queue[place] = queue[place - 1]
            place -= 1
        queue[place] = store


@inner
def copy_state(storage_state: Floats, to: Floats) -> None:
    """Copy one path's state."""
    for store in range(storage_state.shape[0]):
        for entry in range(storage_state.shape[1]):
            to[store, entry] = storage_state[store, entry]


@inner
def power_limits(
    fleet: Fleet, row: int, available: Floats, storage_state: Floats, now: float, end: float
) -> None:
    """Fill in `LOW`, `IDLE`, `HIGH` and `RANK`, for the time from `now` to the step's `end`."""
    size, step_h = fleet.size, fleet.step_h
    left_h, into_step = end - now, now / step_h - np.floor(now / step_h + SLACK)
    for store in range(len(size)):
        its = _limits(fleet, store, row, available[store])
        held, unit = storage_state[store, ENERGY_MWH], size[store, field.UNIT_MW]
        if into_step < SLACK:
            held = _carried(held, its.carryover_per_h, step_h, size[store, field.UNIT_MWH])
        if size[store, field.PAYBACK]:
            window_h = storage_state[store, DUE] - end if held > 0 else its.payback_h
            usable, room = max(its.energy_mwh - held, 0.0) * (its.payback_h > 0), held
            rank = -1 / (1 + max(window_h, 0.0))
        else:
            held = usable = min(held, its.energy_mwh)
            room = its.energy_mwh - held
            rank = (
                held * its.discharge_efficiency / its.discharge_mw if its.discharge_mw else np.inf
            )
            rank = np.rint(rank) if unit else rank
        discharge = min(its.discharge_mw, _down(usable * its.discharge_efficiency / left_h, unit))
        efficiency, of_inflow = _charge_efficiencies(size[store], its)
        filling_mw = room / efficiency / left_h
        if of_inflow != efficiency:
            inflow_mw = min(its.inflow_mw, room / of_inflow / left_h)
            filling_mw += inflow_mw * (1 - of_inflow / efficiency)
        charge = min(its.charge_mw, _down(filling_mw, unit))
        storage_state[store, ENERGY_MWH], storage_state[store, RANK] = held, rank
        storage_state[store, LOW] = min(
            max(its.inflow_mw - charge, -its.withdrawal_mw), its.injection_mw
        )
        storage_state[store, IDLE] = min(its.inflow_mw, its.injection_mw)
        storage_state[store, HIGH] = min(its.inflow_mw + discharge, its.injection_mw)


@inner
def update_state_of_charge(
    fleet: Fleet, row: int, available: Floats, storage_state: Floats, times: _Times
) -> bool:
    """Run the stores at `OUTPUT`, and fill in `OVERDUE`. Return whether all are now at rest.

    A store is at rest when only a shortfall can change it.
    """
    size, profile, _, step_h = fleet
    now, stop, end, hours = times
    left_h, resting = end - now, True
    for store in range(len(size)):
        its = _limits(fleet, store, row, available[store])
        held, unit = storage_state[store, ENERGY_MWH], size[store, field.UNIT_MWH]
        taken_mwh = min(its.inflow_mw - storage_state[store, OUTPUT], its.charge_mw) * left_h
        if taken_mwh > 0:
            efficiency, of_inflow = _charge_efficiencies(size[store], its)
            spared_mwh = min(taken_mwh, its.inflow_mw * left_h) * (of_inflow - efficiency)
            gain = -_down(-taken_mwh * efficiency - spared_mwh, unit)
        elif size[store, field.PAYBACK] and size[store, field.PRAS_BORROWING]:
            gain = _down(taken_mwh * its.discharge_efficiency, unit)
        else:
            gain = _down(taken_mwh / its.discharge_efficiency, unit)
        if size[store, field.PAYBACK]:
            if held == 0:
                storage_state[store, DUE] = end + its.payback_h
            owed = max(held - gain, 0.0)
            expires = end >= min(storage_state[store, DUE], hours) - SLACK * step_h
            after = 0.0 if expires else min(owed, its.energy_mwh)
            storage_state[store, OVERDUE] = (owed - after) / left_h
        else:
            after = min(max(held + gain, 0.0), its.energy_mwh)
        held += (after - held) * (stop - now) / left_h
        held = storage_state[store, ENERGY_MWH] = held if held > _TINY_MWH else 0.0

        if size[store, field.PAYBACK]:
            resting &= held == 0
            continue
        source = size[store, field.INFLOW] + size[store, field.WITHDRAWAL]
        sealed = min(size[store, field.CHARGE], source) == 0
        constant = profile[store, field.ENERGY] + profile[store, field.CARRYOVER] == 0
        keeps = constant and _carried(held, its.carryover_per_h, step_h, unit) == held
        full = held >= its.energy_mwh - _TINY_MWH
        resting &= (keeps and (full or sealed)) or (sealed and held == 0)
    return resting


@kernel
def power_limits_of_all(
    fleet: Fleet, rows: Ints, available: Floats, storage_states: Floats, now: Floats, end: Floats
) -> None:
    """Do as `power_limits` for many paths."""
    for path in range(len(rows)):
        power_limits(fleet, rows[path], available[path], storage_states[path], now[path], end[path])


@kernel
def update_all(
    fleet: Fleet, rows: Ints, available: Floats, storage_states: Floats, times: Floats, hours: float
) -> Bools:
    """Do as `update_state_of_charge` for many paths; `times` is (3, paths)."""
    resting = np.empty(len(rows), np.bool_)
    for path in range(len(rows)):
        own = times[0, path], times[1, path], times[2, path], hours
        resting[path] = update_state_of_charge(
            fleet, rows[path], available[path], storage_states[path], own
        )
    return resting
