"""Compiled loops: the balance of states, and the walk along paths to the spells worth checking."""

import numpy as np

from relsim_framework import Floats, Ints
from relsim_framework.compiling import kernel

BLOCK, FAR = 16, 8
"""The steps in a block of the timeline, and the blocks that the longer look ahead covers."""


@kernel(error_model="numpy", _nrt=False, fastmath={"reassoc"})
def balance(
    values: Floats,
    step: Ints,
    table: Floats,
    units: tuple[Floats, Ints],
    loads: tuple[Floats, Ints, Ints],
    pro_rata: bool,
    shed_mw: Floats,
    totals_mw: Floats,
) -> None:
    """Fill `shed_mw`, which comes as zeros, and `totals_mw` with each state's load and supply."""
    p_max_mw, unit_profile = units
    p_peak_mw, load_profile, order = loads
    for row in range(len(step)):
        if not 0 <= step[row] < len(table) or values.shape[1] < len(p_max_mw) + len(order):
            raise IndexError("a state does not fit the system")
        shares, factors, profiles = values[row], values[row, -len(order) :], table[step[row]]
        load = supply = spill = 0.0
        for unit in range(len(p_max_mw)):
            mw = shares[unit] * p_max_mw[unit] * profiles[np.uint64(unit_profile[unit])]
            supply += max(mw, 0.0)
        for bus in range(len(order)):
            mw = factors[bus] * profiles[np.uint64(load_profile[bus])] * p_peak_mw[bus]
            load, spill = load + max(mw, 0.0), spill + max(-mw, 0.0)
        totals_mw[0, row], totals_mw[1, row] = load, supply + spill
        left = deficit = load - supply - spill
        for bus in order:
            if left <= 0:
                break
            mw = max(factors[bus] * profiles[load_profile[bus]] * p_peak_mw[bus], 0.0)
            shed = mw * deficit / load if pro_rata else min(mw, left)
            shed_mw[row, bus], left = shed, left - shed


@kernel(error_model="numpy")
def candidate_spells(
    first: int,
    paths: tuple[Ints, Floats, Ints, Floats, Ints, float],
    timeline: tuple[Ints, int, float],
    bounds: tuple[Floats, Floats, Floats],
    found: tuple[Ints, Ints, Floats, Floats, Floats],
) -> tuple[int, int]:
    """Fill `found` from path `first` on. Return the first path that does not fit, and the rows.

    `net_mw` is load less supply at each step when every column is 1. `ahead_mw`, (3, blocks), is
    its maximum from a block of `BLOCK` steps over 1 and `FAR` more blocks, and over all time. A
    column adds at most `(1 - value) * slopes[column, value > 1]` MW to it. Unsigned indices spare
    the test for a negative one.
    """
    offsets, time_h, column, value, year, hours = paths
    run, steps, step_h = timeline
    net_mw, ahead_mw, slopes = bounds
    sample, step, start_h, end_h, values = found
    state, added_mw, count = np.empty(len(slopes)), np.empty(len(slopes)), 0
    per_h, blocks = 1 / step_h, (steps + BLOCK - 1) // BLOCK
    for path in range(first, len(year)):
        for each in range(len(state)):
            state[each], added_mw[each] = 1.0, 0.0
        before, now, outage_mw, last = count, 0.0, 0.0, offsets[path + 1]
        first_row, first_block = year[path] * steps, year[path] * blocks
        for event in range(offsets[path], last + 1):
            until = hours if event == last else time_h[np.uint64(event)]
            tick, span = int(now * per_h + 1e-9), (until - now) * per_h
            place = tick if tick < steps else tick % steps
            reach = np.uint64((span > BLOCK - 1) + (span > FAR * BLOCK - 1))
            if ahead_mw[reach, np.uint64(first_block + place // BLOCK)] + outage_mw > 0:
                while now < until:
                    place = tick if tick < steps else tick % steps
                    row = np.uint64(first_row + place)
                    if ahead_mw[0, np.uint64(first_block + place // BLOCK)] + outage_mw <= 0:
                        tick += max(run[row], min(2 * BLOCK - place % BLOCK, steps - place))
                        now = min(tick * step_h, until)
                        continue
                    tick += run[row]
                    end = min(tick * step_h, until)
                    if net_mw[row] + outage_mw > 0:
                        if count == len(sample):
                            return path, before
                        sample[count], step[count] = path, row
                        start_h[count], end_h[count] = now, end
                        for each in range(len(state)):
                            values[np.uint64(count), each] = state[each]
                        count += 1
                    now = end
            if event < last:
                now, level = until, value[np.uint64(event)]
                changed = np.uint64(column[np.uint64(event)])
                added = (1 - level) * slopes[changed, np.uint64(level > 1)]
                outage_mw += added - added_mw[changed]
                state[changed], added_mw[changed] = level, added
    return len(year), count
