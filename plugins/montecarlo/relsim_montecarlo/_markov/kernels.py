"""Compiled loops: Markov jumps, and events put in order.

Random numbers come from SplitMix64, started from a sample's key and a chain's key. So a chain's
history depends on nothing else: not on the other chains, nor on how samples are grouped.
"""

import numpy as np

from relsim_framework import Floats, Ints
from relsim_framework.compiling import kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@kernel(inline="always")
def _mix(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel(inline="always")
def _uniform(counter: np.uint64) -> float:
    return float(np.int64(_mix(counter) >> np.uint64(11))) * 2.0**-53


@kernel
def _order(time_h: Floats, count: int, hours: float, order: Ints, buckets: Ints) -> None:
    """Sort the first `count` times stably, in linear time if they are spread over `hours`."""
    scale = count / hours if hours > 0 else 0.0
    buckets[: count + 2] = 0
    for event in range(count):
        buckets[min(int(time_h[event] * scale), count) + 1] += 1
    for bucket in range(count):
        buckets[bucket + 1] += buckets[bucket]
    for event in range(count):
        bucket = min(int(time_h[event] * scale), count)
        order[buckets[bucket]] = event
        buckets[bucket] += 1
    for place in range(1, count):
        event, gap = order[place], place
        while gap and time_h[order[gap - 1]] > time_h[event]:
            order[gap] = order[gap - 1]
            gap -= 1
        order[gap] = event


@kernel
def _chances_of_activity(
    first_state: Ints, silent: Ints, start: Floats, leaving: Floats, hours: float
) -> Floats:
    """Bound each chain's chance of starting elsewhere, and of jumping, (laws, 2, chains)."""
    chances = np.zeros((len(start), 2, len(first_state) - 1))
    for law in range(len(start)):
        for chain, first in enumerate(first_state[:-1]):
            chances[law, 0, chain] = 1 - silent[first]
            for other in range(first + 1, first_state[chain + 1]):
                chances[law, 0, chain] += start[law, other] * (1 + 1e-9)
            chances[law, 1, chain] = leaving[law, first] * hours
    return chances


@kernel
def _mark_active(
    key: np.uint64, chain_keys: Ints, chances: Floats, hours: float, may: Ints
) -> None:
    """Mark the chains that `may` do anything. With no branches, these loops are vectorised."""
    for chain in range(len(may)):
        may[chain] = _uniform(_mix(key ^ chain_keys[chain])) < chances[0, chain]
    if hours > 0:
        for chain in range(len(may)):
            may[chain] |= _uniform(_mix(key ^ chain_keys[chain]) + _GOLDEN) < chances[1, chain]


@kernel(error_model="numpy")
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
    hours: float,
    offsets: Ints,
    time_h: Floats,
    state: Ints,
) -> bool:
    """Fill `offsets`, `time_h` and `state` with the chains' jumps. Return whether they fitted.

    Each sample follows the row of `start`, `rates` and `leaving` of its `mixture_component`.
    """
    room = len(time_h)
    times, states = np.empty(room), np.empty(room, np.int64)
    order, buckets = np.empty(room, np.int64), np.empty(room + 2, np.int64)
    chances = _chances_of_activity(first_state, silent, start, leaving, hours)
    offsets[0], may = 0, np.empty(len(chain_keys), np.int64)
    for sample in range(len(sample_keys)):
        count, done, law = 0, offsets[sample], mixture_component[sample]
        _mark_active(sample_keys[sample], chain_keys, chances[law], hours, may)
        for chain in range(len(chain_keys)):
            if not may[chain]:
                continue
            counter = _mix(sample_keys[sample] ^ chain_keys[chain])
            now, left, clock = first_state[chain], _uniform(counter), 0.0
            for other in range(now + 1, first_state[chain + 1]):  # rare states first: exactness
                left -= start[law, other]
                if left < 0:
                    now = other
                    break
            while True:
                if clock > 0 or not silent[now]:
                    if done + count == room:
                        return False
                    times[count], states[count] = clock, now
                    count += 1
                if hours == 0:
                    break
                counter += _GOLDEN
                drawn = _uniform(counter) + 2.0**-54
                if drawn >= leaving[law, now] * (hours - clock):  # as -log(1 - u) > u, it stays put
                    break
                survival = np.log(1 - drawn) if drawn > 1e-4 else np.log1p(-drawn)
                clock -= survival / leaving[law, now]
                if clock >= hours:
                    break
                edge, last = first_edge[now], first_edge[now + 1] - 1
                if edge < last:
                    counter += _GOLDEN
                    left = _uniform(counter) * leaving[law, now] - rates[law, edge]
                    while left >= 0 and edge < last:
                        edge += 1
                        left -= rates[law, edge]
                now = target[edge]
        _order(times, count, hours, order, buckets)
        for place in range(count):
            time_h[done + place], state[done + place] = times[order[place]], states[order[place]]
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
    room, parts, row = 2 * len(state) + len(base), base.shape[1], 0
    paths, states = np.empty(room, np.int64), np.empty(room, np.int64)
    times, weights, entries = np.empty(room), np.ones(room), np.zeros(room)
    now, logs, density = first_state[:-1].copy(), np.empty(parts), np.empty(parts)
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
            for mixture_component in range(parts):
                if new < 0:
                    logs[mixture_component] = base[segment, mixture_component]
                else:
                    flux += density[mixture_component] * speed[old, mixture_component]
                    logs[mixture_component] += (
                        ratio[new, mixture_component] - ratio[old, mixture_component]
                    )
                density[mixture_component] = np.exp(logs[mixture_component])
                total += density[mixture_component]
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
    own, order, buckets = np.empty(total), np.empty(total, np.int64), np.empty(total + 2, np.int64)
    current, done = np.ones(len(slot_column)), 0
    for sample in range(len(bounds) - 1):
        first, count = bounds[sample], bounds[sample + 1] - bounds[sample]
        for place in range(count):
            own[place] = time_h[by_sample[first + place]]
        _order(own, count, hours, order, buckets)
        for place in range(count):
            event = by_sample[first + order[place]]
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
