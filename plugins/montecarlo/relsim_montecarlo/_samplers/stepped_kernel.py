"""The compiled loop that continues paths from saved states."""

import numpy as np

from relsim_framework import Bools, Floats, Ints
from relsim_framework.compiling import inner, kernel
from relsim_montecarlo._markov.variates import GOLDEN, mix, uniform


@inner
def _next_jump(counter: np.uint64, rate: float, now: float, hours: float) -> float:
    drawn = uniform(counter) + 2.0**-54
    if drawn >= rate * (hours - now):  # as -log(1 - u) > u, it stays put
        return np.inf
    return float(now - np.log1p(-drawn) / rate)


@inner
def _edge(counter: np.uint64, first: int, last: int, rates: Floats, leaving: float) -> int:
    left = uniform(counter) * leaving - rates[first]
    while left >= 0 and first < last:
        first += 1
        left -= rates[first]
    return first


@kernel(error_model="numpy")
def walk(
    path_keys: Ints,
    chain_keys: Ints,
    edges: tuple[Ints, Ints, Floats, Floats],
    levels: tuple[Ints, Ints, Floats],
    cuts: Floats,
    is_step: Bools,
    ahead: Floats,
    state: Floats,
    clock: Floats,
    out: tuple[Ints, Floats, Floats, Floats, Floats],
) -> int:
    """Move each row of `state` and `clock` on by as many spells as `ahead` has steps.

    A row begins with the chains' states and ends with the stepped ones, which are taken in turn
    from `ahead`. A spell ends at a jump or at one of `cuts`, the last of which is the horizon.
    Fill `out` with each spell's path, start, end, state and chains' values. Return their number.
    """
    first_edge, target, rates, leaving = edges
    first_level, column, level = levels
    sample, start_h, end_h, starts, values = out
    chains, width, hours = len(chain_keys), state.shape[1], cuts[-1]
    counter, due = np.empty(chains, np.uint64), np.full(chains + 1, np.inf)
    stepped, row = width - ahead.shape[2], 0
    for path in range(len(path_keys)):
        now, steps = clock[path], 0
        for chain in range(chains):
            counter[chain] = mix(path_keys[path] ^ chain_keys[chain])
            due[chain] = _next_jump(counter[chain], leaving[int(state[path, chain])], now, hours)
        cut = np.searchsorted(cuts, now, side="right")
        for _ in range(ahead.shape[1]):
            for place in range(width):
                starts[row, place] = state[path, place]
            soonest = chains
            for chain in range(chains):
                here = int(state[path, chain])
                for each in range(first_level[here], first_level[here + 1]):
                    values[row, column[each]] *= level[each]
                if due[chain] < due[soonest]:
                    soonest = chain
            sample[row], start_h[row] = path, now
            if due[soonest] < cuts[cut]:
                now, here = due[soonest], int(state[path, soonest])
                drawn = counter[soonest] + GOLDEN
                here = target[
                    _edge(drawn, first_edge[here], first_edge[here + 1] - 1, rates, leaving[here])
                ]
                state[path, soonest], counter[soonest] = here, drawn + GOLDEN
                due[soonest] = _next_jump(counter[soonest], leaving[here], now, hours)
            else:
                now = cuts[cut]
                if is_step[cut]:
                    for place in range(stepped, width):
                        state[path, place] = ahead[path, steps, place - stepped]
                    steps += 1
                cut += 1
            end_h[row] = now
            row += 1
            if now >= hours:
                break
        clock[path] = now
    return row
