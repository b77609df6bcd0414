"""Compiled loops: Markov jumps in order of time, and their statistics."""

from typing import Any

import numpy as np

from relsim_framework import Floats, Ints
from relsim_framework.compiling import inner, kernel
from relsim_montecarlo._markov.variates import GOLDEN, exponential, mix, quick_exponential, uniform

BUCKETS = 2
"""For each event that is sorted."""


@kernel(error_model="numpy", _nrt=False)
def sort_events(
    time_h: Floats, state: Ints, hours: float, buckets: Any, sorted_h: Floats, sorted_state: Ints
) -> None:
    """Sort events by time, stably, and in linear time if they are spread over `hours`.

    `buckets` is room for `BUCKETS` integers for each event, and two more. Unsigned indices spare
    the test for a negative one.
    """
    count, one = len(time_h), np.uint64(1)
    last = BUCKETS * count
    scale = last / hours if hours > 0 else 0.0
    for bucket in range(last + 2):
        buckets[bucket] = 0
    for event in range(count):
        buckets[np.uint64(min(int(time_h[event] * scale), last)) + one] += 1
    before = 0
    for bucket in range(last + 1):
        before += buckets[bucket]
        buckets[bucket] = before
    for event in range(count):
        own = np.uint64(min(int(time_h[event] * scale), last))
        place = np.uint64(buckets[own])
        sorted_h[place], sorted_state[place] = time_h[event], state[event]
        buckets[own] = place + one
    for event in range(1, count):
        gap, moved_h = np.uint64(event), sorted_h[np.uint64(event)]
        if sorted_h[gap - one] > moved_h:
            moved = sorted_state[gap]
            while gap and sorted_h[gap - one] > moved_h:
                sorted_h[gap], sorted_state[gap] = sorted_h[gap - one], sorted_state[gap - one]
                gap -= one
            sorted_h[gap], sorted_state[gap] = moved_h, moved


@kernel(_nrt=False)
def _mark_active(
    key: np.uint64, chain_keys: Ints, chances: Floats, hours: float, may: Ints
) -> None:
    """Mark the chains that `may` do anything. With no branches, these loops are vectorised."""
    for chain in range(len(may)):
        may[chain] = uniform(mix(key ^ chain_keys[chain])) < chances[0, chain]
    if hours > 0:
        for chain in range(len(may)):
            may[chain] |= uniform(mix(key ^ chain_keys[chain]) + GOLDEN) < chances[1, chain]


@inner
def _follow(
    counter: np.uint64,
    now: int,
    clock: float,
    hours: float,
    shape: tuple[Ints, Ints, Floats, Floats],
    times: Floats,
    states: Ints,
    count: int,
    room: int,
) -> int:
    """Append the jumps of a chain that leaves `now` at `clock`. Return the new count, or -1."""
    first_edge, target, rates, leaving = shape
    other = target[first_edge[now]]
    one_way = (
        first_edge[now + 1] - first_edge[now] == first_edge[other + 1] - first_edge[other] == 1
    )
    if one_way and target[first_edge[other]] == now:  # two states in turn: all stays in registers
        mean_h, other_h = 1 / leaving[now], 1 / leaving[other]
        while clock < hours and count < room:
            now, other, mean_h, other_h = other, now, other_h, mean_h
            times[np.uint64(count)], states[np.uint64(count)] = clock, now
            counter += GOLDEN
            clock, count = clock + quick_exponential(counter) * mean_h, count + 1
    while clock < hours and count < room:
        edge, last = first_edge[now], first_edge[now + 1] - 1
        if edge < last:
            counter += GOLDEN
            left = uniform(counter) * leaving[now] - rates[edge]
            while left >= 0 and edge < last:
                edge += 1
                left -= rates[edge]
        now = target[edge]
        times[count], states[count] = clock, now
        counter += GOLDEN
        clock, count = clock + quick_exponential(counter) / leaving[now], count + 1
    return -1 if clock < hours else count


def scratch_for(room: int, chains: int) -> tuple[Floats, Ints, Any, Ints]:
    """Return the working arrays of `jump`, which is quicker for allocating nothing."""
    buckets = np.empty(BUCKETS * room + 2, np.int32)
    return np.empty(room), np.empty(room, np.int64), buckets, np.empty(chains, np.int64)


@kernel(error_model="numpy", _nrt=False)
def jump(
    sample_keys: Ints,
    chain_keys: Ints,
    first_state: Ints,
    first_edge: Ints,
    target: Ints,
    silent: Ints,
    mixture_component: Ints,
    start: Floats,
    rates: Floats,
    leaving: Floats,
    chances: Floats,
    hours: float,
    offsets: Ints,
    time_h: Floats,
    state: Ints,
    scratch: tuple[Floats, Ints, Any, Ints],
) -> bool:
    """Fill `offsets`, `time_h` and `state` with the chains' jumps. Return whether they fitted.

    A sample's `mixture_component` is its row of `start`, `rates`, `leaving` and `chances`.
    """
    times, states, buckets, may = scratch
    offsets[0], room = 0, len(time_h)
    for sample in range(len(sample_keys)):
        count, done, law = 0, offsets[sample], mixture_component[sample]
        own_start, own_rates, own_leaving = start[law], rates[law], leaving[law]
        _mark_active(sample_keys[sample], chain_keys, chances[law], hours, may)
        for chain in range(len(chain_keys)):
            if not may[chain]:
                continue
            counter = mix(sample_keys[sample] ^ chain_keys[chain])
            now, left = first_state[chain], uniform(counter)
            for other in range(now + 1, first_state[chain + 1]):  # rare states first: exactness
                left -= own_start[other]
                if left < 0:
                    now = other
                    break
            if not silent[now]:
                if done + count == room:
                    return False
                times[count], states[count] = 0.0, now
                count += 1
            counter += GOLDEN
            drawn = uniform(counter) + 2.0**-54
            if drawn < own_leaving[now] * hours:  # or else, as -log(1 - u) > u, it stays put
                first = exponential(counter) if drawn > 1e-4 else -np.log1p(-drawn)
                shape, clock = (
                    (first_edge, target, own_rates, own_leaving),
                    first / own_leaving[now],
                )
                count = _follow(
                    counter, now, clock, hours, shape, times, states, count, room - done
                )
                if count < 0:
                    return False
        sort_events(times[:count], states, hours, buckets, time_h[done:], state[done:])
        offsets[sample + 1] = done + count
    return True


@kernel
def scatter(
    offsets: Ints, state: Ints, first_level: Ints, column: Ints, level: Floats, values: Floats
) -> None:
    """Multiply each sample's row of `values` by the levels of its chains' states."""
    for sample in range(len(offsets) - 1):
        for event in range(offsets[sample], offsets[sample + 1]):
            for each in range(first_level[state[event]], first_level[state[event] + 1]):
                values[sample, column[each]] *= level[each]


@kernel
def count_jumps(
    offsets: Ints,
    time_h: Floats,
    state: Ints,
    chain: Ints,
    first_state: Ints,
    first_edge: Ints,
    target: Ints,
    start_place: Ints,
    first_rate: int,
    hours: float,
    statistics: Floats,
) -> None:
    """Add to each sample's `statistics` its starting states, jumps and sojourn times.

    They begin as those of a path on which every chain stays in its first state.
    """
    now, first_sojourn = first_state[:-1].copy(), statistics.shape[1] - len(target)
    for sample in range(len(offsets) - 1):
        for event in range(offsets[sample], offsets[sample + 1]):
            new, left = state[event], hours - time_h[event]
            old, now[chain[new]] = now[chain[new]], new
            if time_h[event] == 0 and start_place[new] >= 0:
                statistics[sample, start_place[old]] = 0
                statistics[sample, start_place[new]] = 1
            if hours == 0:
                continue
            for edge in range(first_edge[old], first_edge[old + 1]):
                statistics[sample, first_sojourn + edge] -= left
                if time_h[event] > 0 and target[edge] == new:
                    statistics[sample, first_rate + edge] += 1
            for edge in range(first_edge[new], first_edge[new + 1]):
                statistics[sample, first_sojourn + edge] += left
        for event in range(offsets[sample], offsets[sample + 1]):
            now[chain[state[event]]] = first_state[chain[state[event]]]
