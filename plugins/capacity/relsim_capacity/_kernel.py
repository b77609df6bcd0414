"""Compiled loops: the balance of states, and the walk along paths to the spells worth checking."""

import numpy as np

from relsim_framework import Floats, Ints
from relsim_framework.compiling import kernel


@kernel(error_model="numpy", boundscheck=True)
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
    load_mw = np.empty(len(order))
    for row in range(len(step)):
        shares, factors, profiles = values[row], values[row, -len(order) :], table[step[row]]
        load = supply = spill = 0.0
        for unit in range(len(p_max_mw)):
            supply += max(shares[unit] * p_max_mw[unit] * profiles[unit_profile[unit]], 0.0)
        for bus in range(len(order)):
            mw = factors[bus] * profiles[load_profile[bus]] * p_peak_mw[bus]
            load_mw[bus] = max(mw, 0.0)
            load, spill = load + load_mw[bus], spill + max(-mw, 0.0)
        totals_mw[0, row], totals_mw[1, row] = load, supply + spill
        left = deficit = load - supply - spill
        for bus in order:
            if left <= 0:
                break
            shed = load_mw[bus] * deficit / load if pro_rata else min(load_mw[bus], left)
            shed_mw[row, bus], left = shed, left - shed


@kernel(error_model="numpy")
def candidate_spells(
    first: int,
    paths: tuple[Ints, Floats, Ints, Floats, Ints, float],
    timeline: tuple[Ints, int, float, int],
    bounds: tuple[Floats, Floats, float, Floats],
    found: tuple[Ints, Ints, Floats, Floats, Floats],
) -> tuple[int, int]:
    """Fill `found` from path `first` on. Return the first path that does not fit, and the rows.

    `net_mw` is load less supply at each step when every column is 1; `ahead_mw` is its maximum
    over `ahead` steps. A column adds at most `(1 - value) * slopes[column, value > 1]` MW to it.
    """
    offsets, time_h, column, value, year, hours = paths
    run, steps, step_h, ahead = timeline
    net_mw, ahead_mw, highest_mw, slopes = bounds
    sample, step, start_h, end_h, values = found
    state, added_mw, count = np.empty(len(slopes)), np.empty(len(slopes)), 0
    for path in range(first, len(year)):
        for each in range(len(state)):
            state[each], added_mw[each] = 1.0, 0.0
        before, now, outage_mw, last = count, 0.0, 0.0, offsets[path + 1]
        for event in range(offsets[path], last + 1):
            until = hours if event == last else time_h[event]
            if highest_mw + outage_mw > 0:
                tick = int(now / step_h + 1e-9)
                while now < until:
                    place = tick if tick < steps else tick % steps
                    row = year[path] * steps + place
                    is_clear = ahead_mw[row] + outage_mw <= 0
                    tick += max(run[row], min(ahead, steps - place)) if is_clear else run[row]
                    end = min(tick * step_h, until)
                    if net_mw[row] + outage_mw > 0:
                        if count == len(sample):
                            return path, before
                        sample[count], step[count] = path, row
                        start_h[count], end_h[count] = now, end
                        kept = values[count]
                        for each in range(len(state)):
                            kept[each] = state[each]
                        count += 1
                    now = end
            if event < last:
                now, changed, level = until, column[event], value[event]
                added = (1 - level) * slopes[changed, int(level > 1)]
                outage_mw += added - added_mw[changed]
                state[changed], added_mw[changed] = level, added
    return len(year), count
