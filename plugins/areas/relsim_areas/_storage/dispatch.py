"""Dispatches stores under any evaluator, by asking it only how much load it would shed."""

from collections.abc import Callable

import numpy as np

from relsim_areas._storage.as_generators import StorageAsGenerators
from relsim_areas._storage.rules import HIGH, IDLE, LOW, OUTPUT, RANK
from relsim_framework import Bools, Floats, Ints, States

_MOST_PROBES = 30


def dispatch(stores: StorageAsGenerators, states: States, storage_states: Floats) -> Bools:
    """Fill in `OUTPUT`, of (n, stores, 8). Return which states still have loss of load.

    With every store giving all it can, the least load is shed. Each store in turn then gives
    less, and after that takes more, for as long as no more load is shed.
    """
    storage_states[..., OUTPUT] = storage_states[..., LOW]
    loss = stores.evaluate(states, storage_states[..., LOW]).loss
    if not len(tight := np.flatnonzero(loss)):
        return loss
    states, storage_state = states[tight], storage_states[tight]
    output = storage_state[..., HIGH].copy()
    best = stores.evaluate(states, output)
    least, loss[tight] = best.total_mw, best.loss
    allowed = np.where(best.loss, best.tolerance_mw / 2, (best.tolerance_mw - least) / 2)
    every = np.arange(len(tight))
    for goal in IDLE, LOW:
        for store in np.argsort(storage_state[..., RANK], axis=1, kind="stable").T:

            def excess(rows: Ints, mw: Floats, store: Ints = store) -> Floats:
                trial = output[rows]
                trial[np.arange(len(rows)), store[rows]] = mw
                return stores.evaluate(states[rows], trial).total_mw - least[rows]

            now, own = output[every, store], storage_state[every, store]
            discharging = (now > own[:, IDLE]) & (goal == LOW)
            floor = np.where(discharging, now, own[:, goal])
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
