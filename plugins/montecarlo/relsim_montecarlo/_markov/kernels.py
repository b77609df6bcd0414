"""Compiled loops: Markov jumps in order of time, and their statistics."""

from typing import Any, TypeAlias

import numpy as np

from relsim_framework import Floats, Ints
from relsim_framework.compiling import inner, kernel
from relsim_montecarlo._markov.variates import GOLDEN, exponential, mix, quick_exponential, uniform

Scratch: TypeAlias = tuple[Floats, Ints, Any, Ints, Ints, Floats]
BUCKETS = 4
"""The integers that sorting needs for each event: its bucket, the order, and the counts."""


@kernel(error_model="numpy", _nrt=False)
def sort_events(
    time_h: Floats, state: Ints, hours: float, buckets: Any, sorted_h: Floats, sorted_state: Ints
) -> None:
    """Sort events by time, stably, and in linear time if they are spread over `hours`.

    `buckets` is room for `BUCKETS` integers for each event, and two more. Unsigned indices spare
    the test for a negative one, and only the last loop has a branch that is hard to predict.
    """
    count, one = len(time_h), np.uint64(1)
    own, order, counts, last = buckets, buckets[count:], buckets[2 * count :], count + count // 2
    scale = last / hours if hours > 0 else 0.0
    for bucket in range(last + 1):
        counts[bucket] = 0
    for event in range(count):
        own[event] = np.int32(min(time_h[event] * scale, last))
    for event in range(count):
        counts[np.uint32(own[event])] += 1
    before = 0
    for bucket in range(last + 1):
        counts[bucket], before = before, before + counts[bucket]
    for event in range(count):
        mine = np.uint32(own[event])
        filled = counts[mine]
        counts[mine], order[np.uint32(filled)] = filled + 1, event
    misplaced, found, latest_h = own, 0, -np.inf
    for place in range(count):
        source = np.uint32(order[place])
        at_h = time_h[source]
        sorted_h[place], sorted_state[place] = at_h, state[source]
        misplaced[np.uint64(found)] = place
        found, latest_h = found + (at_h < latest_h), max(latest_h, at_h)
    for each in range(found):
        gap = np.uint64(misplaced[each])
        moved_h, moved = sorted_h[gap], sorted_state[gap]
        while gap and sorted_h[gap - one] > moved_h:
            sorted_h[gap], sorted_state[gap] = sorted_h[gap - one], sorted_state[gap - one]
            gap -= one
        sorted_h[gap], sorted_state[gap] = moved_h, moved


@kernel(_nrt=False)
def _active(key: np.uint64, chain_keys: Ints, chances: Floats, hours: float, may: Ints) -> int:
    """List first in `may` the chains that may do anything, and count them. No loop has a branch."""
    if hours > 0:
        for chain in range(len(may)):
            counter = mix(key ^ chain_keys[chain])
            jumps = uniform(counter + GOLDEN) < chances[1, chain]
            may[chain] = jumps | (uniform(counter) < chances[0, chain])
    else:
        for chain in range(len(may)):
            may[chain] = uniform(mix(key ^ chain_keys[chain])) < chances[0, chain]
    count = 0
    for chain in range(len(may)):
        may[np.uint64(count)], count = chain, count + may[chain]
    return count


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


def scratch_for(room: int, chains: int) -> Scratch:
    """Return the working arrays of `jump`, which is quicker for allocating nothing."""
    buckets = np.empty(BUCKETS * room + 2, np.int32)
    by_chain = np.empty(chains, np.int64), np.empty(chains, np.int64), np.empty(chains)
    return np.empty(room), np.empty(room, np.int64), buckets, *by_chain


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
    scratch: Scratch,
) -> bool:
    """Fill `offsets`, `time_h` and `state` with the chains' jumps. Return whether they fitted.

    A sample's `mixture_component` is its row of `start`, `rates`, `leaving` and `chances`.
    """
    times, states, buckets, chains, starts, clocks = scratch
    offsets[0], room = 0, len(time_h)
    for sample in range(len(sample_keys)):
        count, done, law = 0, offsets[sample], mixture_component[sample]
        own_start, own_leaving = start[law], leaving[law]
        key, shape = sample_keys[sample], (first_edge, target, rates[law], leaving[law])
        active = _active(key, chain_keys, chances[law], hours, chains)
        moving = 0  # the chains' first draws come before their loops, so that they can overlap
        for each in range(active):
            chain = np.uint64(chains[each])
            counter = mix(key ^ chain_keys[chain])
            now, left = first_state[chain], uniform(counter)
            for other in range(now + 1, first_state[chain + np.uint64(1)]):  # rare states first
                left -= own_start[other]
                if left < 0:
                    now = other
                    break
            if not silent[now]:
                if done + count == room:
                    return False
                times[count], states[count] = 0.0, now
                count += 1
            drawn = uniform(counter + GOLDEN) + 2.0**-54
            first = exponential(counter + GOLDEN) if drawn > 1e-4 else -np.log1p(-drawn)
            chains[moving], starts[moving], clocks[moving] = chain, now, first / own_leaving[now]
            moving += clocks[moving] < hours
        for each in range(moving):
            counter, now = mix(key ^ chain_keys[np.uint64(chains[each])]) + GOLDEN, starts[each]
            count = _follow(
                counter, now, clocks[each], hours, shape, times, states, count, room - done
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
