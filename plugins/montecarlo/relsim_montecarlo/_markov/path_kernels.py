"""Compiled loops that put the events of several processes, or of several segments, together."""

import numpy as np

from relsim_framework import Floats, Ints
from relsim_framework.compiling import kernel
from relsim_montecarlo._markov.kernels import BUCKETS, sort_events


@kernel(error_model="numpy")
def join_segments(
    offsets: Ints,
    time_h: Floats,
    state: Ints,
    chain: Ints,
    first_state: Ints,
    speed: Floats,
    ratio: Floats,
    base: Floats,
    segments: int,
    length_h: float,
    hours: float,
) -> tuple[Ints, Floats, Ints, Floats, Floats]:
    """Lay every `segments` short paths end to end, and weight them by the steady-state ratio.

    Return rows of path, time, state entered (-1 marks a seam), the weight from then on, and the
    weight of the jump itself: its nominal frequency over its tilted one.
    """
    room, laws, row = 2 * len(state) + len(base), base.shape[1], 0
    paths, states = np.empty(room, np.int64), np.empty(room, np.int64)
    times, weights, entries = np.empty(room), np.ones(room), np.zeros(room)
    now, logs, density = first_state[:-1].copy(), np.empty(laws), np.empty(laws)
    for segment in range(len(base)):
        path, begin = segment // segments, segment % segments * length_h
        for event in range(offsets[max(segment - 1, 0)], offsets[segment]):
            each = chain[state[event]]
            if now[each] != first_state[each] and begin > 0:
                paths[row], times[row], states[row] = path, begin, first_state[each]
                row += 1
            now[each] = first_state[each]
        for event in range(offsets[segment] - 1, offsets[segment + 1]):
            new, old, after = -1, -1, 0.0
            if event >= offsets[segment]:
                new, after = state[event], time_h[event]
                if begin + after >= hours:
                    break
                old, now[chain[new]] = now[chain[new]], new
            flux, total = 0.0, 0.0
            for law in range(laws):
                if new < 0:
                    logs[law] = base[segment, law]
                else:
                    flux += density[law] * speed[old, law]
                    logs[law] += ratio[new, law] - ratio[old, law]
                density[law] = np.exp(logs[law])
                total += density[law]
            paths[row], times[row], states[row], weights[row] = path, begin + after, new, 1 / total
            entries[row] = 1 / flux if after > 0 else 0.0
            row += 1
    return paths[:row], times[:row], states[:row], weights[:row], entries[:row]


@kernel
def interleave(
    by_sample: Ints,
    bounds: Ints,
    time_h: Floats,
    slot: Ints,
    value: Floats,
    slot_column: Ints,
    next_slot: Ints,
    hours: float,
) -> tuple[Ints, Floats, Ints, Floats]:
    """Sort each path's events by time, and give a column the product of its slots' values.

    A slot is one process's say in one column; `next_slot` links those of a column in a ring.
    """
    total = len(by_sample)
    offsets = np.zeros(len(bounds), np.int64)
    times, columns, values = np.empty(total), np.empty(total, np.int64), np.empty(total)
    most = np.diff(bounds).max() if len(bounds) > 1 else 0
    own_h, sorted_h, order = np.empty(most), np.empty(most), np.empty(most, np.int64)
    buckets = np.empty(BUCKETS * most + 2, np.int32)
    current, done = np.ones(len(slot_column)), 0
    for sample in range(len(bounds) - 1):
        first, count = bounds[sample], bounds[sample + 1] - bounds[sample]
        for place in range(count):
            own_h[place] = time_h[by_sample[first + place]]
        sort_events(own_h[:count], by_sample[first:], hours, buckets, sorted_h, order)
        for place in range(count):
            event = order[place]
            mine = slot[event]
            if value[event] == current[mine] or time_h[event] >= hours:
                continue
            current[mine], others, other = value[event], 1.0, next_slot[mine]
            while other != mine:
                others *= current[other]
                other = next_slot[other]
            if others != 0:
                times[done], columns[done] = time_h[event], slot_column[mine]
                values[done] = others * value[event]
                done += 1
        for place in range(count):
            current[slot[by_sample[first + place]]] = 1.0
        offsets[sample + 1] = done
    return offsets, times[:done], columns[:done], values[:done]


@kernel
def merge_sorted(
    first: tuple[Ints, Floats, Ints], second: tuple[Ints, Floats, Ints]
) -> tuple[Ints, Floats, Ints]:
    """Merge two sets of offsets, times and states, each in order of time within a path."""
    (ends, time_h, state), (other_ends, other_h, other) = first, second
    times, states = (
        np.empty(ends[-1] + other_ends[-1]),
        np.empty(ends[-1] + other_ends[-1], np.int64),
    )
    for path in range(len(ends) - 1):
        a, b = ends[path], other_ends[path]
        while a < ends[path + 1] or b < other_ends[path + 1]:
            until = other_h[b] if b < other_ends[path + 1] else np.inf
            while a < ends[path + 1] and time_h[a] <= until:
                times[a + b], states[a + b] = time_h[a], state[a]
                a += 1
            until = time_h[a] if a < ends[path + 1] else np.inf
            while b < other_ends[path + 1] and other_h[b] < until:
                times[a + b], states[a + b] = other_h[b], other[b]
                b += 1
    return ends + other_ends, times, states


@kernel
def settings(state: Ints, column: Ints, level: Floats) -> tuple[Ints, Floats]:
    """Return the column and the level of each of `state`. The columns overwrite it."""
    values = np.empty(len(state))
    for event in range(len(state)):
        own = np.uint64(state[event])
        state[event], values[event] = column[own], level[own]
    return state, values
