"""Compiled loops for two-state chains in discrete time, with the random numbers of `kernels`."""

import numpy as np

from relsim_framework import Bools, Floats, Ints
from relsim_framework.compiling import inner, kernel
from relsim_montecarlo._markov.kernels import BUCKETS, sort_events
from relsim_montecarlo._markov.variates import GOLDEN, exponential, mix, uniform


@kernel
def uniforms(sample_keys: Ints, chain_keys: Ints) -> Floats:
    """Return a uniform variable for each sample and chain."""
    drawn = np.empty((len(sample_keys), len(chain_keys)))
    for sample in range(len(sample_keys)):
        for chain in range(len(chain_keys)):
            drawn[sample, chain] = uniform(mix(sample_keys[sample] ^ chain_keys[chain]))
    return drawn


@kernel
def unavailability(probability: Floats, first: Floats, steps: int) -> Floats:
    """Return the probability of being down, (weather years, steps), from that in the `first`."""
    chance = np.empty((len(first), steps))
    for year in range(len(first)):
        down = chance[year, 0] = first[year]
        for step in range(1, steps):
            place = step % probability.shape[2]
            down += (1 - down) * probability[0, year, place] - down * probability[1, year, place]
            chance[year, step] = down
    return chance


@inner
def _cumulative(hazard: Floats, row: int, period: int, step: int) -> float:
    """Return the hazard up to and including `step`, from the running sums that begin at `row`."""
    if step < period:
        return float(hazard[row + step])
    return float(step // period * hazard[row + period - 1] + hazard[row + step % period])


@inner
def _wait(hazard: Floats, row: int, period: int, step: int, last: int, amount: float) -> int:
    """Return the step in which the hazard since `step` passes `amount`; past `last` if none."""
    whole = hazard[np.uint64(row + period - 1)]
    if period == 1:
        return step + 1 + int(min(amount / whole, last))
    reached = _cumulative(hazard, row, period, step) + amount
    if not reached < _cumulative(hazard, row, period, last):
        return last + 1
    laps = int(reached / whole)
    left, place, span = reached - laps * whole, row, period
    while span > 1:  # a binary search with no branch to mispredict
        half = span >> 1
        place += half * (hazard[np.uint64(place + half - 1)] <= left)
        span -= half
    return max(laps * period + place - row, step + 1)


@kernel(error_model="numpy")
def flip(
    sample_keys: Ints,
    chain_keys: Ints,
    tables: tuple[Floats, Ints, Ints, Ints, Floats],
    year: Ints,
    down: Bools,
    length_h: float,
    hours: float,
    factor: Floats,
    failures: Floats,
    found: tuple[Ints, Floats, Ints],
) -> bool:
    """Fill `found` with the offsets, times and states of the changes. Return whether they fitted.

    A path has one or more segments of `length_h`. `down`, (all segments, chains), is the state
    in which each begins. Unless it is empty, `factor`, of that shape, multiplies the hazard of
    failure, and to `failures`, (2, all segments, chains), are added their count and the
    nominal hazard that was run up.
    """
    hazard, first_row, years, periods, steps_h = tables
    offsets, time_h, state = found
    room, is_tilted, segments = len(time_h), len(factor) > 0, len(down) // max(1, len(year))
    times, states = np.empty(room), np.empty(room, np.int64)
    buckets = np.empty(BUCKETS * room + 2, np.int32)
    offsets[0] = 0
    for path in range(len(year)):
        count, done = 0, offsets[path]
        for chain in range(len(chain_keys)):
            counter, now = mix(sample_keys[path] ^ chain_keys[chain]), 0
            period, step_h = periods[chain], steps_h[chain]
            up_row = first_row[chain] + min(year[path], years[chain] - 1) * period
            for segment in range(segments):
                own, clock = path * segments + segment, segment * length_h
                scale = 1 / factor[own, chain] if is_tilted else 1.0
                step = int(clock / step_h + 1e-9)
                last = max(step, int(np.ceil(min(clock + length_h, hours) / step_h - 1e-9)) - 1)
                changes = now != down[own, chain]
                while step <= last:
                    if changes:
                        if done + count == room:
                            return False
                        now = 1 - now
                        times[np.uint64(count)], states[np.uint64(count)] = clock, 2 * chain + now
                        count += 1
                    counter += GOLDEN
                    amount = exponential(counter) * (1.0 if now else scale)
                    row = up_row + now * years[chain] * period
                    before, step = step, _wait(hazard, row, period, step, last, amount)
                    clock, changes = step * step_h, True
                    if is_tilted and not now:
                        if step > last:
                            amount = _cumulative(hazard, row, period, last)
                            amount -= _cumulative(hazard, row, period, before)
                        failures[0, own, chain] += step <= last
                        failures[1, own, chain] += amount
        sort_events(times[:count], states, hours, buckets, time_h[done:], state[done:])
        offsets[path + 1] = done + count
    return True
