"""Dispatches stores under any evaluator, by asking it only how much load it would shed."""

from collections.abc import Callable

import numpy as np

from relsim_areas._storage.as_generators import StorageAsGenerators
from relsim_areas._storage.one_store import HIGH, IDLE, LOW, OUTPUT, RANK
from relsim_framework import TOLERANCE_MW, Bools, Floats, Ints, States

_MOST_PROBES = 30
_NUDGE = 100
"""By how many times the evaluator's tolerance an output is lowered, to see if that matters."""


class Probes:
    """The total curtailment in some states for trial outputs, with a record of solver failures."""

    def __init__(self, stores: StorageAsGenerators, states: States) -> None:
        self._stores, self._states = stores, states
        self.failed, self.cause = np.zeros(len(states), bool), ""
        self.tolerance_mw = TOLERANCE_MW

    def __call__(self, rows: Ints, output_mw: Floats) -> Floats:
        """Return the MW shed in `rows` when the stores give `output_mw`, (rows, stores)."""
        if not len(rows):
            return np.zeros(0)
        outcome = self._stores.evaluate(self._states[rows], output_mw, totals_only=True)
        self.tolerance_mw, self.cause = outcome.tolerance_mw, self.cause or outcome.cause
        if outcome.failed is not None:
            self.failed[rows[outcome.failed]] = True
        return outcome.total_mw


def confirm(shed: Probes, rows: Ints, storage_states: Floats) -> tuple[Bools, Bools]:
    """Return where `OUTPUT` is proved to be what `dispatch` gives, and where load is then shed.

    The outputs must follow the merit order. They are right if they shed the least, and no store
    can give a little less or take a little more: by convexity it then cannot by any amount.
    """
    low, high, output = (storage_states[..., each] for each in (LOW, HIGH, OUTPUT))
    total_mw = shed(rows, output)
    right = (total_mw <= shed.tolerance_mw / 2) | (output >= high).all(axis=1)
    row, store = np.nonzero(right[:, None] & (output > low))
    trial, lower = output[row], output[row, store] - _NUDGE * shed.tolerance_mw
    trial[np.arange(len(row)), store] = np.maximum(lower, low[row, store])
    right[row[~(shed(rows[row], trial) > total_mw[row] + shed.tolerance_mw)]] = False
    return right, ~(total_mw <= shed.tolerance_mw)


def dispatch(shed: Probes, rows: Ints, storage_states: Floats) -> Bools:
    """Fill in `OUTPUT`, of (rows, stores, 8). Return where there is still a loss of load.

    With every store giving all it can, the least load is shed. Each store in turn then gives
    less, and after that takes more, for as long as no more load is shed.
    """
    storage_states[..., OUTPUT] = storage_states[..., LOW]
    most = shed(rows, storage_states[..., LOW])
    loss = ~(most <= shed.tolerance_mw)
    if not len(tight := np.flatnonzero(loss)):
        return loss
    rows, limits, most = rows[tight], storage_states[tight], most[tight]
    output, tolerance_mw = limits[..., HIGH].copy(), shed.tolerance_mw
    least = shed(rows, output)
    loss[tight] = ~(least <= tolerance_mw)
    allowed = np.where(loss[tight], tolerance_mw, tolerance_mw - least) / 2
    of_no_use = np.abs(most - least) <= allowed
    output[of_no_use] = limits[of_no_use, :, LOW]
    every = np.arange(len(tight))
    for goal in IDLE, LOW:
        for store in np.argsort(limits[..., RANK], axis=1, kind="stable").T:

            def excess(some: Ints, mw: Floats, store: Ints = store) -> Floats:
                trial = output[some]
                trial[np.arange(len(some)), store[some]] = mw
                return shed(rows[some], trial) - least[some]

            now, own = output[every, store], limits[every, store]
            discharging = (now > own[:, IDLE]) & (goal == LOW)
            floor = np.where(discharging, now, np.minimum(own[:, goal], now))
            output[every, store] = _lowest(excess, floor, now, allowed)
    storage_states[tight, :, OUTPUT] = output
    return loss


def _lowest(
    excess: Callable[[Ints, Floats], Floats], bad: Floats, good: Floats, allowed: Floats
) -> Floats:
    """Return the lowest values in [`bad`, `good`] whose `excess` is no more than `allowed`.

    Least shedding is convex in a store's output, so a secant through two points that shed too
    much never overshoots, and is exact on the last linear piece. Whatever the evaluator, the
    value that is returned has been tried.
    """
    rows, over = np.flatnonzero(bad < good), np.zeros(len(bad))
    if len(rows):
        over[rows] = excess(rows, bad[rows])
    good = np.where(over <= allowed, bad, good)
    slope, measured = np.full(len(bad), 2.0), np.zeros(len(bad), bool)
    for _ in range(_MOST_PROBES):
        gap, step = good - bad, over / slope
        step = np.where(measured, step, np.minimum(step, gap / 2))
        if not len(rows := np.flatnonzero(gap - step > allowed / 8)):
            break
        trial = (bad + step)[rows]
        found = excess(rows, trial)
        fine = found <= allowed[rows]
        passed, failed = rows[fine], rows[~fine]
        good[passed] = trial[fine]
        bad[passed] = np.where(measured[passed], trial[fine], bad[passed])
        slope[passed] *= 4
        fall = (over[failed] - found[~fine]) / step[failed]
        bad[failed], over[failed] = trial[~fine], found[~fine]
        slope[failed], measured[failed] = np.fmax(fall, 1e-12), fall > 1e-6
    return good
