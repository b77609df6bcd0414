"""Compiled: whole histories of chains, given their states at one instant.

Forwards, a chain follows its own rates. Backwards, by Bayes' rule, it has been in its state x
since before s with probability p_s(x) S(s, t) / p_t(x), where p is the marginal probability and S
that of not leaving. In the steady state the two p cancel.
"""

from typing import NamedTuple

import numpy as np

from relsim_anchored._processes.chains import BITS, OFFSET, PERIOD, YEARS, Chains, count_steps
from relsim_anchored._processes.marginals import (
    advance,
    down_at,
    inflow,
    jump_rates,
    marginal,
    step_at,
    transient,
)
from relsim_anchored._processes.uniforms import STRIDE, mix, uniform
from relsim_framework import Bools, Floats, Ints
from relsim_framework.compiling import inner, kernel


class Jumps(NamedTuple):
    """The states that chains enter, grouped by sample. Every chain enters one at time 0."""

    offsets: Ints
    time_h: Floats
    state: Ints


class Holds(NamedTuple):
    """A chain whose state at a sample's anchor is one of `states` keeps it until `until_h`."""

    states: Bools
    until_h: Floats
    hazard: Floats
    """(samples,) the hazard that this skips, which `bridge` fills in."""


@inner
def _note(jumps: Jumps, count: int, time_h: float, state: int) -> int:
    if count < len(jumps.state):
        jumps.time_h[count], jumps.state[count] = time_h, state
    return count + 1


@inner
def _hazard(chains: Chains, chain: int, state: int, year: int, step: int) -> float:
    """Return a discrete chain's hazard of leaving `state`, summed up to and including `step`."""
    offset, years, period = (
        chains.tables[chain, OFFSET],
        chains.tables[chain, YEARS],
        chains.tables[chain, PERIOD],
    )
    if offset < 0:
        return float(step * chains.leaving[chains.first[chain] + state])
    row = offset + (state * years + min(year, years - 1)) * period
    whole = chains.hazard[row + period - 1]
    return float(step // period * whole + chains.hazard[row + step % period])


@inner
def _next_step(chains: Chains, chain: int, state: int, year: int, step: int, luck: float) -> int:
    """Return the first step after `step` in another state, or the number of steps."""
    low, high = step, count_steps(chains.hours, chains.step_h[chain])
    if chains.tables[chain, OFFSET] < 0:
        stay = -np.log(luck) / chains.leaving[chains.first[chain] + state]
        return step + 1 + int(stay) if step + 1 + stay < high else high
    reached = _hazard(chains, chain, state, year, step) - np.log(luck)
    while high - low > 1:
        middle = (low + high) // 2
        if _hazard(chains, chain, state, year, middle) > reached:
            high = middle
        else:
            low = middle
    return high


@inner
def _entry_step(chains: Chains, chain: int, state: int, year: int, step: int, luck: float) -> int:
    """Return the step since which a discrete chain has been in the state that it has at `step`."""
    if chains.settled_h[chain] == 0:
        stay = -np.log(luck) / chains.leaving[chains.first[chain] + state]
        return step - int(stay) if stay < step else 0
    down = down_at(chains, chain, year, step)
    least = luck * (down if state else 1 - down)
    low, high, reached = -1, step, _hazard(chains, chain, state, year, step)
    while high - low > 1:
        middle = (low + high) // 2
        down = down_at(chains, chain, year, middle)
        stays = np.exp(_hazard(chains, chain, state, year, middle) - reached)
        if (down if state else 1 - down) * stays > least:
            high = middle
        else:
            low = middle
    return high


@inner
def _entry_time(
    chains: Chains, chain: int, state: int, time_h: float, luck: float, chance: Floats
) -> float:
    """Return the time since which a continuous chain has been in the state it has at `time_h`."""
    own, settled_h = chains.first[chain] + state, chains.settled_h[chain]
    leaving = chains.leaving[own]
    if settled_h == 0 and 1 - luck >= leaving * time_h:  # as -log(u) > 1 - u, it never jumped
        return 0.0
    entry_h = time_h + np.log(luck) / leaving
    if entry_h > settled_h or settled_h == 0:
        return float(max(entry_h, 0.0))
    marginal(chains, chain, state - state, time_h, chance)
    least = luck * chance[0, state]
    if chains.initial[own] * np.exp(-leaving * time_h) >= least:
        return 0.0
    low, high, first = 0.0, min(time_h, settled_h), chains.first[chain]
    size = chains.first[chain + 1] - first
    for each in range(size):
        chance[0, each] = chains.initial[first + each]
    for bit in range(BITS):  # a bisection, in which chance[0] follows `low` if it has powers
        middle = low + chains.hours * 0.5 ** (bit + 1)
        if middle >= high:
            continue
        if size == 2:
            transient(chains, chain, state - state, middle, chance)
        else:
            advance(chains, chain, bit, chance)
        if chance[int(size > 2), state] * np.exp(leaving * (middle - time_h)) > least:
            high = middle
            continue
        low = middle
        for each in range(size):
            chance[0, each] = chance[1, each]
    return high


@inner
def _target(chains: Chains, chain: int, state: int, luck: float) -> int:
    """Return the state that a continuous chain jumps to."""
    own = chains.first[chain] + state
    left, chosen = luck * chains.leaving[own], state
    for to in range(chains.first[chain + 1] - chains.first[chain]):
        if chains.rates[own, to] > 0 and left >= 0:
            left, chosen = left - chains.rates[own, to], to
    return chosen


@inner
def _source(
    chains: Chains, chain: int, state: int, time_h: float, luck: float, chance: Floats
) -> int:
    """Return the state from which a continuous chain jumped at `time_h`."""
    first = chains.first[chain]
    if chains.first[chain + 1] - first == 2:
        return 1 - state
    marginal(chains, chain, state - state, time_h, chance)
    left, chosen = luck * inflow(chains, chain, state, chance), state
    for source in range(chains.first[chain + 1] - first):
        flow = chance[0, source] * chains.rates[first + source, state]
        if flow > 0 and left >= 0:
            left, chosen = left - flow, source
    return chosen


@inner
def _forced(
    chains: Chains, state: Ints, year: int, time_h: float, left: float, chance: Floats
) -> tuple[int, int]:
    """Return the chains that jump just after and just before the anchor: at most one is not -1."""
    if left >= 0:
        for chain in range(len(state)):
            forwards, backwards = jump_rates(chains, chain, state[chain], year, time_h, chance)
            if left < forwards + backwards:
                return (chain, -1) if left < forwards else (-1, chain)
            left -= forwards + backwards
    return -1, -1


@kernel(error_model="numpy")
def bridge(
    chains: Chains,
    silent: Ints,
    anchors: tuple[Ints, Ints, Ints, Floats, Floats],
    holds: Holds,
    jumps: Jumps,
) -> int:
    """Fill `jumps` as far as they have room, and return how much room they need.

    `anchors` holds each sample's key, states, weather year and time, and then a point along the
    chains' `jump_rates`, laid end to end, that picks a jump to happen at the anchor itself; it is
    negative for none. A chain that starts in a `silent` state is left out at time 0.
    """
    keys, states, years, times_h, forcing = anchors
    chance, count = np.zeros((2, chains.rates.shape[1])), len(keys) - len(keys)
    jumps.offsets[0] = 0
    for sample in range(len(keys)):
        year, anchor_h, until_h = years[sample], times_h[sample], holds.until_h[sample]
        holds.hazard[sample] = 0.0
        after, before = _forced(chains, states[sample], year, anchor_h, forcing[sample], chance)
        for chain in range(len(chains.key)):
            first, step_h = chains.first[chain], chains.step_h[chain]
            counter = mix(keys[sample] ^ chains.key[chain])
            state, now, forced = int(states[sample, chain]), anchor_h, chain == before
            step = step_at(chains, chain, anchor_h) if step_h else 0
            back, entry = mix(counter), step
            while True:
                back += STRIDE
                if step_h:
                    entry = _entry_step(chains, chain, state, year, entry, uniform(back))
                    now = entry * step_h
                elif not forced:
                    now = _entry_time(chains, chain, state, now, uniform(back), chance)
                if now > 0 or not silent[first + state]:
                    count = _note(jumps, count, now, first + state)
                if now <= 0:
                    break
                back, entry, forced = back + STRIDE, entry - 1, False
                state = _source(chains, chain, state, now, uniform(back), chance)

            state, now, forced = int(states[sample, chain]), anchor_h, chain == after
            if until_h > anchor_h and holds.states[first + state]:
                if step_h:
                    holds.hazard[sample] -= _hazard(chains, chain, state, year, step)
                    step = step_at(chains, chain, until_h)
                    holds.hazard[sample] += _hazard(chains, chain, state, year, step)
                else:
                    holds.hazard[sample] += chains.leaving[first + state] * (until_h - anchor_h)
                    now = until_h
            while True:
                counter += STRIDE
                luck, leaving = uniform(counter), chains.leaving[first + state]
                if step_h:
                    step = _next_step(chains, chain, state, year, step, luck)
                    if step == count_steps(chains.hours, step_h):
                        break
                    state, now = 1 - state, step * step_h
                else:
                    if not forced:
                        if 1 - luck >= leaving * (chains.hours - now):
                            break
                        now -= np.log(luck) / leaving
                    if now >= chains.hours:
                        break
                    counter, forced = counter + STRIDE, False
                    state = _target(chains, chain, state, uniform(counter))
                count = _note(jumps, count, now, first + state)
        jumps.offsets[sample + 1] = count
    return count
