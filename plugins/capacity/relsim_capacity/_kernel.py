"""The compiled walk along paths, which finds the spells that may be losses."""

import numba
import numpy as np

from relsim_framework import Floats, Ints


@numba.njit(cache=True)
def suspect_spells(
    first: int,
    paths: tuple[Ints, Floats, Ints, Floats, Ints, float],
    timeline: tuple[Ints, int, float],
    net_mw: Floats,
    slopes: Floats,
    found: tuple[Ints, Ints, Floats, Floats, Floats],
) -> tuple[int, int]:
    """Fill `found` from path `first` on. Return the first path that does not fit, and the rows.

    `net_mw` is load less supply at each step when every column is 1. A column adds at most
    `(1 - value) * slopes[column, value > 1]` MW to it.
    """
    offsets, time_h, column, value, year, hours = paths
    run, steps, step_h = timeline
    sample, step, start_h, end_h, values = found
    state, highest_mw, count = np.empty(len(slopes)), net_mw.max(), 0
    for path in range(first, len(year)):
        for each in range(len(state)):
            state[each] = 1.0
        before, now, lack_mw = count, 0.0, 0.0
        for event in range(offsets[path], offsets[path + 1] + 1):
            is_last = event == offsets[path + 1]
            until = hours if is_last else time_h[event]
            if highest_mw + lack_mw > 0:
                tick = int(now / step_h + 1e-9)
                place = tick % steps
                while now < until:
                    row = year[path] * steps + place
                    tick, place = tick + run[row], place + run[row]
                    place = 0 if place == steps else place
                    end = min(tick * step_h, until)
                    if net_mw[row] + lack_mw > 0:
                        if count == len(sample):
                            return path, before
                        sample[count], step[count] = path, row
                        start_h[count], end_h[count] = now, end
                        for each in range(len(state)):
                            values[count, each] = state[each]
                        count += 1
                    now = end
            if not is_last:
                now, changed = until, column[event]
                old, new = 1 - state[changed], 1 - value[event]
                lack_mw += new * slopes[changed, int(new < 0)] - old * slopes[changed, int(old < 0)]
                state[changed] = value[event]
    return len(year), count
